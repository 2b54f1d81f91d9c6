"""Follows a confirmed transaction through its reductions, and checks each one's refund."""

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

from tieline.cases.models import Case
from tieline.cases.reservations import MILLIWATTS_PER_MW, Place
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline.settlement.ledger.audit import entry_mismatches, reversal_mismatches
from tieline.settlement.models import Entry
from tieline_solvers import InvalidCase, SolverFailure
from tieline_solvers.host import Saving

from .models import Reduction, Status, Transaction, Valuation
from .reductions import held_after, refunded_lines
from .refunds import standing_dues
from .valuing import TodaysValue, in_grids, refund_dues

# Two releases of an optimiser may differ by this much money on one program.
SAME_SAVING = 1e-3


def stored_holding(reservation: dict[str, Any]) -> tuple[Place, int]:
    """The place and milliwatts of a reservation in a stored result."""
    period, kind, market, element = map(reservation.get, ("period", "kind", "market", "element"))
    place: Any = (period, kind, market or "", element)
    return place, round(reservation["mw"] * MILLIWATTS_PER_MW)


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
        periods = {cut.period for cut in cuts}
        paid = standing_dues((one for one in so_far[1::2] if one.period in periods), case.currency)
        value = yield from _stored_value(row, reduction)
        reversal, more = refund_dues(row, paid, cuts, value, by_trader=reduction.by_trader)
        yield from entry_mismatches(case, [*reversal, *(due.charge for due in more)], own)
        posted = standing_dues(own[1::2], case.currency)
        lines = refunded_lines(posted, case.currency)
        if reduction.refunded != [line.model_dump() for line in lines]:
            yield f"what its {reduction} shows as refunded disagrees with the records"
        so_far += own


def _stored_value(
    row: Transaction, reduction: Reduction
) -> Generator[str, None, TodaysValue | None]:
    """Works a cancellation's savings out again, and returns them as they were stored."""
    if (record := Valuation.objects.filter(reduction=reduction).first()) is None:
        return None
    try:
        value = TodaysValue.of(row, record.state(), _released(row, reduction))
    except (InvalidCase, SolverFailure) as error:
        yield f"its {record} cannot be worked out again: {error}"
        return None
    stored = {period: saving and Saving(*saving) for period, saving in record.savings}
    for period in sorted({*stored, *value.savings}):
        if not _is_same(stored.get(period), value.savings.get(period)):
            yield f"its {record} disagrees with the case as it stood, in period {period}"
    return replace(value, savings=stored)


def _released(row: Transaction, reduction: Reduction) -> Counter[Place]:
    """What a cancellation gave up in grids, by the job's result and the reductions before it."""
    held: Counter[Place] = Counter()
    periods = {cut.period for cut in reduction.as_cuts()}
    stored = results.load(Job.objects.get(transactions=row))
    for one in stored.items_within(range(min(periods), max(periods) + 1)).items("reservations"):
        if one["transaction"] == row.key:
            place, milliwatts = stored_holding(one)
            held[place] += milliwatts
    held = still_held(held, [one for one in row.reductions.all() if one.pk < reduction.pk])
    return in_grids(held, periods)


def _is_same(one: Saving | None, other: Saving | None) -> bool:
    if one is None or other is None or one.congestion.keys() != other.congestion.keys():
        return one is other
    gaps = (one.congestion[market] - other.congestion[market] for market in one.congestion)
    return max(map(abs, (one.energy - other.energy, *gaps))) <= SAME_SAVING
