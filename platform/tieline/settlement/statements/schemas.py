"""Statements as the API shows them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from django.db.models import Q, Sum

from tieline.api.money import Money
from tieline.api.rules import EVERYTHING, Scope
from tieline_solvers import Output
from tieline_solvers.host import money_text
from tieline_solvers.model import market_account

from ..models import Line, Position, Statement
from ..references import payment_reference


def visible(scope: Scope, via: str = "") -> Q:
    """Keeps the positions that a key may see, or the rows that reach one through `via`."""
    return scope.rows(
        case=f"{via}statement__case", market=f"{via}statement__market", account=f"{via}counterparty"
    )


def payer_and_payee(position: Position, market: str) -> dict[str, str]:
    """Who pays what is due, and to whom."""
    sides = [position.counterparty, market_account(market)][:: position.direction]
    return dict(zip(("payer", "payee"), sides, strict=True))


class _Balances(Output):
    """Positive amounts are owed by the market, negative ones to it."""

    opening_balance: Money
    """The closing balance of the statement before."""
    payments: Money
    """What payments recorded since that statement have added to the balance."""
    net: Money
    """The sum of the lines."""
    closing_balance: Money
    """The sum of the three above: all that was unpaid at the time of issue."""


def _balances(opening: int, payments: int, net: int, currency: str) -> dict[str, str]:
    amounts = (opening, payments, net, opening + payments + net)
    return {
        name: money_text(minor, currency)
        for name, minor in zip(_Balances.model_fields, amounts, strict=True)
    }


class StatementLine(Output):
    kind: str
    late: bool
    """Posted after the statement that covers its delivery time was issued."""
    postings: int
    mwh: float
    """Positive where the counterparty is the payee of the charges."""
    amount: Money
    """The counterparty's income is positive."""


class Counterparty(_Balances):
    """An account's standing with the market. Positive amounts are owed to the account."""

    counterparty: str
    lines: list[StatementLine]
    amount_due: Money
    """`net` without its sign: what `payer` owes `payee` for this statement."""
    payer: str | None
    payee: str | None
    payment_reference: str | None
    """For the payer to quote. Null where nothing falls due."""


class _Heading(Output):
    case: str
    market: str
    number: int
    """Counts from 1 in each market, with no gaps."""
    start: datetime
    end: datetime
    time_zone: str
    periods: int
    """The number of periods that begin in the range."""
    supplementary: bool
    """Earlier statements cover its range, so all of its lines are late."""
    currency: str
    issued_at: datetime
    due_on: date


class StatementSummary(_Balances, _Heading):
    """Its amounts are sums over the counterparties that the key may see."""

    @classmethod
    def many(cls, statements: Sequence[Statement], scope: Scope) -> list["StatementSummary"]:
        rows = Position.objects.filter(visible(scope), statement__in=statements)
        sums = rows.values_list("statement").annotate(
            Sum("opening_minor"), Sum("payments_minor"), Sum("net_minor")
        )
        totals = {row[0]: row[1:] for row in sums}
        return [cls(**_heading(one, totals.get(one.pk, (0, 0, 0)))) for one in statements]


def _heading(statement: Statement, totals: Sequence[int]) -> dict[str, Any]:
    case, zone = statement.case, ZoneInfo(statement.time_zone)
    plain = ("market", "number", "time_zone", "periods", "supplementary", "due_on")
    opening, payments, net = totals
    return {
        "case": case.name,
        "currency": case.currency,
        **{key: getattr(statement, key) for key in plain},
        **{key: getattr(statement, key).astimezone(zone) for key in ("start", "end", "issued_at")},
        **_balances(opening, payments, net, case.currency),
    }


class StatementInfo(StatementSummary):
    """An issued statement. It never changes; `dues` tells what has been paid since."""

    counterparties: list[Counterparty]

    @classmethod
    def of(cls, statement: Statement, scope: Scope = EVERYTHING) -> "StatementInfo":
        """The one source of every format, so that all of them keep to the key's scope."""
        currency = statement.case.currency
        lines: dict[int, list[StatementLine]] = defaultdict(list)
        own = Line.objects.filter(visible(scope, "position__"), position__statement=statement)
        for line in own.order_by("pk"):
            fields = {key: getattr(line, key) for key in ("kind", "late", "postings", "mwh")}
            amount = money_text(line.amount_minor, currency)
            lines[line.position_id].append(StatementLine(**fields, amount=amount))
        positions = list(statement.positions.filter(visible(scope)).order_by("pk"))
        amounts = [(p.opening_minor, p.payments_minor, p.net_minor) for p in positions]
        nobody = {"payer": None, "payee": None}
        counterparties = [
            Counterparty(
                counterparty=position.counterparty,
                lines=lines[position.pk],
                amount_due=money_text(abs(position.net_minor), currency),
                payment_reference=payment_reference(position.pk) if position.net_minor else None,
                **_balances(*three, currency),
                **(payer_and_payee(position, statement.market) if position.net_minor else nobody),
            )
            for position, three in zip(positions, amounts, strict=True)
        ]
        totals = [sum(column) for column in zip((0, 0, 0), *amounts, strict=True)]
        return cls(**_heading(statement, totals), counterparties=counterparties)
