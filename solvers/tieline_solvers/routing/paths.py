"""The cheapest chain of legs from START to END that enters no area twice.

Legs may cost less than zero, which makes this NP-hard. A depth-first search with a bound from
walks settles nearly every instance at once; the rest go to a mixed-integer program.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..model.fields import Floats
from ..plugin import Run
from .borders import END, START, Leg, Legs
from .integer_program import integer_path

MOST_SEARCH_STEPS = 30_000
# Well below the tie-breaks that `exact` adds to the costs.
_LEAST_SAVING = 1e-9


class _TooManySteps(Exception):
    pass


def cheapest_path(
    legs: Legs, costs: Floats, run: Run, final_costs: Callable[[], Floats] | None = None
) -> list[int] | None:
    """Positions in `legs`, in order, or None. A leg of infinite cost cannot be used.

    Where `costs` are only bounds, a search too dear to be repeated asks for `final_costs`.
    """
    run.check()
    usable = np.flatnonzero(np.isfinite(costs))
    if not len(usable):
        return None
    open_legs = Legs(*(column[usable] for column in legs))
    try:
        path = _search(open_legs, costs[usable])
    except _TooManySteps:
        if final_costs is not None:
            return cheapest_path(legs, final_costs(), run)
        path = integer_path(open_legs, costs[usable], run)
    return None if path is None else usable[path].tolist()


def only_path(legs: Legs) -> list[Leg] | None:
    """The chain from START to END where no step has a choice, as in a row or a star of areas."""
    if not len(legs.area):
        return None
    reach = _walk_costs(legs, np.ones(len(legs.area)), len(legs.area))[-1]
    leads_on, arc = np.isfinite(reach[legs.exit]), START
    by_area: dict[int, Leg] = {}
    while arc != END:
        choices = np.flatnonzero(leads_on & (legs.entry == arc)).tolist()
        if len(choices) != 1 or (area := int(legs.area[choices[0]])) in by_area:
            return None
        by_area[area] = legs.at(choices[0])
        arc = by_area[area].exit
    return list(by_area.values())


def _walk_costs(legs: Legs, costs: Floats, most_legs: int) -> list[Floats]:
    """Item k: the least cost from each arc to END in up to k legs, if areas could repeat."""
    reach = np.full(max(legs.entry.max(), legs.exit.max(), 0) + 3, np.inf)
    reach[END] = 0.0
    levels = [reach]
    for _ in range(most_legs):
        reach = reach.copy()
        np.minimum.at(reach, legs.entry, costs + levels[-1][legs.exit])
        if np.array_equal(reach, levels[-1]):
            break
        levels.append(reach)
    return levels


def _search(legs: Legs, costs: Floats) -> list[int] | None:
    areas = len(np.unique(legs.area))
    levels = _walk_costs(legs, costs, areas)
    following = defaultdict(list)
    rows = zip(*(column.tolist() for column in (*legs, costs)), strict=True)
    for position, (entry, exit, area, cost) in enumerate(rows):
        following[entry].append((position, exit, area, cost))
    best: tuple[int, ...] | None = None
    best_cost = math.inf
    # Each item: a bound on its best ending, its last arc, its cost, its areas as bits, its legs.
    stack: list[tuple[float, int, float, int, tuple[int, ...]]] = [(-math.inf, START, 0.0, 0, ())]
    for _ in range(MOST_SEARCH_STEPS):
        if not stack:
            return None if best is None else list(best)
        bound, arc, spent, visited, path = stack.pop()
        if bound >= best_cost - _LEAST_SAVING:
            continue
        if arc == END:
            best, best_cost = path, spent
            continue
        rest = levels[max(min(areas - len(path) - 1, len(levels) - 1), 0)]
        onward = [
            (
                spent + cost + rest[exit],
                exit,
                spent + cost,
                visited | 1 << area,
                (*path, position),
            )
            for position, exit, area, cost in following[arc]
            if not visited >> area & 1 and rest[exit] < math.inf
        ]
        stack += sorted(onward, reverse=True)
    raise _TooManySteps
