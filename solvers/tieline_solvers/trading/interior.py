"""An interior-point method for the horizon of a large feeder with batteries.

    minimise  linear . x + quadratic . x^2 + delivery
    with      A x + K prices = b,   low <= x <= high

K is the feeder's Laplacian over the loss price, dense within each period. A general sparse solver
takes minutes over that. Here the rows go period by period, so each Newton system is block
tridiagonal and LAPACK factors it. The steps are Mehrotra's predictor and corrector.
"""

import numpy as np
from scipy import linalg, sparse

from ..model.fields import Floats
from ..optimize import Optimum
from ..plugin import Run
from .horizon import HorizonProgram
from .island import Island

_MOST_STEPS = 80
# Converged: the rows' residual per unit, and the dual residual and gap per typical price.
_RESIDUAL, _GAP = 1e-9, 1e-12
_LEAST_TARGET = 1e-13
_STEP_TO_BOUNDARY = 0.995
# These keep the normal equations within what doubles can resolve.
_REGULARISATION, _DIAGONAL_SHIFT = 1e-9, 1e-14


class _Periods:
    """The rows by period: its nodes, merged into one if delivery is free, then its batteries."""

    def __init__(self, island: Island, batteries: int) -> None:
        loss_price, feeder = island.terms.loss_price, island.terms.feeder
        nodes, lossy = len(feeder.members), loss_price > 0
        self._laplacian, self._batteries = feeder.laplacian / island.unit_mw, batteries
        self._loss_price, self._nodes = loss_price, nodes
        sizes = np.where(lossy, nodes, 1) + batteries
        ends = sizes.cumsum()
        self._spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        balances = ends - sizes + np.outer(np.arange(nodes), lossy)
        rows = np.concatenate([balances, ends + np.arange(-batteries, 0)[:, None]]).ravel()
        self.gather = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        self._lossy_rows = balances[:, lossy]
        self._factors: list[tuple[Floats, Floats]] = []

    def purchases(self, prices: Floats) -> Floats:
        """K times the prices."""
        at, bought = prices[self._lossy_rows], np.zeros(len(prices))
        bought[self._lossy_rows] = self._laplacian @ (at - at[0])
        bought[self._lossy_rows] /= self._loss_price[self._loss_price > 0]
        return bought

    def factor(self, normal: sparse.csr_array) -> None:
        """Cholesky factors of `normal` + K. Only a battery's own rows link two periods."""
        self._factors, last = [], slice(-self._batteries, None)
        link = np.zeros((self._batteries, self._batteries))
        for span, loss_price in zip(self._spans, self._loss_price, strict=True):
            block = normal[span, span].toarray()
            if loss_price:
                block[: self._nodes, : self._nodes] += self._laplacian / loss_price
            block.flat[:: len(block) + 1] += _DIAGONAL_SHIFT * block.diagonal() + _DIAGONAL_SHIFT
            if self._factors:
                rows = np.arange(-self._batteries, 0)
                coupling = np.diag(normal[span.start + rows, span.stop + rows])
                link = _forward(self._factors[-1][0][last, last], coupling)
                block[last, last] -= link.T @ link
            self._factors.append((linalg.cholesky(block, lower=True, check_finite=False), link))

    def solve(self, right: Floats) -> Floats:
        found, last = right.copy(), slice(-self._batteries, None)
        steps, carried = list(zip(self._spans, self._factors, strict=True)), right[last] * 0
        for span, (lower, link) in steps:
            found[span][last] -= link.T @ carried
            found[span] = _forward(lower, found[span])
            carried = found[span][last]
        carried = carried * 0
        for span, (lower, link) in reversed(steps):
            found[span][last] -= carried
            found[span] = _forward(lower, found[span], trans="T")
            carried = link @ found[span][last]
        return found


def _forward(lower: Floats, right: Floats, trans: str = "N") -> Floats:
    return np.asarray(linalg.solve_triangular(lower, right, trans, lower=True, check_finite=False))


def interior_optimum(
    island: Island, horizon: HorizonProgram, directions: Floats, run: Run
) -> Optimum | None:
    """For a program with no added columns. None if rounding keeps it from converging."""
    low, high, demand, _ = horizon.bounds(directions)
    periods, free = _Periods(island, len(horizon.batteries)), low < high
    matrix = sparse.csr_array((periods.gather @ horizon.matrix)[:, free])
    right = periods.gather @ (demand - horizon.matrix @ low)
    curvature = 2 * horizon.quadratic[free]
    linear = horizon.linear[free] + curvature * low[free]
    scale = float(np.abs(linear).mean()) or 1.0
    # Row 0 holds the distance from the low bound and its multiplier, row 1 those of the high one.
    slack = np.tile((high - low)[free] / 2, (2, 1))
    dual, side = np.full(slack.shape, scale), np.array([[1.0], [-1.0]])
    prices, bought = np.zeros((2, len(right)))
    for _ in range(_MOST_STEPS):
        run.check()
        residual = right - matrix @ slack[0] - bought
        reduced_cost = linear + curvature * slack[0] - matrix.T @ prices
        error, gap = np.abs(reduced_cost - dual[0] + dual[1]).max(), np.mean(slack * dual)
        if np.abs(residual).max() < _RESIDUAL and error < _RESIDUAL * scale and gap < _GAP * scale:
            low[free] += np.minimum(slack[0], (high - low)[free])
            return Optimum(low, periods.gather.T @ prices)
        scaling = 1 / (curvature + (dual / slack).sum(axis=0) + _REGULARISATION * scale)
        try:
            periods.factor(sparse.csr_array(matrix @ sparse.diags_array(scaling) @ matrix.T))
        except linalg.LinAlgError:
            return None
        target = np.zeros(slack.shape)
        for corrector in (False, True):
            centring = scaling * ((side * target / slack).sum(axis=0) - reduced_cost)
            price_step = periods.solve(residual - matrix @ centring)
            slack_step = side * (centring + scaling * (matrix.T @ price_step))
            dual_step = (target - dual * slack_step) / slack - dual
            length = 1 / max(
                1.0,
                (-slack_step / slack).max() / _STEP_TO_BOUNDARY,
                (-dual_step / dual).max() / _STEP_TO_BOUNDARY,
            )
            if not corrector:
                reached = np.mean((slack + length * slack_step) * (dual + length * dual_step))
                target = (
                    max((reached / gap) ** 3 * gap, _LEAST_TARGET * scale) - slack_step * dual_step
                )
        slack, dual = slack + length * slack_step, dual + length * dual_step
        prices, bought = (
            prices + length * price_step,
            bought + length * periods.purchases(price_step),
        )
    return None
