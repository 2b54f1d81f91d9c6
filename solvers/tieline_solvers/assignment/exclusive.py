"""One consumer per producer: turns a period's offers into a matching problem, and back.

Each method gets a matrix in which every row can have a column of its own. The rows are the
smaller side. For each row that must go without, there is one more column at no cost, so that
as many are served as possible, with no penalty to swamp the real costs.
"""

from typing import Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.fields import Floats, Ints
from ..plugin import Run
from .auction import Auction
from .market import paper_market
from .pool import NOBODY, Award, Pool, PoolPeriod, Step
from .prices import least_prices

Method = Literal["exact", "auction", "market"]
# Prices above so many times the costs would round the costs' last digits away.
_DEAREST_GUESS = 4


class Matcher:
    """Solves the periods of one pool, and starts each from the prices of the last."""

    def __init__(
        self, pool: Pool, method: Method, price_step: float | None, rounds: int, run: Run
    ) -> None:
        self._method, self._price_step, self._rounds, self._run = method, price_step, rounds, run
        self._last_prices = (np.zeros(len(pool.producers)), np.zeros(len(pool.consumers)))
        self._last_price_per_mw = np.zeros(len(pool.producers))

    def award(self, offers: PoolPeriod) -> Award:
        costs = offers.costs()
        flipped = costs.shape[0] > costs.shape[1]
        matrix = np.ascontiguousarray(costs.T) if flipped else costs
        width = matrix.shape[1]
        if left_out := len(matrix) - most_served(offers.demand_mw, offers.capacity_mw):
            matrix = np.pad(matrix, ((0, 0), (0, left_out)))

        steps: list[Step] = []
        guess = self._last_price_per_mw[offers.producers] * offers.demand_mw.mean()
        excess_cost = tolerance = 0.0
        if self._method == "auction":
            last, names = (
                self._last_prices[flipped],
                (offers.producers, offers.consumers)[flipped],
            )
            auction = Auction(matrix, np.pad(last[names], (0, left_out)), self._run)
            columns, steps = auction.close(), auction.steps
            last[names], tolerance = auction.prices[:width], steps[-1].size
        else:
            columns = _cheapest_columns(matrix, None if flipped or left_out else guess)
            self._run.check()
        rows = np.arange(len(matrix))
        if self._method == "market":
            least = matrix[rows, columns].sum()
            columns, posted, steps = paper_market(matrix, self._price_step, self._rounds, self._run)
            excess_cost = max(float(matrix[rows, columns].sum() - least), 0.0)

        rows, columns = rows[columns < width], columns[columns < width]
        consumers, producers = (columns, rows) if flipped else (rows, columns)
        producer, prices = np.full(len(costs), NOBODY), np.zeros(len(costs))
        producer[consumers] = producers
        if self._method != "market":
            prices[consumers] = least_prices(
                costs, consumers, producers, tolerance, self._run, guess
            )
            self._last_price_per_mw[offers.producers[producers]] = (
                prices[consumers] / offers.demand_mw.mean()
            )
        elif flipped:
            # The producers were the bidders, so a price is what one saves over the worst off.
            paid = matrix[rows, columns] + posted[columns]
            prices[consumers] = paid.max() - paid
        else:
            prices[consumers] = posted[columns]
        return Award(producer, prices, excess_cost + tolerance * len(matrix), steps=steps)


def _cheapest_columns(matrix: Floats, prices: Floats | None) -> Ints:
    """Each row's column. `prices`, one for each column, only speed the search."""
    # If every column is taken, prices add the same to each matching. Good ones leave few rows
    # wanting the same column, which makes the search several times shorter.
    if prices is not None and len(matrix) == len(prices) and prices.any():
        chosen = linear_sum_assignment(matrix + prices)
        if prices.max() <= _DEAREST_GUESS * np.abs(matrix[chosen]).max():
            return np.asarray(chosen[1])
    return np.asarray(linear_sum_assignment(matrix)[1])


def most_served(demand_mw: Floats, capacity_mw: Floats) -> int:
    """Hall's theorem: the k largest consumers share the producers that cover the kth."""
    falling = np.sort(demand_mw)[::-1]
    able: Ints = len(capacity_mw) - np.searchsorted(np.sort(capacity_mw), falling)
    return len(demand_mw) - int((np.arange(1, len(demand_mw) + 1) - able).max(initial=0))
