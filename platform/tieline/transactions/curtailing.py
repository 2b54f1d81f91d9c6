"""Works out the cuts that a change to a case needs, and makes them in that change's commit."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import tieline_solvers as solvers
from tieline.api.curtailing import CurtailmentInfo, NeededCut
from tieline.api.name_sets import split_names
from tieline.cases import blocks, hooks, snapshots
from tieline.cases.guards import told
from tieline.cases.locking import CaseChanged
from tieline.cases.models import Case, HeldBlock, Holder
from tieline.cases.reservations import ELEMENT, as_document
from tieline_solvers.host import SMALLEST_BOOKING_MW, curtail

from .models import Curtailment, Reason, Transaction
from .reductions import plan_reduction, reduce_booking

_KEYS_PER_QUERY = 5000


def plan_cuts(
    case: Case, after: solvers.Case, first_period: int, periods: Collection[int]
) -> hooks.PlannedCuts:
    """For the bookings in `periods` of a changed window. It solves, so hold no lock."""
    held = _labelled(case, periods)
    shifted = tuple(one.model_copy(update={"period": one.period - first_period}) for one in held)
    window = after.model_copy(update={"reservations": shifted})
    needed = needed_cuts(window, first_period, ranked(case, held))
    rows = _rows(case, (cut.transaction for cut in needed.cuts))
    markets = {row.key: frozenset(split_names(row.markets)) for row in rows}
    for cut in needed.cuts:
        cut.markets = markets[cut.transaction]

    def make(locked: Case) -> None:
        if _labelled(locked, periods) != held:
            raise CaseChanged
        _make_cuts(locked, held, needed)

    return hooks.PlannedCuts(needed, make)


def _labelled(case: Case, periods: Collection[int]) -> list[solvers.Reservation]:
    """Every reservation in these periods, with its transaction if it has one."""
    rows, span = HeldBlock.objects.filter(case=case), range(min(periods), max(periods) + 1)
    cells = blocks.read_cells(rows, ("holder", "holder_id", *ELEMENT), span)
    return [
        as_document(*place).model_copy(
            update={"transaction": name if holder == Holder.TRANSACTION else None}
        )
        for holder, name, *place in sorted(
            (holder, name, period, *rest)
            for period, holder, name, *rest in cells
            if period in periods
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


def _make_cuts(case: Case, held: list[solvers.Reservation], needed: CurtailmentInfo) -> None:
    """The change is written by now, so the record holds the very case that the cuts were for."""
    booked = [one.period for one in held]
    periods = range(min(booked), max(booked) + 1)
    state = replace(snapshots.capture(case, periods=periods), reservations=held)
    record = Curtailment.objects.create(
        case=case,
        revision=state.revision,
        first_period=periods.start,
        periods=len(periods),
        definition_id=state.definition,
        bookings_id=state.store_bookings(),
        series_id=state.store_series(),
        left_overbooked=bool(needed.limits),
    )
    kept_mw: dict[str, dict[int, float]] = defaultdict(dict)
    for cut in needed.cuts:
        kept_mw[cut.transaction][cut.period] = cut.kept_mw
    for row in sorted(_rows(case, kept_mw), key=lambda row: row.sequence or 0):
        plan = plan_reduction(case, row, kept_mw[row.key])
        reduce_booking(case, row, plan, Reason.CURTAILED, record)
