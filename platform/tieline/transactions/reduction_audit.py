"""Follows a confirmed transaction through its reductions, and checks each one's refund."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from tieline.cases.models import Case
from tieline.cases.reservations import Place
from tieline.settlement.ledger.audit import entry_mismatches, reversal_mismatches
from tieline.settlement.ledger.services import Due
from tieline.settlement.models import Entry

from .models import Reduction, Status, Transaction
from .reductions import held_after
from .refunds import RULES, standing_dues
from .routing import owed_lines


def still_held(held: Counter[Place], reductions: Sequence[Reduction]) -> Counter[Place]:
    for reduction in reductions:
        held = held_after(held, [cut for cut in reduction.as_cuts() if cut.booked_mw])
    return held


def profile_mismatches(case: Case, row: Transaction) -> Iterator[str]:
    """The cuts must lead from what was booked to what the transaction shows."""
    remaining_mw, reductions = row.booked_mw(case.horizon), row.reductions.all()
    for reduction in reductions:
        for period, booked_mw, kept_mw in reduction.as_cuts():
            if not 0 <= kept_mw < booked_mw == remaining_mw.get(period):
                yield (
                    f"{reduction} goes from {booked_mw} to {kept_mw} MW in period {period}, "
                    f"where it had {remaining_mw.get(period, 0.0)} MW"
                )
            remaining_mw[period] = kept_mw
    if row.remaining_profile_mw != (list(remaining_mw.values()) if reductions else None):
        yield "its remaining_profile_mw disagrees with its reductions"
    if any(remaining_mw.values()) != (row.status == Status.CONFIRMED):
        yield f"it is {row.status}, but its reductions leave {max(remaining_mw.values())} MW"


def refund_mismatches(
    case: Case, row: Transaction, entries: Sequence[Entry], postings: dict[int, list[Any]]
) -> Iterator[str]:
    """`entries` are the booking's, and then one for each reduction."""
    so_far = list(postings[entries[0].pk])
    for reduction, entry in zip(row.reductions.all(), entries[1:], strict=False):
        own, cuts = postings[entry.pk], [cut for cut in reduction.as_cuts() if cut.booked_mw]
        if reduction.entry_id != entry.pk or entry.reverses_id not in (None, entries[0].pk):
            yield f"{entry} is not the refund of its {reduction}"
        if entry.reverses_id:
            yield from reversal_mismatches(entry, so_far, own)
        paid = standing_dues(so_far[1::2], row.key, case.currency)
        yield from entry_mismatches(case, RULES[reduction.reason](paid, cuts), own)
        posted = standing_dues(own[1::2], row.key, case.currency)
        lines = owed_lines([Due(charge, -minor) for charge, minor in posted], case.currency)
        if reduction.refunded != [line.model_dump() for line in lines]:
            yield f"what its {reduction} shows as refunded disagrees with the records"
        so_far += own
