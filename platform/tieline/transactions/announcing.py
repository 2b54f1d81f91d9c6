"""The events of transactions."""

from collections.abc import Iterable

from tieline.api.name_sets import split_names
from tieline.cases.models import Case
from tieline.events.log import Notice, emit_many

from .models import Reason, Reduction, Status, Transaction


def announce_status(case: Case, rows: Iterable[Transaction]) -> None:
    """Emits `transaction.STATUS` for each row. Call it in the commit that sets the status."""
    emit_many(case, map(_notice, rows))


def announce_reduction(case: Case, row: Transaction, reduction: Reduction) -> None:
    """A curtailment is always told as one. If nothing is left, the new status is told too."""
    if reduction.reason == Reason.CURTAILED:
        emit_many(case, [_notice(row, "curtailed")])
    elif row.status == Status.CONFIRMED:
        emit_many(case, [_notice(row, "reduced")])
    if row.status == Status.CANCELLED:
        announce_status(case, [row])


def _notice(row: Transaction, verb: str = "") -> Notice:
    """With no amounts, since the two sides and the markets may each see different ones."""
    terms = ("seller", "buyer", "mw", "profile_mw", "firm", "start", "end")
    told = ("status", "sequence", *terms, "remaining_profile_mw")
    return Notice(
        f"transaction.{verb or row.status}",
        {"id": row.key, **{field: getattr(row, field) for field in told}},
        markets=split_names(row.markets),
        participants=[row.seller, row.buyer],
    )
