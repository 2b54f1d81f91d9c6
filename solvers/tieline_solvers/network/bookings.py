"""Tells whether a case can carry its reservations."""

from collections import defaultdict

from ..model import Case, Limit
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .dc import dc_network
from .diagnosis import violated_limits
from .opf import Opfs
from .situation import situations


def overbooked(case: Case, run: Run) -> list[Limit]:
    """Every limit that is broken where and when something is booked."""
    return _tie_lines(case) + _grids(case, run)


def _tie_lines(case: Case) -> list[Limit]:
    booked_mw: dict[tuple[str, bool, int], float] = defaultdict(float)
    for held in case.reservations:
        if held.kind in ("tie_forward", "tie_reverse"):
            booked_mw[held.element, held.kind == "tie_reverse", held.period] += held.mw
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


def _grids(case: Case, run: Run) -> list[Limit]:
    opfs, states, limits = Opfs(case, run), situations(case), []
    for market in case.markets:
        if market.grid is None:
            continue
        first_period = {
            state: period for period, state in reversed(list(enumerate(states[market.id])))
        }
        for state, period in sorted(first_period.items(), key=lambda item: item[1]):
            if not (state.loads_mw or state.floors_mw):
                continue
            network = dc_network(case.grids[market.grid])
            found = [
                Limit(kind=kind, id=element, limit_mw=0, excess_mw=abs(mw))
                for kind, amounts, live in (
                    ("bus", state.loads_mw, network.bus_position),
                    ("generator", state.floors_mw, network.generator_position),
                )
                for element, mw in amounts
                if element not in live
            ]
            if not found and opfs[market.grid].solve(state) is None:
                found = violated_limits(opfs[market.grid], state)
            place = {"market": market.id, "period": period}
            limits += [limit.model_copy(update=place) for limit in found]
    return limits
