"""Works out the cuts that a change to a case needs, and makes them in that change's commit."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import tieline_solvers as solvers
from tieline.api.curtailing import CurtailmentInfo, NeededCut
from tieline.api.name_sets import split_names
from tieline.cases import blocks, hooks, snapshots
from tieline.cases.blocks import Blocks
from tieline.cases.guards import told
from tieline.cases.locking import CaseChanged
from tieline.cases.models import Case, HeldBlock, Holder
from tieline.cases.reservations import ELEMENT, as_document
from tieline_solvers.host import SMALLEST_BOOKING_MW, curtail

from .models import Curtailment, Reason, Transaction
from .reductions import plan_reduction, reduce_booking

_KEYS_PER_QUERY = 5000
# A longer cut is planned ahead of the lock, though the change may yet be refused.
_MOST_PERIODS_PLANNED_LOCKED = 24


def plan_cuts(
    case: Case, after: solvers.Case, first_period: int, periods: Collection[int]
) -> hooks.PlannedCuts:
    """For the bookings in `periods` of a changed window. It solves, so hold no lock."""
    stored = _stored(case, periods)
    held = _labelled(stored, periods)
    shifted = tuple(one.model_copy(update={"period": one.period - first_period}) for one in held)
    window = after.model_copy(update={"reservations": shifted})
    needed = needed_cuts(window, first_period, ranked(case, held))
    rows = _rows(case, (cut.transaction for cut in needed.cuts))
    markets = {row.key: frozenset(split_names(row.markets)) for row in rows}
    for cut in needed.cuts:
        cut.markets = markets[cut.transaction]

    kept_mw: dict[str, dict[int, float]] = defaultdict(dict)
    for cut in needed.cuts:
        kept_mw[cut.transaction][cut.period] = cut.kept_mw
    long = (row for row in rows if len(kept_mw[row.key]) > _MOST_PERIODS_PLANNED_LOCKED)
    # A cancellation may have come since the reservations were read.
    uncut = (row for row in long if row.delivering(case.horizon) >= kept_mw[row.key].keys())
    plans = {row.key: plan_reduction(case, row, kept_mw[row.key]) for row in uncut}

    def make(locked: Case) -> None:
        now = _stored(locked, periods)
        if now != stored and _labelled(now, periods) != held:
            raise CaseChanged
        record = _record(locked, held, needed)
        for row in sorted(_rows(locked, kept_mw), key=lambda row: row.sequence or 0):
            plan = plans.get(row.key)
            if plan is None or plan.etag != row.etag:
                plan = plan_reduction(locked, row, kept_mw[row.key])
            reduce_booking(locked, row, plan, Reason.CURTAILED, record)

    return hooks.PlannedCuts(needed, make)


def _stored(case: Case, periods: Collection[int]) -> Blocks:
    rows, span = HeldBlock.objects.filter(case=case), range(min(periods), max(periods) + 1)
    return blocks.read(rows, ("holder", "holder_id", *ELEMENT), span)


def _labelled(stored: Blocks, periods: Collection[int]) -> list[solvers.Reservation]:
    """Every reservation in these periods, with its transaction if it has one."""
    cells, wanted = blocks.cells(stored), set(periods)
    return [
        as_document(*place).model_copy(
            update={"transaction": name if holder == Holder.TRANSACTION else None}
        )
        for holder, name, *place in sorted(
            (holder, name, period, *rest)
            for period, holder, name, *rest in cells
            if period in wanted
        )
    ]


def _rows(case: Case, keys: Iterable[str]) -> list[Transaction]:
    wanted, rows = sorted(set(keys)), Transaction.objects.filter(case=case).defer("outcome")
    return [
        row
        for at in range(0, len(wanted), _KEYS_PER_QUERY)
        for row in rows.filter(key__in=wanted[at : at + _KEYS_PER_QUERY])
    ]


def ranked(case: Case, held: Sequence[solvers.Reservation]) -> list[str]:
    """The holders, from the one most to be kept: the firm ones, and among equals the earliest."""
    rows = _rows(case, (one.transaction for one in held if one.transaction))
    return [row.key for row in sorted(rows, key=lambda row: (not row.firm, row.sequence))]


def needed_cuts(window: solvers.Case, first_period: int, ranks: Sequence[str]) -> CurtailmentInfo:
    """With periods by the case's numbers. What is too little to book is not kept."""
    found = curtail(window, ranks)
    cuts = [
        NeededCut(
            transaction=cut.transaction,
            period=first_period + cut.period,
            time=window.horizon.period_start(cut.period),
            booked_mw=cut.booked_mw,
            kept_mw=cut.kept_mw if cut.kept_mw >= SMALLEST_BOOKING_MW else 0.0,
        )
        for cut in found.cuts
    ]
    limits = [
        limit.model_copy(update={"period": first_period + (limit.period or 0)})
        for limit in found.limits
    ]
    warnings = [f"No cut can mend this: {told(limits, window, first_period)}."] if limits else []
    return CurtailmentInfo(cuts=cuts, limits=limits, warnings=warnings)


def _record(case: Case, held: list[solvers.Reservation], needed: CurtailmentInfo) -> Curtailment:
    """The change is written by now, so the record holds the very case that the cuts were for."""
    booked = [one.period for one in held]
    periods = range(min(booked), max(booked) + 1)
    state = snapshots.capture(case, periods=periods, reserved=held)
    return Curtailment.objects.create(
        case=case,
        revision=state.revision,
        first_period=periods.start,
        periods=len(periods),
        definition_id=state.definition,
        bookings_id=state.store_bookings(),
        series_id=state.store_series(),
        left_overbooked=bool(needed.limits),
    )
