"""Finds the optimum of a quadratic program with few rows, from that of a program much like it.

Each variable and each row is either held at a bound or free. Given that choice the optimum takes
one small linear solve. The method walks from the old optimum towards that point; where a free
value meets its bound, or a held one's price changes sign, the choice changes and the walk turns.

A linear cost is given a slight curve around the present point, so variables whose costs tie share
each change. The curve is centred afresh until the true conditions of an optimum hold.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from ..model.fields import Floats
from .problem import Bounds, Optimum

_SLIGHT_CURVE = 1e-7
# In MW and in money per MWh: how well the answer must meet the conditions of an optimum.
_RESIDUAL = 1e-9
# An interior point's prices are never quite zero.
_LEAST_PRICE = 1e-7
_MOST_TURNS = 25
_FAR = 1e12


def optimum_near(
    start: Optimum, linear: Floats, quadratic: Floats, rows: Floats, bounds: Bounds
) -> Optimum | None:
    """None if it is not near, which proves nothing. Rows may have been added since `start`.

    Of several optima it finds one close to `start`.
    """
    if len(start.x) != len(linear) or len(start.row_prices) > len(rows):
        return None
    row_prices = np.zeros(len(rows))
    row_prices[: len(start.row_prices)] = start.row_prices
    return _Walk(linear, quadratic, rows, bounds).optimum_from(start.x, row_prices)


class _Walk:
    """Its arrays hold the variables and then the rows."""

    def __init__(self, linear: Floats, quadratic: Floats, rows: Floats, bounds: Bounds) -> None:
        self._linear, self._quadratic, self._rows = linear, quadratic, rows
        self._give = 0.5 / np.maximum(quadratic, _SLIGHT_CURVE)
        """How far a free variable moves for each unit of price."""
        self._low = np.maximum(np.concatenate([bounds.lower, bounds.row_lower]), -_FAR)
        self._high = np.minimum(np.concatenate([bounds.upper, bounds.row_upper]), _FAR)
        self._is_fixed = self._low == self._high

    def optimum_from(self, x: Floats, row_prices: Floats) -> Optimum | None:
        if (self._low > self._high).any():
            return None
        count = len(x)
        prices = self._prices(x, row_prices)
        held = np.array([(prices > _LEAST_PRICE) | self._is_fixed, prices < -_LEAST_PRICE])
        held[1] &= ~self._is_fixed
        margins = abs(self._margins(held, np.concatenate([x, self._rows @ x]), prices))
        for _ in range(_MOST_TURNS):
            is_held, bound = held[0] | held[1], np.where(held[0], self._low, self._high)
            if (found := self._stationary(is_held, bound, x, row_prices)) is None:
                return None
            values, prices = found
            ahead = self._margins(held, values, prices)
            if ahead.min() < -_RESIDUAL:
                blocked = ahead < -_RESIDUAL
                reach = margins[blocked] / (margins[blocked] - ahead[blocked])
                blocked[blocked] = reach <= reach.min() * (1 + _RESIDUAL)
                held ^= blocked
                margins = np.maximum(margins + reach.min() * (ahead - margins), 0.0)
                continue
            x, row_prices, margins = values[:count], prices[count:], np.maximum(ahead, 0.0)
            missed = abs(self._prices(x, row_prices) - prices) + abs(values - bound) * is_held
            if missed.max() <= _RESIDUAL:
                return Optimum(x.clip(self._low[:count], self._high[:count]), row_prices)
        return None

    def _prices(self, x: Floats, row_prices: Floats) -> Floats:
        """The rise in cost per unit rise of each value."""
        own = self._linear + 2 * self._quadratic * x - row_prices @ self._rows
        return np.concatenate([own, row_prices])

    def _margins(self, held: NDArray[np.bool_], values: Floats, prices: Floats) -> Floats:
        """For lower and upper bounds: the price of one that is held, the distance to any other."""
        margins = np.where(held, [prices, -prices], [values - self._low, self._high - values])
        margins[:, self._is_fixed] = _FAR
        return margins

    def _stationary(
        self, is_held: NDArray[np.bool_], bound: Floats, x: Floats, row_prices: Floats
    ) -> tuple[Floats, Floats] | None:
        """Values and prices where all that is free has no price; None if held rows conflict."""
        count = len(x)
        at_bound, active = is_held[:count], is_held[count:]
        prices, rows = self._prices(x, row_prices * active), self._rows[active]
        give = self._give * ~at_bound
        moved = np.where(at_bound, bound[:count], x - give * prices[:count])
        if len(rows):
            _, rise, failed = dposv((rows * give) @ rows.T, bound[count:][active] - rows @ moved)
            if failed or not abs(rise).max() < _FAR:
                return None
            prices[count:][active] += rise
            prices[:count] -= (pull := rise @ rows)
            moved += give * pull
        prices[:count] += (moved - x) / self._give
        return np.concatenate([moved, self._rows @ moved]), prices * is_held
