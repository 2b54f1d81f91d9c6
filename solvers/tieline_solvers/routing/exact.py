"""The proved cheapest route, and the route that can carry most.

Both start from optimistic figures for every leg and solve only the legs on the best route so
far. Once a route with no unsolved leg is best, none can beat it.
"""

import functools
import math

import numpy as np

from ..model.fields import Floats
from ..optimize.tolerances import NEGLIGIBLE_MW
from .borders import Leg
from .capability import Capability
from .paths import cheapest_path
from .request import Request

# Of routes that cost the same, the one with fewer and earlier-listed tie lines wins.
_TIE_BREAK = 1e-6


def cheapest_route(request: Request) -> list[Leg] | None:
    if route := request.book.only_route(request.source.id, request.target.id):
        return route if all(request.cost(leg) < math.inf for leg in route) else None
    legs = request.legs
    # Over a whole route, the order of the tie lines must weigh less than one more of them.
    most_order = len(request.arcs) * len(request.book.markets) + 1
    tie_breaks = _TIE_BREAK * (1 + legs.exit.clip(0) / most_order)
    costs: Floats = request.cost_bounds() + tie_breaks
    unsolved = set(range(len(costs)))

    def solve(positions: list[int]) -> None:
        for position in positions:
            costs[position] = request.cost(legs.at(position)) + tie_breaks[position]
        unsolved.difference_update(positions)

    def solve_all() -> Floats:
        solve([position for position in sorted(unsolved) if costs[position] < math.inf])
        return costs

    # Bounds below zero form cycles that slow the search, and most vanish once solved.
    solve(np.flatnonzero(costs < 0).tolist())
    while (path := cheapest_path(legs, costs, request.book.run, solve_all)) is not None:
        assumed = costs[path].sum()
        solve([position for position in path if position in unsolved])
        if costs[path].sum() <= assumed + _TIE_BREAK / 1000:
            return [legs.at(position) for position in path]
    return None


def widest_route(request: Request) -> Capability | None:
    """The capability of the route that can carry most; None if no tie lines lead to the buyer."""
    legs = request.legs
    on_arcs_mw = request.peak_within(request.free_mw.clip(0)).min(axis=1)
    peaks_mw = np.append(on_arcs_mw, np.inf)[legs.exit]
    known: dict[int, Capability] = {}
    widest, to_beat_mw = None, -1.0
    while True:
        path = cheapest_path(legs, np.where(peaks_mw > to_beat_mw, 1.0, math.inf), request.book.run)
        if path is None:
            return widest
        for position in path:
            if position not in known:
                known[position] = request.capability(legs.at(position))
                peaks_mw[position] = request.peak_within(known[position].mw).min()
        if (mw := float(peaks_mw[path].min())) > to_beat_mw:
            widest = functools.reduce(Capability.and_then, (known[position] for position in path))
            to_beat_mw = mw + NEGLIGIBLE_MW
