"""A linear or separable quadratic program that is solved again and again.

    minimise  linear . x + quadratic . x^2
    with      lower <= x <= upper,  row_lower <= M x <= row_upper

Linear programs go to HiGHS, which keeps its basis between solves. Quadratic ones go to PIQP,
because HiGHS's own QP solver stalls on large grids. At the very edge of what is feasible PIQP
stalls too, and HiGHS closes in on the optimum with tangents.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import piqp
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats
from ..plugin import Run
from .highs import failure, load_rows, new_highs

TOLERANCE_MW = 1e-6
_MOST_DENSE_COLUMNS = 60
_STATUS = highspy.HighsModelStatus

_Settings = dict[str, float]
# A trade's cost is the difference of two optima, so each needs more digits than usual.
_FIRST_TRY: _Settings = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-12,
    "eps_duality_gap_rel": 1e-12,
    "max_iter": 80,
}
# PIQP can stall just short of them where many costs nearly tie; other starts usually get through.
_CAREFUL: _Settings = {
    "eps_abs": 1e-7,
    "eps_rel": 1e-10,
    "eps_duality_gap_rel": 1e-10,
    "max_iter": 200,
}
_FURTHER_TRIES: tuple[_Settings, ...] = (
    _CAREFUL | {"rho_init": 1e-9, "delta_init": 1e-8, "reg_lower_limit": 1e-12},
    _CAREFUL | {"rho_init": 1e-10},
    _CAREFUL | {"preconditioner_scale_cost": True, "iterative_refinement_always_enabled": True},
    _CAREFUL | {"eps_abs": 1e-6, "eps_duality_gap_rel": 1e-7, "max_iter": 1000},
)
# Those tries loosen each row by 1e-8 MW, which above this price would show in the money.
_STEEPEST_PRICE = 1e5
_TANGENT_GAP = 1e-8
_MOST_TANGENT_ROUNDS = 200


@dataclass(frozen=True)
class Optimum:
    x: Floats
    row_prices: Floats
    """The rise in cost per unit rise of each row's bounds."""


class Program:
    def __init__(self, linear: Floats, quadratic: Floats | None, run: Run) -> None:
        self._linear = linear
        self._quadratic = quadratic if quadratic is not None and quadratic.any() else None
        self._run = run
        self._blocks: list[Any] = []
        self._highs: Any = None
        self._blocks_in_highs = 0
        self._piqp: dict[bytes, Any] = {}

    def add_rows(self, rows: Floats | sparse.csr_array) -> None:
        self._blocks.append(rows)
        self._piqp.clear()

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
        bounds = (lower, upper, row_lower, row_upper)
        if self._quadratic is None:
            return self._simplex(*bounds)
        if optimum := self._interior_point(*bounds, _FIRST_TRY):
            return optimum
        # An interior-point method proves nothing by failing, so the simplex method decides.
        vertex = self._simplex(*bounds)
        if vertex is None:
            return None
        # The simplex method may call a point feasible that misses a bound by its tolerance.
        reached = np.concatenate([block @ vertex.x for block in self._blocks])
        equal = row_lower == row_upper
        loose = (
            np.minimum(lower, vertex.x),
            np.maximum(upper, vertex.x),
            np.where(equal, reached, np.minimum(row_lower, reached) - 1e-8),
            np.where(equal, reached, np.maximum(row_upper, reached) + 1e-8),
        )
        for settings in _FURTHER_TRIES:
            self._run.check()
            if optimum := self._interior_point(*loose, settings):
                if abs(optimum.row_prices).max() < _STEEPEST_PRICE:
                    return optimum
                break
        if optimum := self._tangents(*bounds) or self._tangents(*loose) or optimum:
            return optimum
        raise SolverFailure("the quadratic program is feasible, but no method converged on it")

    def _tangents(
        self, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> Optimum | None:
        """Stands a variable in for each square, held up by tangents where the last solve ended."""
        assert self._quadratic is not None
        curved = np.flatnonzero(self._quadratic)
        weights, count, rows = self._quadratic[curved], len(lower), len(row_lower)
        program = Program(np.concatenate([self._linear, np.ones(len(curved))]), None, self._run)
        for block in self._blocks:
            padding = sparse.csr_array((block.shape[0], len(curved)))
            program.add_rows(sparse.hstack([sparse.csr_array(block), padding], format="csr"))
        lower = np.concatenate([lower, np.zeros(len(curved))])
        upper = np.concatenate([upper, np.full(len(curved), np.inf)])
        columns = sparse.eye_array(len(lower), format="csr")
        touched = [np.zeros(len(curved))]
        for _ in range(_MOST_TANGENT_ROUNDS):
            if (found := program.solve(lower, upper, row_lower, row_upper)) is None:
                return None
            at = found.x[curved]
            is_apart = weights * ((at - np.array(touched)) ** 2).min(axis=0) > _TANGENT_GAP
            if not len(apart := np.flatnonzero(is_apart)):
                return Optimum(found.x[:count], found.row_prices[:rows])
            touched.append(np.where(is_apart, at, 0.0))
            slopes = sparse.diags_array(2 * (weights * at)[apart])
            program.add_rows(columns[count + apart] - slopes @ columns[curved[apart]])
            row_lower = np.concatenate([row_lower, -(weights * at**2)[apart]])
            row_upper = np.concatenate([row_upper, np.full(len(apart), np.inf)])
        return None

    def _simplex(
        self, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> Optimum | None:
        columns, rows = (np.arange(len(each), dtype=np.int32) for each in (lower, row_lower))
        # A kept basis can be too ill-conditioned to go on from, so later tries start afresh.
        for method in ("simplex", "simplex", "ipm"):
            highs = self._loaded_highs()
            highs.changeColsBounds(len(columns), columns, lower, upper)
            highs.changeRowsBounds(len(rows), rows, row_lower, row_upper)
            highs.setOptionValue("solver", method)
            # HiGHS counts its limit over all the solves of one instance.
            highs.setOptionValue("time_limit", highs.getRunTime() + self._run.remaining_s)
            highs.run()
            status = highs.getModelStatus()
            if status == _STATUS.kOptimal:
                found = highs.getSolution()
                return Optimum(np.array(found.col_value), np.array(found.row_dual))
            if status == _STATUS.kInfeasible:
                return None
            self._run.check()
            self._highs, self._blocks_in_highs = None, 0
        raise failure(highs)

    def _loaded_highs(self) -> Any:
        if self._highs is None:
            self._highs = new_highs()
            self._highs.setOptionValue("small_matrix_value", 1e-12)
            if not any(map(sparse.issparse, self._blocks)):
                self._highs.setOptionValue("presolve", "off")
            count = len(self._linear)
            self._highs.addVars(count, np.zeros(count), np.zeros(count))
            if self._quadratic is None:
                self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), self._linear)
        for block in self._blocks[self._blocks_in_highs :]:
            zeros = np.zeros(block.shape[0])
            load_rows(self._highs, sparse.csr_array(block), zeros, zeros)
        self._blocks_in_highs = len(self._blocks)
        return self._highs

    def _interior_point(
        self,
        lower: Floats,
        upper: Floats,
        row_lower: Floats,
        row_upper: Floats,
        settings: _Settings,
    ) -> Optimum | None:
        equal = row_lower == row_upper
        bounds = {
            "b": row_lower[equal],
            "h_l": row_lower[~equal],
            "h_u": row_upper[~equal],
            "x_l": lower,
            "x_u": upper,
        }
        shape = equal.tobytes()
        solver = self._piqp.pop(shape, None) if settings is _FIRST_TRY else None
        if solver is None:
            solver = self._new_piqp(equal, bounds, settings)
        else:
            solver.update(**bounds)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        if settings is _FIRST_TRY:
            self._piqp = {shape: solver}
        found = solver.result
        prices = np.empty(len(equal))
        prices[equal], prices[~equal] = -found.y, found.z_l - found.z_u
        return Optimum(found.x.clip(lower, upper), prices)

    def _new_piqp(self, equal: Any, bounds: dict[str, Floats], settings: _Settings) -> Any:
        assert self._quadratic is not None
        if len(self._linear) <= _MOST_DENSE_COLUMNS and not any(map(sparse.issparse, self._blocks)):
            solver, form = piqp.DenseSolver(), np.asfortranarray
            matrix, hessian = np.vstack(self._blocks), np.diag(2 * self._quadratic)
        else:
            solver, form = piqp.SparseSolver(), sparse.csc_matrix
            matrix = sparse.vstack([sparse.csr_array(b) for b in self._blocks], format="csr")
            hessian = sparse.diags_array(2 * self._quadratic)
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(
            form(hessian), self._linear, A=form(matrix[equal]), G=form(matrix[~equal]), **bounds
        )
        return solver
