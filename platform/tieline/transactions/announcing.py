"""The events of transactions."""

from collections.abc import Iterable

from tieline.api.name_sets import split_names
from tieline.cases.models import Case
from tieline.events.log import Notice, emit_many

from .models import Transaction


def announce_status(case: Case, rows: Iterable[Transaction]) -> None:
    """Emits `transaction.STATUS` for each row. Call it in the commit that sets the status."""
    emit_many(case, map(_notice, rows))


def _notice(row: Transaction) -> Notice:
    """With no amounts, since the two sides and the markets may each see different ones."""
    told = ("status", "sequence", "seller", "buyer", "mw", "start", "end")
    return Notice(
        f"transaction.{row.status}",
        {"id": row.key, **{field: getattr(row, field) for field in told}},
        markets=split_names(row.markets),
        participants=[row.seller, row.buyer],
    )
