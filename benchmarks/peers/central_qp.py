"""Trading in one market with no batteries, as one quadratic program in Clarabel."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from tests.solvers.trading_reference import layout, loss_prices, profile

from ..harness import Work
from .programs import Program, on_clarabel


def _offers(party: dict[str, Any], periods: int) -> tuple[list[tuple[Any, ...]], float]:
    """Linear and quadratic cost and both bounds of each piece of a generator; its fixed cost."""
    cost, most = party.get("cost", {}), profile(party.get("capacity_mw", 0), periods)
    if "points" not in cost:
        least = np.minimum(party.get("min_mw", 0), most)
        piece = (cost.get("linear", 0), cost.get("quadratic", 0), least, most)
        return [piece], cost.get("fixed", 0)
    points = cost["points"]
    ends = [mw for mw, _ in points[1:-1]] + [np.inf]
    pieces = [
        ((high - low) / (next_mw - mw), 0, 0, (np.minimum(most, end) - mw).clip(0))
        for ((mw, low), (next_mw, high)), end in zip(pairwise(points), ends, strict=True)
    ]
    return pieces, points[0][1]


def _cost(case: dict[str, Any]) -> float:
    (market,), periods = case["markets"], case["horizon"]["periods"]
    parties, resistance, _ = layout(case, market)
    owners, offers, fixed = [], [], 0.0
    for number, party in enumerate(parties):
        pieces, standing = _offers(party, periods)
        pieces += [(market["tariff"], 0, 0, np.inf), (market["feed_in_tariff"], 0, -np.inf, 0)]
        owners += [number] * len(pieces)
        offers += [[profile(value, periods) for value in piece] for piece in pieces]
        fixed += standing * periods
    one = sparse.eye_array(len(parties), format="csc")
    buyers, sellers = np.triu_indices(len(parties), 1)
    delivery = np.outer(resistance[buyers, sellers], loss_prices(market, periods))
    none = np.zeros_like(delivery)
    trades = (none, delivery, none - np.inf, none + np.inf)
    own = np.array(offers).swapaxes(0, 1)
    columns = [np.vstack(parts).T.ravel() for parts in zip(own, trades, strict=True)]
    balances = sparse.hstack([one[:, owners], one[:, buyers] - one[:, sellers]])
    demand_mw = np.array([profile(party["demand_mw"], periods) for party in parties]).T.ravel()
    rows = sparse.block_diag([balances] * periods)
    return on_clarabel(Program(*columns, rows, demand_mw, demand_mw)) + fixed


def trading(case: dict[str, Any]) -> Work:
    """With one variable, of either sign, for each pair of microgrids."""
    return Work(lambda: _cost(case))
