"""Works each curtailment out again from the case as it stood, and compares what was cut."""

from collections.abc import Iterator
from dataclasses import replace

from tieline.cases import snapshots
from tieline.cases.guards import broken_limits, told, unsettled
from tieline.cases.models import Case
from tieline_solvers import InvalidCase, SolverFailure

from .curtailing import needed_cuts, ranked
from .models import Curtailment, Reason, Reduction

# Two releases of an optimiser may differ by this much on one program.
SAME_CUT_MW = 1e-4


def curtailment_mismatches(case: Case) -> Iterator[str]:
    for one in Reduction.objects.filter(transaction__case=case).select_related("transaction"):
        if (one.reason == Reason.CURTAILED) != bool(one.curtailment_id):
            yield f'transaction "{one.transaction}": no record says why {one} is {one.reason}'
    for record in Curtailment.objects.filter(case=case).order_by("pk"):
        yield from (f"{record}: {text}" for text in _mismatches(case, record))


def _mismatches(case: Case, record: Curtailment) -> Iterator[str]:
    state = record.state()
    try:
        due = needed_cuts(state.document, record.first_period, ranked(case, state.reservations))
    except (InvalidCase, SolverFailure) as error:
        yield f"it cannot be worked out again: {error}"
        return
    due_mw = {(cut.transaction, cut.period): cut.booked_mw - cut.kept_mw for cut in due.cuts}
    made_mw = {
        (reduction.transaction.key, cut.period): cut.booked_mw - cut.kept_mw
        for reduction in record.reductions.select_related("transaction")
        for cut in reduction.as_cuts()
    }
    for key, period in sorted({*due_mw, *made_mw}):
        made, needed = (side.get((key, period), 0.0) for side in (made_mw, due_mw))
        if abs(made - needed) > SAME_CUT_MW:
            yield f'it cut "{key}" by {made:.10g} MW in period {period}, not by {needed:.10g} MW'
    if bool(due.limits) != record.left_overbooked:
        yield "its record disagrees on whether the cuts made the bookings fit"


def still_overbooked(case: Case) -> Iterator[str]:
    """Where a change was made that no cut could mend, and the bookings do not fit to this day."""
    forced = Curtailment.objects.filter(case=case, left_overbooked=True)
    if not (periods := {period for record in forced for period in record.span}):
        return
    state = snapshots.capture(case, periods=range(min(periods), max(periods) + 1))
    still_open = unsettled(case, periods)
    held = [one for one in state.reservations if one.period in still_open]
    window, first = replace(state, reservations=held).document, state.periods.start
    if limits := broken_limits(window, first):
        yield f"a change was made that no cut could mend: {told(limits, window, first)}"
