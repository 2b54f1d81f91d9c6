"""Quick ways to fit consumers into shared producers, which give the search its start."""

import time

import numpy as np

from ..model.fields import Floats, Ints
from ..plugin import Run
from .pool import NOBODY, PoolPeriod

# Lets 0.1 + 0.2 MW fit into 0.3.
FIT_MW = 5e-10
# The share of a sum that may be lost in adding it up.
_ROUNDING = 1e-12


def count_served(chosen: Ints) -> int:
    return int(np.count_nonzero(chosen != NOBODY))


def cost_of(costs: Floats, chosen: Ints) -> float:
    rows = np.flatnonzero(chosen != NOBODY)
    return float(costs[rows, chosen[rows]].sum())


def most_that_could_fit(offers: PoolPeriod) -> int:
    """As many as all capacity together, and each producer alone, could take of the smallest."""
    needed_mw = np.sort(offers.demand_mw).cumsum() * (1 - _ROUNDING) - FIT_MW
    together = np.searchsorted(needed_mw, offers.capacity_mw.sum(), side="right")
    return int(min(together, np.searchsorted(needed_mw, offers.capacity_mw, side="right").sum()))


def greedy_fit(costs: Floats, demand_mw: Floats, capacity_mw: Floats) -> Ints:
    """Each consumer's producer: the first of several greedy tries to serve the most."""
    rising = np.argsort(demand_mw, kind="stable")
    fitting = np.searchsorted(demand_mw[rising].cumsum(), capacity_mw.sum() + FIT_MW, side="right")
    largest_first = np.r_[rising[:fitting][::-1], rising[fitting:]]
    best = np.full(len(costs), NOBODY)
    for order, by_cost in ((largest_first, True), (largest_first, False), (rising, False)):
        chosen, left_mw = np.full(len(costs), NOBODY), capacity_mw.copy()
        for row in order.tolist():
            fits = left_mw + FIT_MW >= demand_mw[row]
            if fits.any():
                chosen[row] = np.where(fits, costs[row] if by_cost else left_mw, np.inf).argmin()
                left_mw[chosen[row]] -= demand_mw[row]
        best = max(best, chosen, key=count_served)
        if count_served(best) == len(costs):
            break
    return best


def local_search(offers: PoolPeriod, costs: Floats, start: Ints, deadline: float, run: Run) -> Ints:
    """Moves one served consumer, or swaps two, for as long as that saves anything."""
    rows = np.flatnonzero(start != NOBODY)
    own, demand_mw, improved = start[rows], offers.demand_mw[rows], True
    paid = costs[rows, own]
    least_gain = _ROUNDING * float(np.abs(paid).max())
    while improved and time.monotonic() < deadline:
        run.check()
        improved = False
        left_mw = offers.capacity_mw + FIT_MW - np.bincount(own, demand_mw, costs.shape[1])
        for one, row in enumerate(rows.tolist()):
            home, more_mw = own[one], demand_mw - demand_mw[one]
            move = np.where(left_mw >= demand_mw[one], paid[one] - costs[row], 0)
            able = np.flatnonzero((more_mw <= left_mw[home]) & (-more_mw <= left_mw[own]))
            swap = paid[one] + paid[able] - costs[row, own[able]] - costs[rows[able], home]
            if max(move.max(), swap.max(initial=0)) <= least_gain:
                continue
            improved, changes = True, [(one, move.argmax())]
            if swap.max(initial=0) > move.max():
                other = int(able[swap.argmax()])
                changes = [(one, own[other]), (other, home)]
            for mover, producer in changes:
                left_mw[own[mover]] += demand_mw[mover]
                left_mw[producer] -= demand_mw[mover]
                own[mover], paid[mover] = producer, costs[rows[mover], producer]
    chosen = start.copy()
    chosen[rows] = own
    return chosen
