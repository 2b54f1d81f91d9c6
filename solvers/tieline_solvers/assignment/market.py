"""The market of HomChaudhuri and Kumar, made to end.

In each round every row bids for its cheapest column, by the margin over its second choice. The
dealer awards each column to its highest bid, and its price moves by step * (bidders - 1). With a
constant step that can cycle for ever, so here the step shrinks and the rounds are counted.
"""

import numpy as np

from ..model.fields import Floats, Ints
from ..plugin import Run
from .pool import NOBODY, Step

_LAST_STEP_SHARE = 5e-3
_CELLS_PER_BLOCK = 2**16


def paper_market(
    costs: Floats, step: float | None, rounds: int, run: Run
) -> tuple[Ints, Floats, list[Step]]:
    """Each row's column, the prices at which they were awarded, and the trace."""
    allowed = costs < np.inf
    choices = allowed.sum(axis=1)
    if step is None:
        spreads = costs.max(axis=1, where=allowed, initial=-np.inf) - costs.min(axis=1)
        step = float(spreads.mean()) / (10 + 2 * len(costs) ** 0.5) or 1.0
    rows, prices, steps = np.arange(len(costs)), np.zeros(costs.shape[1]), list[Step]()
    fewest_outbid, least_cost, best = len(costs), np.inf, (rows, prices)
    for _ in range(rounds):
        run.check()
        wanted, bids = _bids(costs, prices)
        by_bid = np.argsort(-bids, kind="stable")
        winners = by_bid[np.unique(wanted[by_bid], return_index=True)[1]]
        outbid = len(costs) - len(winners)
        steps.append(Step(step, len(costs), outbid))
        if outbid <= fewest_outbid:
            fewest_outbid, awarded = outbid, np.full(len(costs), NOBODY)
            awarded[winners] = wanted[winners]
            columns = _completed(costs, prices, awarded, choices)
            if (cost := costs[rows, columns].sum()) <= least_cost:
                least_cost, best = cost, (columns, prices - prices.min())
        if not outbid:
            break
        prices = prices + step * (np.bincount(wanted, minlength=len(prices)) - 1)
        if len(prices) > len(costs):
            # Some columns must stay unsold, and their prices would fall without end.
            prices = prices.clip(0)
        step *= _LAST_STEP_SHARE ** (1 / rounds)
    return *best, steps


def _bids(costs: Floats, prices: Floats) -> tuple[Ints, Floats]:
    wanted, bids = np.empty(len(costs), dtype=np.int64), np.empty(len(costs))
    height = max(_CELLS_PER_BLOCK // len(prices), 1)
    for start in range(0, len(costs), height):
        block = slice(start, start + height)
        total = costs[block] + prices
        wanted[block] = total.argmin(axis=1)
        chosen = (np.arange(len(total)), wanted[block])
        least = total[chosen]
        total[chosen] = np.inf
        bids[block] = total.min(axis=1) - least
    return wanted, bids


def _completed(costs: Floats, prices: Floats, awarded: Ints, choices: Ints) -> Ints:
    """The awards, with each outbid row given the cheapest column that is left.

    Rows with fewer choices go first, and may take an award from a row with more. A row can use
    every column that one with fewer choices can, so each then finds a column.
    """
    columns, asked = awarded.copy(), prices.copy()
    promised = np.zeros(len(prices))
    promised[awarded[awarded != NOBODY]] = np.inf
    for row in np.lexsort((awarded == NOBODY, choices)).tolist():
        if columns[row] == NOBODY or asked[columns[row]] == np.inf:
            total = costs[row] + asked
            unpromised = total + promised
            columns[row] = (unpromised if unpromised.min() < np.inf else total).argmin()
        asked[columns[row]] = np.inf
    return columns
