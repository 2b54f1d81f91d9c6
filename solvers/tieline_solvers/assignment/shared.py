"""Producers that serve several consumers: the generalised assignment problem, as a MILP."""

import math
import time

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..optimize import IntegerProgram
from ..plugin import Run
from .packing import FIT_MW, cost_of, count_served, greedy_fit, local_search, most_that_could_fit
from .pool import NOBODY, Award, PoolPeriod
from .rents import capacity_rents

MOST_PAIRS = 40_000
FEWEST_CHOICES = 5
_ROWS_PER_BLOCK = 256
# Well below the least difference in demand that decides whether a consumer fits.
_FEASIBILITY = 1e-9
# A bound on a count may fall this far short of the whole number that it stands for.
_COUNT_ROUNDING = 1e-6


def share(offers: PoolPeriod, limit_s: float, run: Run) -> Award:
    """First the most consumers that can be served, then the least cost of serving that many."""
    deadline = time.monotonic() + limit_s
    costs, demand_mw, capacity_mw = offers.costs(), offers.demand_mw, offers.capacity_mw
    cheapest = costs.argmin(axis=1)
    if (np.bincount(cheapest, demand_mw, len(capacity_mw)) <= capacity_mw + FIT_MW).all():
        return Award(cheapest)
    chosen, most = greedy_fit(costs, demand_mw, capacity_mw), most_that_could_fit(offers)
    if count_served(chosen) < most:
        search = _Search(offers, costs, chosen, run)
        chosen, bound = search.improve(chosen, -np.ones(len(search.consumer)), _halfway(deadline))
        if search.is_complete and bound > -math.inf:
            most = min(most, math.floor(_COUNT_ROUNDING - bound))

    served, known_cost = count_served(chosen), cost_of(costs, chosen)
    rents, bound = capacity_rents(offers, costs, served, known_cost, _halfway(deadline), run)
    with_rents = demand_mw[:, None] * rents
    with_rents += costs
    starts = (chosen, greedy_fit(with_rents, demand_mw, capacity_mw))
    chosen = min(
        (local_search(offers, costs, start, _halfway(deadline), run) for start in starts),
        key=lambda start: (-count_served(start), cost_of(costs, start)),
    )
    search = _Search(offers, with_rents, chosen, run)
    chosen, proved = search.improve(chosen, costs[search.consumer, search.producer], deadline)
    # A bound for fewer consumers says nothing of more, as costs may be negative.
    if count_served(chosen) > served:
        cost = cost_of(costs, chosen)
        bound = capacity_rents(offers, costs, count_served(chosen), cost, deadline, run)[1]
    excess_cost = cost_of(costs, chosen) - (max(bound, proved) if search.is_complete else bound)
    return Award(chosen, None, max(excess_cost, 0.0), serves_most=count_served(chosen) >= most)


def _halfway(deadline: float) -> float:
    return (time.monotonic() + deadline) / 2


class _Search:
    """One binary per candidate pair. Rows: each consumer, each producer, and the number served."""

    def __init__(self, offers: PoolPeriod, costs: Floats, start: Ints, run: Run) -> None:
        self._offers, self._run = offers, run
        candidates = costs < np.inf
        allowed = np.count_nonzero(candidates)
        keep = max(MOST_PAIRS // len(costs), FEWEST_CHOICES)
        if allowed > MOST_PAIRS and keep < costs.shape[1]:
            for first in range(0, len(costs), _ROWS_PER_BLOCK):
                block = slice(first, first + _ROWS_PER_BLOCK)
                dearer = np.argpartition(costs[block], keep, axis=1)[:, keep:]
                np.put_along_axis(candidates[block], dearer, False, axis=1)
            candidates[start != NOBODY, start[start != NOBODY]] = True
        self.consumer, self.producer = candidates.nonzero()
        self.is_complete = len(self.consumer) == allowed

    def improve(self, start: Ints, objective: Floats, deadline: float) -> tuple[Ints, float]:
        """An award no worse than the start, and a bound on the objective over the candidates."""
        served = count_served(start)
        x, bound = self._program(objective, served).solve(
            start=(start[self.consumer] == self.producer) * 1.0,
            limit_s=deadline - time.monotonic(),
        )
        if x is None:
            # The start is feasible, so a search that finds no point has proved nothing.
            return start, bound if bound < math.inf else -math.inf
        taken = x > 0.5
        found = np.full(len(start), NOBODY)
        found[self.consumer[taken]] = self.producer[taken]
        demand_mw, capacity_mw = self._offers.demand_mw, self._offers.capacity_mw
        used_mw = np.bincount(
            self.producer[taken], demand_mw[self.consumer[taken]], len(capacity_mw)
        )
        # HiGHS works to a tolerance, so its answer counts only if it holds once rounded.
        sound = count_served(found) >= served and (used_mw <= capacity_mw + FIT_MW).all()
        return found if sound else start, bound

    def _program(self, objective: Floats, served: int) -> IntegerProgram:
        demand_mw, capacity_mw = self._offers.demand_mw, self._offers.capacity_mw
        count, consumers = len(objective), len(demand_mw)
        ones, pairs = np.ones(count), np.arange(count)
        everyone = served == consumers
        lower = np.r_[np.full(consumers, float(everyone)), np.full(len(capacity_mw), -np.inf)]
        upper = np.r_[np.ones(consumers), capacity_mw, np.inf]
        values, rows = (
            [ones, demand_mw[self.consumer]],
            [self.consumer, consumers + self.producer],
        )
        if not everyone:
            values, rows = [*values, ones], [*rows, np.full(count, len(lower))]
        lower = np.r_[lower, -np.inf if everyone else served]
        matrix = sparse.csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.tile(pairs, len(rows)))),
            shape=(len(lower), count),
        )
        program = IntegerProgram(objective, 0 * ones, ones, self._run, feasibility=_FEASIBILITY)
        program.add_rows(matrix, lower, upper)
        program.make_integer(pairs)
        return program
