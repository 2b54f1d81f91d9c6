"""One period's prices by Newton's method.

At each node, supply at the node's price and purchases from peers add up to the load:

    supply(prices) + L prices / loss_price = load

This is the gradient of a convex function, so Newton steps with an exact line search converge. An
offer at one price is a step in `supply`. It is replaced by a ramp through its last output, and the
ramps are moved and steepened until they change nothing (the proximal point method). The first step
on new ramps assumes that the same offers move as on the last, which is mostly so.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..plugin import Run
from .offers import Offers

_MOST_STEPS = 1000
_FIRST_STEEPNESS, _LAST_STEEPNESS = 3.0, 1e5
# A node balances to this share of the largest load or supply, plus what rounded prices cause.
_BALANCE_TOLERANCE, _LEAST_SCALE_MW, _PRICE_ROUNDING = 1e-11, 1e-9, 2e-15
# An offer whose slope is below this share of its ramp's counts as a step.
_FLAT_SLOPE = 1e-3
_REGULARISATION = 1e-11
# The whole step is taken if the derivative there is below this share of the first descent.
_FULL_STEP_TOLERANCE = 1e-9


def node_prices(
    offers: Offers,
    node: Ints,
    load_mw: Floats,
    laplacian: Floats,
    start: tuple[float, Floats],
    run: Run,
) -> tuple[Floats, Floats]:
    """Prices per node and MW per offer, for one period's offers at their nodes.

    `laplacian` is already divided by the loss price. `start` is the lossless price and supply.
    """
    level, supply_mw = start
    # Prices are counted from the lossless one, as their small differences drive large trades.
    price, nodes = offers.price - level, len(load_mw)
    load_mw = load_mw + (supply_mw.sum() - load_mw.sum()) / nodes
    tolerance_mw = _BALANCE_TOLERANCE * max(
        np.abs(load_mw).max(), np.abs(supply_mw).max(), _LEAST_SCALE_MW
    )
    degree, prices = laplacian.diagonal(), np.zeros(nodes)
    steepness, anchor_mw = _FIRST_STEEPNESS, supply_mw
    assumed = None
    for _ in range(_MOST_STEPS):
        run.check()
        steepest = steepness * degree[node]
        flat = offers.slope * steepest < _FLAT_SLOPE
        ramp_slope = np.where(flat, 1 / steepest, 0.0)
        rate = 1 / (offers.slope + ramp_slope)
        wanted_mw = (prices[node] - price + ramp_slope * anchor_mw) * rate
        supply_mw = wanted_mw.clip(offers.low, offers.high)
        traded_mw = laplacian @ prices - load_mw
        if assumed is not None:
            excess_mw = (
                np.bincount(node, np.where(assumed, wanted_mw, supply_mw), nodes) + traded_mw
            )
            prices += _newton_step(laplacian, np.bincount(node, rate * assumed, nodes), excess_mw)
            assumed = None
            continue
        excess_mw = np.bincount(node, supply_mw, nodes) + traded_mw
        moving = (wanted_mw >= offers.low) & (wanted_mw <= offers.high) & (offers.low < offers.high)
        response = np.bincount(node, rate * moving, nodes)
        allowed_mw = tolerance_mw + _PRICE_ROUNDING * (degree + response) * np.abs(prices).max()
        if (np.abs(excess_mw) <= allowed_mw).all():
            if (np.abs(supply_mw - anchor_mw) * flat <= steepness * allowed_mw[node]).all():
                return prices + level, supply_mw
            steepness, anchor_mw = min(steepness * 30, _LAST_STEEPNESS), supply_mw
            assumed = moving if moving.any() else None
            continue
        if not moving.any() and abs(excess_mw.sum()) <= allowed_mw.sum():
            excess_mw -= excess_mw.sum() * degree / degree.sum()
        step = _newton_step(laplacian, response, excess_mw)
        spread = step - step[0]
        ramps = (wanted_mw - supply_mw, rate * step[node], step[node])
        range_mw = (offers.low - supply_mw, offers.high - supply_mw)
        prices += step * _line_search(
            step @ excess_mw, spread @ laplacian @ spread, ramps, range_mw
        )
    raise SolverFailure(f"Newton's method found no prices in {_MOST_STEPS} steps")


def _newton_step(laplacian: Floats, response: NDArray[Any], excess_mw: Floats) -> Floats:
    """The change in prices that removes the excess, if supply rises by `response` MW a unit."""
    hessian = laplacian.copy()
    # With every offer at a limit the price level is free, and the line search sets it.
    hessian.flat[:: len(response) + 1] += response + _REGULARISATION * laplacian.diagonal()
    factor = cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)
    return -np.asarray(cho_solve(factor, excess_mw, check_finite=False))


def _line_search(
    descent: float,
    curvature: float,
    ramps: tuple[Floats, Floats, Floats],
    range_mw: tuple[Floats, Floats],
) -> float:
    """The length, up to 1, at which a step stops helping. Its derivative is piecewise linear."""
    beyond_mw, change_mw, weight = ramps

    def derivative(length: float) -> float:
        moved_mw = np.minimum(np.maximum(beyond_mw + length * change_mw, range_mw[0]), range_mw[1])
        return float(descent + length * curvature + weight @ moved_mw)

    if derivative(1.0) <= -_FULL_STEP_TOLERANCE * descent or descent >= 0:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        kinks = np.concatenate([(end - beyond_mw) / change_mw for end in range_mw])
    lengths = [0.0, *np.sort(kinks[(kinks > 0) & (kinks < 1)]).tolist(), 1.0]
    after = bisect_left(lengths, 0.0, lo=1, key=derivative)
    short, long = lengths[after - 1], lengths[after]
    below, above = derivative(short), derivative(long)
    return short + (long - short) * below / (below - above)
