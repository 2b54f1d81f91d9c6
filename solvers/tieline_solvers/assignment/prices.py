"""The lowest prices at which no consumer prefers another producer."""

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..plugin import Run

_ROUNDING = 2.0**-48


def least_prices(
    costs: Floats, consumers: Ints, producers: Ints, tolerance: float, run: Run
) -> Floats:
    """A price for each pair of a matching that is optimal to within `tolerance` a pair.

    A producer's price must rise until no other consumer gains by moving to it. That is a longest
    path problem, solved by correcting labels. Each rise goes on to those that were set by the
    risen price before any others, which saves most of the passes.
    """
    own = costs[consumers, producers]
    prices, scale = np.zeros(costs.shape[1]), float(np.abs(own).max())
    pair_of = np.full(costs.shape[1], -1)
    pair_of[producers] = np.arange(len(producers))
    setter = np.full(costs.shape[1], -1)
    stale = np.zeros(costs.shape[1], dtype=bool)
    stale[producers] = True
    for _ in range(len(producers) + 2):
        run.check()
        if not stale[producers].any():
            return prices[producers]
        slack = 2 * tolerance + _ROUNDING * max(scale, prices.max())
        for producer in _setters_first(setter, producers):
            if stale[producer]:
                stale[producer], pair = False, pair_of[producer]
                needed = (own[pair] + prices[producer] - slack) - costs[consumers[pair]]
                rising = (needed > prices).nonzero()[0]
                prices[rising], setter[rising], stale[rising] = needed[rising], producer, True
    raise SolverFailure("no prices support the assignment, so it is not optimal")


def _setters_first(setter: Ints, producers: Ints) -> list[int]:
    """The producers by their depth in the tree of who set whose price."""
    above = np.where(setter < 0, np.arange(len(setter)), setter)
    depth = (setter >= 0).astype(np.int64)
    for _ in range(len(setter).bit_length()):
        depth, above = depth + depth[above], above[above]
    order: list[int] = producers[np.argsort(depth[producers], kind="stable")].tolist()
    return order
