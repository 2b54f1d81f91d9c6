"""A linear or separable quadratic program that is solved again and again.

    minimise  linear . x + quadratic . x^2
    with      lower <= x <= upper,  row_lower <= M x <= row_upper

Linear programs go to HiGHS, which keeps its basis between solves. Quadratic ones go to PIQP,
because HiGHS's own QP solver stalls on large grids. At the very edge of what is feasible PIQP
stalls too, and HiGHS closes in on the optimum with tangents.
"""

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats
from ..plugin import Run
from .highs import Simplex
from .interior_point import FURTHER_TRIES, PRECISE, InteriorPoint
from .problem import Bounds, Matrix, Optimum
from .tangents import solve_by_tangents
from .tolerances import TOLERANCE_MW

# PIQP's further tries loosen each row by this much, which above that price would show in the money.
_LOOSENING_MW, _STEEPEST_PRICE = 1e-8, 1e5


class Program:
    """Rows can be added, and costs and bounds changed, without losing the basis."""

    def __init__(
        self, linear: Floats, quadratic: Floats | None, run: Run, *, is_flow: bool = False
    ) -> None:
        """`is_flow` says that the rows are the balances of a flow network's nodes."""
        self._run = run
        self._blocks: list[Matrix] = []
        self._simplex = Simplex(linear, self._blocks, run, is_flow)
        self._interior_point = InteriorPoint(linear, 0 * linear, self._blocks)
        self.set_costs(linear, quadratic)

    def set_costs(self, linear: Floats, quadratic: Floats | None = None) -> None:
        self._linear = linear
        self._quadratic = np.zeros(len(linear)) if quadratic is None else quadratic
        self._is_linear = not self._quadratic.any()
        # In a quadratic program the simplex method only decides whether any point is feasible.
        self._simplex.set_costs(linear if self._is_linear else np.zeros(len(linear)))
        self._interior_point.set_costs(linear, self._quadratic)

    def add_rows(self, rows: Matrix) -> None:
        self._blocks.append(rows)

    def solve(
        self, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> Optimum | None:
        """The optimum, or None when no point is feasible. A breakdown raises `SolverFailure`."""
        self._run.check()
        if (lower > upper).any() or (row_lower > row_upper).any():
            return None
        if not len(lower):
            fits = (row_lower <= TOLERANCE_MW).all() and (row_upper >= -TOLERANCE_MW).all()
            return Optimum(np.zeros(0), np.zeros(len(row_lower))) if fits else None
        bounds = Bounds(lower, upper, row_lower, row_upper)
        if self._is_linear:
            return self._simplex.solve(bounds)
        return self._interior_point.solve(bounds, PRECISE) or self._at_the_edge(bounds)

    def _at_the_edge(self, bounds: Bounds) -> Optimum | None:
        """An interior-point method proves nothing by failing, so the simplex method decides."""
        vertex = self._simplex.solve(bounds)
        if vertex is None:
            return None
        loose = self._loosened(bounds, vertex.x)
        for settings in FURTHER_TRIES:
            self._run.check()
            if optimum := self._interior_point.solve(loose, settings):
                if abs(optimum.row_prices).max() < _STEEPEST_PRICE:
                    return optimum
                break
        for each in (bounds, loose):
            costs = self._linear, self._quadratic
            if found := solve_by_tangents(*costs, self._blocks, each, self._run):
                return found
        if optimum is None:
            raise SolverFailure("the quadratic program is feasible, but no method converged on it")
        return optimum

    def _loosened(self, bounds: Bounds, x: Floats) -> Bounds:
        """The simplex method may call a point feasible that misses a bound by its tolerance."""
        reached = np.concatenate([block @ x for block in self._blocks])
        equal = bounds.row_lower == bounds.row_upper
        return Bounds(
            np.minimum(bounds.lower, x),
            np.maximum(bounds.upper, x),
            np.where(equal, reached, np.minimum(bounds.row_lower, reached) - _LOOSENING_MW),
            np.where(equal, reached, np.maximum(bounds.row_upper, reached) + _LOOSENING_MW),
        )
