"""Prices on shared producers' capacity, which guide the search and bound the least cost.

With a rent on each MW in place of its limit, every consumer simply takes its cheapest producer.
Whatever the rents, that total less the rent of all capacity is a lower bound.
"""

import time

import numpy as np

from ..model.fields import Floats
from ..model.reservation import RESOLUTION_MW
from ..plugin import Run
from .pool import PoolPeriod

_ROUNDS = 300
_STALLS_PER_HALVING = 10
_CELLS_PER_BLOCK = 2**16


def capacity_rents(
    offers: PoolPeriod, costs: Floats, served: int, known_cost: float, deadline: float, run: Run
) -> tuple[Floats, float]:
    """The best rents that subgradient steps find, and their bound for serving so many."""
    demand_mw = offers.demand_mw
    capacity_mw = offers.capacity_mw.clip(max=demand_mw.sum())
    best = rents = np.zeros(len(capacity_mw))
    bound, step_scale, stalled = -np.inf, 1.0, 0
    choice, least = np.empty(len(costs), dtype=np.int64), np.empty(len(costs))
    height = max(_CELLS_PER_BLOCK // len(rents), 1)
    for _ in range(_ROUNDS):
        run.check()
        for start in range(0, len(costs), height):
            block = slice(start, start + height)
            total = costs[block] + demand_mw[block, None] * rents
            choice[block], least[block] = total.argmin(axis=1), total.min(axis=1)
        rows = np.argsort(least)[:served]
        value = float(least[rows].sum() - rents @ capacity_mw)
        if value > bound:
            best, bound, stalled = rents, value, 0
        elif (stalled := stalled + 1) % _STALLS_PER_HALVING == 0:
            step_scale /= 2
        over_mw = np.bincount(choice[rows], demand_mw[rows], len(rents)) - capacity_mw
        over_mw[(rents == 0) & (over_mw < 0)] = 0
        if (
            bound >= known_cost
            or np.abs(over_mw).max() < RESOLUTION_MW
            or time.monotonic() >= deadline
        ):
            break
        rents = (rents + step_scale * (known_cost - value) * over_mw / (over_mw @ over_mw)).clip(0)
    return best, bound
