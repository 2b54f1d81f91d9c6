"""Each market's least cost if its generators and loads were at one bus."""

import functools
from bisect import bisect_left

import numpy as np

from ..model.fields import Floats
from ..model.reservation import MW_DECIMALS
from ..optimize.tolerances import NEGLIGIBLE_MW
from .state import GridState

_MOST_KEPT = 1000


def merit_order(
    linear: Floats, quadratic: Floats, lower: Floats, upper: Floats, needed_mw: float
) -> Floats | None:
    """The cheapest outputs that add up to what is needed, or None if there are none.

    As the price rises, each output leaves its lower bound at one step and meets its upper bound at
    another. Between two steps all outputs move along straight lines.
    """
    spare_mw, count = needed_mw - lower.sum(), len(lower)
    if min(spare_mw, upper.sum() - needed_mw) < -NEGLIGIBLE_MW or (lower > upper).any():
        return None
    upper = np.minimum(upper, lower + max(spare_mw, 0.0))
    prices = np.concatenate([linear + 2 * quadratic * lower, linear + 2 * quadratic * upper])
    order = prices.argsort(kind="stable")
    full_at, starts_at = order.argsort()[count:], prices[:count]
    span = prices[count:] - starts_at
    mw_per_price = (upper - lower) / np.where(span > 0, span, np.inf)

    def outputs_mw(step: int) -> Floats:
        rising_mw = lower + np.maximum(prices[order[step]] - starts_at, 0.0) * mw_per_price
        return np.where(full_at <= step, upper, rising_mw)

    step = bisect_left(range(2 * count), needed_mw, key=lambda step: outputs_mw(step).sum())
    if step in (0, 2 * count):
        return upper if step else lower
    short, enough = outputs_mw(step - 1), outputs_mw(step)
    share = (needed_mw - short.sum()) / (enough.sum() - short.sum())
    return np.asarray(short + share * (enough - short))


class CopperPlates:
    """A trade changes the plates of few markets, so the latest are kept."""

    def __init__(self) -> None:
        @functools.lru_cache(_MOST_KEPT)
        def outputs_mw(offers: bytes, count: int, needed_mw: float) -> Floats | None:
            linear, quadratic, lower, upper = np.frombuffer(offers).reshape(4, count)
            return merit_order(linear, quadratic, lower, upper, needed_mw)

        self._outputs_mw = outputs_mw

    def costs_per_hour(self, state: GridState) -> Floats | None:
        """None if some market's generators cannot meet its load and its net export."""
        network, supply = state.network, state.inputs.supply
        needed_mw = np.bincount(network.bus_market, state.drawn_mw()).astype(float)
        needed_mw += state.exports_mw() if state.inputs.net_exports_mw else 0.0
        offers = np.array([supply.linear, supply.quadratic, *state.bounds()])
        x, home = np.zeros(len(supply.linear)), supply.columns.market[: len(supply.owner)]
        for market, mw in enumerate(needed_mw.round(MW_DECIMALS).tolist()):
            (own,) = (home == market).nonzero()
            if (found := self._outputs_mw(offers[:, own].tobytes(), len(own), mw)) is None:
                return None
            x[own] = found
        return supply.market_costs_per_hour(x)
