"""Tells whether a case can carry its reservations."""

from collections.abc import Collection

from ..model import Case, Limit
from ..model.areas import synchronous_areas
from ..model.reservation import booked_on_ties_mw
from ..model.timeline import with_folded_profiles
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .diagnosis import violated_limits
from .opf import Opf
from .state import grid_states


def overbooked(case: Case, run: Run, cut: Collection[tuple[str, int]] = ()) -> list[Limit]:
    """Every limit that is broken where and when something is booked.

    Of the periods in which a grid is in the same state, only the first is named.
    `cut` adds area ids and periods whose bookings may all have been taken away.
    """
    return _tie_lines(with_folded_profiles(case)) + _grids(case, run, cut)


def undispatchable(case: Case, markets: Collection[str], run: Run) -> set[tuple[str, int]]:
    """Each area of these markets and each period that has no dispatch, booked in or not."""
    opf, found = Opf(run), set[tuple[str, int]]()
    for area in synchronous_areas(case):
        if any(market in markets for market in area.market_ids):
            states = grid_states(case, area)
            failed = {state for state in dict.fromkeys(states) if opf.solve(state) is None}
            found |= {(area.id, period) for period, one in enumerate(states) if one in failed}
    return found


def _tie_lines(case: Case) -> list[Limit]:
    booked_mw = booked_on_ties_mw(case.reservations)
    used = {name for name, _, _ in booked_mw}
    ties = {
        t.id: (t, t.capacities_mw(case.horizon.periods)) for t in case.tie_lines if t.id in used
    }
    limits = []
    for (name, reverse, period), mw in booked_mw.items():
        tie, capacities_mw = ties[name]
        limit_mw = float(capacities_mw[reverse][period])
        if mw > limit_mw + TOLERANCE_MW:
            limits.append(
                Limit(
                    kind="tie_line",
                    id=name,
                    market=tie.to_market if reverse else tie.from_market,
                    period=period,
                    limit_mw=limit_mw,
                    excess_mw=round(mw - limit_mw, 9),
                )
            )
    return limits


def _grids(case: Case, run: Run, cut: Collection[tuple[str, int]]) -> list[Limit]:
    opf, limits = Opf(run), []
    for area in synchronous_areas(case):
        states = grid_states(case, area)
        first_period = {
            state: period
            for period, state in reversed(list(enumerate(states)))
            if any(state.bookings) or (area.id, period) in cut
        }
        for state, period in sorted(first_period.items(), key=lambda item: item[1]):
            if opf.solve(state) is None:
                limits += [area.placed(limit, period) for limit in violated_limits(state, run)]
    return limits
