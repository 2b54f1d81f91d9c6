"""A statement as CSV, as a workbook and as a printable page."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from django.template.loader import render_to_string

from tieline_solvers.formats import write_csv, write_xlsx

from .schemas import StatementInfo

_BALANCES = ("opening_balance", "payments", "net", "closing_balance")
_MONEY = {*_BALANCES, "amount", "amount_due"}
_DUE = ("payer", "payee", "payment_reference")
_LINE = ("kind", "late", "postings", "mwh", "amount")


def _cells(fields: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    """Amounts become numbers, so that a spreadsheet can sum them."""
    values = ((name, fields.get(name)) for name in names)
    return [Decimal(value) if value and name in _MONEY else value for name, value in values]


def _items(one: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield {"item": "opening_balance", "amount": one["opening_balance"]}
    yield {"item": "payments", "amount": one["payments"]}
    yield from ({"item": "line", **line} for line in one["lines"])
    yield {"item": "net", "amount": one["net"]} | {name: one[name] for name in _DUE}
    yield {"item": "closing_balance", "amount": one["closing_balance"]}


def _csv(statement: StatementInfo) -> bytes:
    """One flat table, whose rows stand alone when several statements are put together."""
    whole = statement.model_dump()
    heading = ("case", "market", "number", "start", "end", "due_on", "currency")
    columns = ("counterparty", "item", *_LINE, *_DUE)
    same = _cells(whole, heading)
    rows = (
        same + _cells(item | {"counterparty": one["counterparty"]}, columns)
        for one in whole["counterparties"]
        for item in _items(one)
    )
    return write_csv([heading + columns, *rows])


def _xlsx(statement: StatementInfo) -> bytes:
    whole = statement.model_dump()
    counterparties = whole.pop("counterparties")
    lines = [one | line for one in counterparties for line in one["lines"]]
    tables = {
        "Statement": (tuple(whole), [whole]),
        "Counterparties": (
            ("counterparty", *_BALANCES, "amount_due", *_DUE),
            counterparties,
        ),
        "Lines": (("counterparty", *_LINE), lines),
    }
    return write_xlsx(
        {
            title: [names, *(_cells(row, names) for row in rows)]
            for title, (names, rows) in tables.items()
        }
    )


def _html(statement: StatementInfo) -> bytes:
    times = {
        key: getattr(statement, key).isoformat(" ", "minutes")
        for key in ("start", "end", "issued_at")
    }
    shown = statement.model_dump(mode="json") | times
    return render_to_string("settlement/statement.html", shown).encode()


class Form(NamedTuple):
    media_type: str
    write: Callable[[StatementInfo], bytes]


FORMS = {
    "csv": Form("text/csv", _csv),
    "xlsx": Form("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", _xlsx),
    "html": Form("text/html", _html),
}
