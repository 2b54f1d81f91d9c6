"""The cheapest chain of legs from START to END that enters no market twice.

Legs may cost less than zero, which makes this NP-hard. A depth-first search with a bound from
walks settles nearly every instance at once; the rest go to a mixed-integer program.
"""

import math
from collections import defaultdict

import highspy
import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..network.program import new_highs
from ..plugin import Run
from .borders import END, START, Legs

MOST_SEARCH_STEPS = 30_000


class _TooManySteps(Exception):
    pass


def cheapest_path(legs: Legs, costs: Floats, run: Run) -> list[int] | None:
    """Positions in `legs`, in order, or None. A leg of infinite cost cannot be used."""
    run.check()
    usable = np.flatnonzero(np.isfinite(costs))
    if not len(usable):
        return None
    open_legs = Legs(*(column[usable] for column in legs))
    try:
        path = _search(open_legs, costs[usable])
    except _TooManySteps:
        path = _integer_program(open_legs, costs[usable], run)
    return None if path is None else usable[path].tolist()


def _walk_costs(legs: Legs, costs: Floats, most_legs: int) -> list[Floats]:
    """Item k: the least cost from each arc to END in up to k legs, if markets could repeat."""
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
    markets = len(np.unique(legs.market))
    levels = _walk_costs(legs, costs, markets)
    following = defaultdict(list)
    rows = zip(*(column.tolist() for column in (*legs, costs)), strict=True)
    for position, (entry, exit, market, cost) in enumerate(rows):
        following[entry].append((position, exit, market, cost))
    best: tuple[int, ...] | None = None
    best_cost = math.inf
    # Each item: a bound on its best ending, its last arc, its cost, its markets as bits, its legs.
    stack: list[tuple[float, int, float, int, tuple[int, ...]]] = [(-math.inf, START, 0.0, 0, ())]
    for _ in range(MOST_SEARCH_STEPS):
        if not stack:
            return None if best is None else list(best)
        bound, arc, spent, visited, path = stack.pop()
        if bound >= best_cost - 1e-9:
            continue
        if arc == END:
            best, best_cost = path, spent
            continue
        rest = levels[max(min(markets - len(path) - 1, len(levels) - 1), 0)]
        onward = [
            (
                spent + cost + rest[exit],
                exit,
                spent + cost,
                visited | 1 << market,
                (*path, position),
            )
            for position, exit, market, cost in following[arc]
            if not visited >> market & 1 and rest[exit] < math.inf
        ]
        stack += sorted(onward, reverse=True)
    raise _TooManySteps


def _integer_program(legs: Legs, costs: Floats, run: Run) -> list[int] | None:
    """One unit of flow from START to END. Cycles that form beside it are cut off as they show."""
    count, columns = len(costs), np.arange(len(costs), dtype=np.int32)
    highs = new_highs()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 1e-7)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, columns, costs)
    highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))

    def grouped(labels: Ints, groups: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(count), (labels, columns)), shape=(groups, count))

    def add(rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    nodes, markets = max(legs.entry.max(), legs.exit.max()) + 3, legs.market.max() + 1
    sent = np.zeros(nodes)
    sent[START], sent[END] = 1, -1
    add(grouped(legs.entry % nodes, nodes) - grouped(legs.exit % nodes, nodes), sent, sent)
    add(grouped(legs.market, markets), np.zeros(markets), np.ones(markets))
    market_after = np.full(nodes, -1)
    market_after[legs.entry] = legs.market
    while True:
        highs.setOptionValue("time_limit", run.remaining_s)
        highs.run()
        run.check()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverFailure(f"HiGHS ended with: {highs.modelStatusToString(status)}")
        chosen = np.flatnonzero(np.array(highs.getSolution().col_value) > 0.5)
        leg_from = dict(zip(legs.entry[chosen].tolist(), chosen.tolist(), strict=True))
        path = _follow(START, leg_from, legs)
        if not leg_from:
            return path
        while leg_from:
            ring = legs.market[_follow(next(iter(leg_from)), leg_from, legs)]
            inside = np.isin(legs.market, ring) & np.isin(market_after[legs.exit], ring)
            # Fewer links inside the ring than visits to it, whichever market is left uncounted.
            rows = [inside * 1.0 - np.isin(legs.market, ring[ring != spared]) for spared in ring]
            add(sparse.csr_array(np.array(rows)), np.full(len(ring), -np.inf), np.zeros(len(ring)))


def _follow(arc: int, leg_from: dict[int, int], legs: Legs) -> list[int]:
    """Takes the chain of legs that starts at an arc out of `leg_from`."""
    chain = []
    while arc in leg_from:
        chain.append(leg_from.pop(arc))
        arc = int(legs.exit[chain[-1]])
    return chain
