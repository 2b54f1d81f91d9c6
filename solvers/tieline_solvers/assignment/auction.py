"""Bertsekas's auction with a shrinking least increment, for rows that each need one column.

A row bids for its cheapest column, up to the cost of its second choice plus the increment. When
all rows hold a column, the total is within one increment a row of the optimum. The last
increment is near the precision of a float.
"""

import math
from collections import deque

import numpy as np

from ..model.fields import Floats, Ints
from ..plugin import Run
from .pool import NOBODY, Step

_SHRINK = 6
_PRECISION = 2.0**-46
_BIDS_PER_CHECK = 1024


class Auction:
    def __init__(self, costs: Floats, prices: Floats, run: Run) -> None:
        self._costs, self._run = costs, run
        self.steps: list[Step] = []
        lowest, highest = costs.min(), costs.max(where=costs < np.inf, initial=-np.inf)
        self._span = float(highest - lowest) or 1.0
        # Prices from a far dearer period would take countless small bids to catch up with.
        self.prices = (prices - prices.min()).clip(max=self._span)
        self._column = np.full(len(costs), NOBODY)
        self._holder = np.full(costs.shape[1], NOBODY)

    def close(self) -> Ints:
        """Each row's column."""
        # Prices from an earlier period have made the coarsest moves already.
        increment = self._span / _SHRINK ** (2 if self.prices.any() else 1)
        increment = max(increment, _PRECISION * float(np.abs(self._costs.min(axis=1)).max()))
        while True:
            bids = self._bid(increment)
            self.steps.append(Step(increment, bids, bids - len(self._costs)))
            self._lower_unsold(increment)
            held = self._costs[np.arange(len(self._costs)), self._column]
            finest = _PRECISION * float(max(np.abs(held).max(), self.prices.max(), 1))
            if increment <= 2 * finest:
                return self._column
            increment = max(increment / _SHRINK, finest)

    def _bid(self, increment: float) -> int:
        costs, prices, holder = self._costs, self.prices, self._holder
        holder[:] = NOBODY
        waiting, bids, total = deque(range(len(costs))), 0, np.empty(len(prices))
        while waiting:
            if not bids % _BIDS_PER_CHECK:
                self._run.check()
            bids += 1
            row = waiting.popleft()
            np.add(costs[row], prices, out=total)
            best = total.argmin()
            least, total[best] = total[best], np.inf
            # With no second choice, any rise will do.
            margin = total[total.argmin()] - least
            raised = prices[best] + (margin if margin < math.inf else 0) + increment
            prices[best] = max(raised, math.nextafter(prices[best], math.inf))
            if holder[best] != NOBODY:
                waiting.append(holder[best])
            holder[best], self._column[row] = row, best
        return bids

    def _lower_unsold(self, increment: float) -> None:
        """Columns left over undercut the rest, until none is dearer than the cheapest one held."""
        costs, prices, column = self._costs, self.prices, self._column
        floor = prices[column].min()
        paid = costs[np.arange(len(costs)), column] + prices[column]
        unsold = np.flatnonzero((self._holder == NOBODY) & (prices > floor)).tolist()
        offers = 0
        while unsold:
            if not (offers := offers + 1) % _BIDS_PER_CHECK:
                self._run.check()
            spare = unsold.pop()
            reserve_price = paid - costs[:, spare]
            row = reserve_price.argmax()
            if reserve_price[row] - increment <= floor:
                prices[spare] = floor
                continue
            reserve_price[row] = -np.inf
            prices[spare] = max(floor, reserve_price.max() - increment)
            paid[row] = costs[row, spare] + prices[spare]
            if prices[column[row]] > floor:
                unsold.append(column[row])
            column[row] = spare
        self.prices = (prices - floor).clip(0)
