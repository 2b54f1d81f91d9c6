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
from ..network.opf import OperatingPoint
from ..network.state import GridState
from ..optimize import Program
from ..optimize.tolerances import BINDING_MW
from ..plugin import Run

_NO_EFFECT = 1e-9


def with_least_prices(state: GridState, point: OperatingPoint, run: Run) -> OperatingPoint:
    network, supply, limits = state.network, state.inputs.supply, state.inputs.limits
    x, (lower, upper) = point.columns_mw, state.bounds()
    at_lower, at_upper = x < lower + BINDING_MW, x > upper - BINDING_MW
    marginal = ~(at_lower | at_upper)
    binding = np.flatnonzero(limits.excess_mw(point.flows_mw) > -BINDING_MW)
    islands = supply.islands
    # Marginal columns that are part of a simplex basis are independent, so counting is enough.
    if marginal.sum() == len(islands) + len(binding) and not supply.quadratic.any():
        return point
    if len(islands) == 1 and not len(binding) and marginal[: len(supply.owner)].any():
        return point

    # Prices have one lever per island and one per binding branch; marginal columns pin them.
    levers = np.hstack([network.island[:, None] == islands, network.shift_factors(binding).T])
    effects = supply.injections.T @ levers
    effects[abs(effects) < _NO_EFFECT] = 0
    pins = np.asarray(np.linalg.qr(effects[marginal], mode="r"))
    moves = null_space(pins, rcond=_NO_EFFECT) if pins.any() else np.eye(levers.shape[1])
    if not moves.size:
        return point

    margins = supply.injections.T @ point.prices - supply.marginal_costs(x)
    flows_mw = point.flows_mw[binding]
    move = moves @ _least_total(
        np.concatenate([margins[~marginal], point.branch_prices[binding]]),
        np.vstack([effects[~marginal] @ moves, moves[len(islands) :]]),
        np.concatenate([at_upper[~marginal], flows_mw < limits.flow_min_mw[binding] + BINDING_MW]),
        np.concatenate([at_lower[~marginal], flows_mw > limits.flow_max_mw[binding] - BINDING_MW]),
        run,
    )
    branch_prices = point.branch_prices.copy()
    branch_prices[binding] += move[len(islands) :]
    return replace(point, prices=point.prices + levers @ move, branch_prices=branch_prices)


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
