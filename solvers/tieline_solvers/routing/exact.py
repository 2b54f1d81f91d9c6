"""The proved cheapest route, and the route with the most room.

Both start from optimistic figures for every leg and solve only the legs on the best route so
far. Once a route with no unsolved leg is best, none can beat it.
"""

import math

import numpy as np

from ..model.fields import Floats
from .borders import Leg
from .passage import Room
from .paths import cheapest_path
from .request import Request

# Of routes that cost the same, the one with fewer and earlier-listed tie lines wins.
_TIE_BREAK = 1e-6


def cheapest_route(request: Request) -> list[Leg] | None:
    legs = request.legs
    # Over a whole route, the order of the tie lines must weigh less than one more of them.
    most_order = len(request.arcs) * len(request.book.markets) + 1
    nudges = _TIE_BREAK * (1 + legs.exit.clip(0) / most_order)
    costs: Floats = request.cost_bounds() + nudges
    unsolved = set(range(len(costs)))

    def solve(positions: list[int]) -> None:
        for position in positions:
            costs[position] = request.cost(legs.at(position)) + nudges[position]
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


def widest_route(request: Request) -> Room | None:
    """The room on the route that has the most; None if no tie lines lead to the buyer."""
    legs = request.legs
    room_mw = np.append(request.free_mw.clip(0), np.inf)[legs.exit]
    rooms: dict[int, Room] = {}
    widest: Room | None = None
    while True:
        to_beat_mw = -1.0 if widest is None else widest.mw + 1e-7
        path = cheapest_path(legs, np.where(room_mw > to_beat_mw, 1.0, math.inf), request.book.run)
        if path is None:
            return widest
        for position in path:
            if position not in rooms:
                rooms[position] = request.room(legs.at(position))
                room_mw[position] = rooms[position].mw
        if (mw := float(room_mw[path].min())) > to_beat_mw:
            widest = Room(mw, [limit for position in path for limit in rooms[position].limits])
