"""Quick ways to fit consumers into shared producers, which give the search its start."""

import numpy as np

from ..model.fields import Floats, Ints
from .pool import NOBODY, Contest

# Lets 0.1 + 0.2 MW fit into 0.3.
FIT_MW = 5e-10


def count_served(chosen: Ints) -> int:
    return int(np.count_nonzero(chosen != NOBODY))


def most_that_could_fit(contest: Contest) -> int:
    """As many as all capacity together, and each producer alone, could take of the smallest."""
    needed_mw = np.sort(contest.demand_mw).cumsum() * (1 - 1e-12) - FIT_MW
    together = np.searchsorted(needed_mw, contest.capacity_mw.sum(), side="right")
    return int(min(together, np.searchsorted(needed_mw, contest.capacity_mw, side="right").sum()))


def packed(costs: Floats, demand_mw: Floats, capacity_mw: Floats) -> Ints:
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
