"""Chooses nodal prices where the optimum leaves them open.

When load exactly fills the generators or a branch, any price above some level supports the
dispatch, and a solver returns whichever it meets. These prices are charged, so they must come
from the bids: of all that are valid, take those with the least total of shadow prices.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import null_space

from ..errors import SolverFailure
from ..model.fields import Floats
from ..optimize import Program
from ..optimize.tolerances import BINDING_MW
from ..plugin import Run
from .opf import OperatingPoint
from .state import GridState

_NO_EFFECT = 1e-9


def with_least_prices(state: GridState, point: OperatingPoint, run: Run) -> OperatingPoint:
    network, supply, limits = state.network, state.inputs.supply, state.inputs.limits
    x, (lower, upper) = point.columns_mw, state.bounds()
    at_lower, at_upper = x < lower + BINDING_MW, x > upper - BINDING_MW
    marginal = ~(at_lower | at_upper)
    (binding, limit_prices), islands, schedule = (
        point.binding(limits),
        supply.islands,
        state.schedule(),
    )
    to_markets = schedule.to_markets if schedule else np.zeros((len(network.markets), 0))
    balances = len(islands) + to_markets.shape[1]
    # Marginal columns that are part of a simplex basis are independent, so counting is enough.
    if marginal.sum() == balances + binding.size and not supply.quadratic.any():
        return point
    if balances == 1 and not binding.size and marginal[: len(supply.owner)].any():
        return point

    # Prices have a lever per island, schedule and binding flow; marginal columns pin them.
    in_island = network.island[:, None] == islands
    levers = np.hstack(
        [in_island, to_markets[network.bus_market], binding.shift_factors(network).T]
    )
    effects, exports = supply.injections.T @ levers, supply.columns.exports
    effects[:, len(islands) : balances] -= exports.T @ to_markets
    effects[abs(effects) < _NO_EFFECT] = 0
    pins = np.asarray(np.linalg.qr(effects[marginal], mode="r"))
    moves = null_space(pins, rcond=_NO_EFFECT) if pins.any() else np.eye(levers.shape[1])
    if not moves.size:
        return point

    margins = supply.injections.T @ point.prices - supply.marginal_costs(x)
    margins -= exports.T @ point.market_prices
    flows_mw, (low_mw, high_mw) = binding.flows_mw(point.flows_mw), limits.range_of(binding)
    move = moves @ _least_total(
        np.concatenate([margins[~marginal], limit_prices]),
        np.vstack([effects[~marginal] @ moves, moves[balances:]]),
        np.concatenate([at_upper[~marginal], flows_mw < low_mw + BINDING_MW]),
        np.concatenate([at_lower[~marginal], flows_mw > high_mw - BINDING_MW]),
        run,
    )
    return replace(
        point,
        prices=point.prices + levers @ move,
        market_prices=point.market_prices + to_markets @ move[len(islands) : balances],
        monitored=binding,
        limit_prices=limit_prices + move[balances:],
    )


def _least_total(
    shadows: Floats,
    slopes: Floats,
    may_be_positive: NDArray[np.bool_],
    may_be_negative: NDArray[np.bool_],
    run: Run,
) -> Floats:
    """The steps that minimise the sum of |shadows + slopes @ steps|, each keeping its sign."""
    slopes = np.where(abs(slopes) < _NO_EFFECT, 0.0, slopes)
    moved = slopes.any(axis=1)
    steps, count = slopes.shape[1], int(moved.sum())
    if not count:
        return np.zeros(steps)
    program = Program(np.concatenate([np.zeros(steps), np.ones(2 * count)]), None, run)
    parts = sparse.eye_array(count)
    program.add_rows(sparse.hstack([sparse.csr_array(-slopes[moved]), parts, -parts], format="csr"))
    # The solver's own noise may have the wrong sign; allowing that much keeps its prices feasible.
    above = np.where(may_be_positive, np.inf, shadows.clip(0))[moved]
    below = np.where(may_be_negative, np.inf, (-shadows).clip(0))[moved]
    optimum = program.solve(
        np.concatenate([np.full(steps, -np.inf), np.zeros(2 * count)]),
        np.concatenate([np.full(steps, np.inf), above, below]),
        shadows[moved],
        shadows[moved],
    )
    if optimum is None:
        raise SolverFailure("HiGHS found no prices, though the dispatch has some")
    return optimum.x[:steps]
