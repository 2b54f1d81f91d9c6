"""The lowest prices at which no consumer prefers another producer."""

import numpy as np
from numpy.typing import NDArray

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..plugin import Run

_ROUNDING = 2.0**-48
_MOST_MOVES_EACH, _TRIES = 30, 4


def least_prices(
    costs: Floats, consumers: Ints, producers: Ints, tolerance: float, run: Run, guess: Floats
) -> Floats:
    """A price for each pair of a matching that is optimal to within `tolerance` a pair.

    A producer's price must rise until no other consumer gains by moving to it. That is a longest
    path problem, solved by correcting labels. Each rise goes on to those that were set by the
    risen price before any others, which saves most of the passes. `guess` has a price for each
    producer, and only speeds the search.
    """
    own = costs[consumers, producers]
    prices, scale = np.zeros(costs.shape[1]), float(np.abs(own).max())
    pair_of = np.full(costs.shape[1], -1)
    pair_of[producers] = np.arange(len(producers))
    setter = np.full(costs.shape[1], -1)
    stale = np.zeros(costs.shape[1], dtype=bool)
    stale[producers] = True
    if guess.any():
        likely = _LikelyMoves(costs, consumers, producers, 2 * tolerance + _ROUNDING * scale)
        prices, setter, stale[producers] = likely.prices(guess)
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


class _LikelyMoves:
    """Prices from the few moves that tempt each consumer. Fewer moves give no higher price."""

    def __init__(self, costs: Floats, consumers: Ints, producers: Ints, slack: float) -> None:
        self._costs, self._consumers, self._producers = costs, consumers, producers
        self._own, self._slack = costs[consumers, producers], slack
        self._home = np.zeros(len(costs), dtype=np.int64)
        self._home[consumers] = producers

    def prices(self, guess: Floats) -> tuple[Floats, Ints, NDArray[np.bool_]]:
        """The prices, who sets each, and the pairs whose consumer would still move."""
        prices, setter = np.zeros(len(guess)), np.full(len(guess), -1)
        offered, moves = self._costs + guess, np.zeros(0, dtype=np.int64)
        paid, regret = self._regret(offered, guess)
        # A move tempts if it loses less than the guess is seen to be off.
        bar, margin = np.full(len(offered), -np.inf), regret.max()
        for _ in range(_TRIES):
            bar[self._consumers] = paid + margin
            tempting = np.flatnonzero(offered < bar[:, None])
            if len(tempting) <= _MOST_MOVES_EACH * len(paid):
                moves = np.concatenate([moves, tempting])
                self._raise_prices(moves, prices, setter)
            paid, regret = self._regret(np.add(self._costs, prices, out=offered), prices)
            would_move = regret > self._slack + 2 * _ROUNDING * prices.max()
            if not would_move.any() or not len(moves):
                break
        return prices, setter, would_move

    def _regret(self, offered: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """What each pair's consumer pays, and what it could save."""
        paid = self._own + prices[self._producers]
        return paid, paid - offered.min(axis=1)[self._consumers]

    def _raise_prices(self, moves: Ints, prices: Floats, setter: Ints) -> None:
        mover, target = np.divmod(moves, len(prices))
        source = self._home[mover]
        gain = self._costs[mover, source] - self._costs[mover, target] - self._slack
        for _ in self._producers:
            needed = prices[source] + gain
            rising = np.flatnonzero(needed > prices[target] + _ROUNDING * prices.max())
            if not len(rising):
                return
            np.maximum.at(prices, target[rising], needed[rising])
            rising = rising[needed[rising] == prices[target[rising]]]
            setter[target[rising]] = source[rising]


def _setters_first(setter: Ints, producers: Ints) -> list[int]:
    """The producers by their depth in the tree of who set whose price."""
    above = np.where(setter < 0, np.arange(len(setter)), setter)
    depth = (setter >= 0).astype(np.int64)
    for _ in range(len(setter).bit_length()):
        depth, above = depth + depth[above], above[above]
    order: list[int] = producers[np.argsort(depth[producers], kind="stable")].tolist()
    return order
