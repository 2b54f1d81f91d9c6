"""Runs PIQP on a separable quadratic program."""

from collections.abc import Callable
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from ..model.fields import Floats
from .problem import Bounds, Matrix, Optimum, compressed_rows

Settings = dict[str, float]

# A trade's cost is the difference of two optima, so each needs more digits than usual.
PRECISE: Settings = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-12,
    "eps_duality_gap_rel": 1e-12,
    "max_iter": 80,
}
# PIQP can stall just short of them where many costs nearly tie; other starts usually get through.
_CAREFUL: Settings = {
    "eps_abs": 1e-7,
    "eps_rel": 1e-10,
    "eps_duality_gap_rel": 1e-10,
    "max_iter": 200,
}
FURTHER_TRIES: tuple[Settings, ...] = (
    _CAREFUL | {"rho_init": 1e-9, "delta_init": 1e-8, "reg_lower_limit": 1e-12},
    _CAREFUL | {"rho_init": 1e-10},
    _CAREFUL | {"preconditioner_scale_cost": True, "iterative_refinement_always_enabled": True},
    _CAREFUL | {"eps_abs": 1e-6, "eps_duality_gap_rel": 1e-7, "max_iter": 1000},
)
_MOST_DENSE_COLUMNS = 60


def _by_columns(rows: Matrix) -> sparse.csc_matrix:
    return sparse.csc_matrix(compressed_rows(rows.T), rows.shape)


class InteriorPoint:
    """Keeps the set-up of its last `PRECISE` solve, while the rows and equalities stay."""

    def __init__(self, linear: Floats, quadratic: Floats, blocks: list[Matrix]) -> None:
        self._linear, self._quadratic, self._blocks = linear, quadratic, blocks
        self._kept: dict[bytes, Any] = {}

    def set_costs(self, linear: Floats, quadratic: Floats) -> None:
        if not np.array_equal(quadratic, self._quadratic):
            self._kept.clear()
        for solver in self._kept.values():
            solver.update(c=linear)
        self._linear, self._quadratic = linear, quadratic

    def solve(self, bounds: Bounds, settings: Settings) -> Optimum | None:
        """None if it did not converge, which proves nothing."""
        equal = bounds.row_lower == bounds.row_upper
        # PIQP drops a row that has no bound, and could not take it back in an update.
        ranged = ~equal & (np.isfinite(bounds.row_lower) | np.isfinite(bounds.row_upper))
        sides = {
            "b": bounds.row_lower[equal],
            "h_l": bounds.row_lower[ranged],
            "h_u": bounds.row_upper[ranged],
            "x_l": bounds.lower,
            "x_u": bounds.upper,
        }
        shape = equal.tobytes() + ranged.tobytes()
        solver = self._kept.pop(shape, None) if settings is PRECISE else None
        if solver is None:
            solver = self._set_up(equal, ranged, sides, settings)
        else:
            solver.update(**sides)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        if settings is PRECISE:
            self._kept = {shape: solver}
        found = solver.result
        prices = np.zeros(len(equal))
        prices[equal], prices[ranged] = -found.y, found.z_l - found.z_u
        return Optimum(found.x.clip(bounds.lower, bounds.upper), prices)

    def _set_up(self, equal: Any, ranged: Any, sides: dict[str, Floats], settings: Settings) -> Any:
        is_dense, count = not any(map(sparse.issparse, self._blocks)), len(self._linear)
        form: Callable[[Any], Any]
        if is_dense and count <= _MOST_DENSE_COLUMNS:
            solver, form = piqp.DenseSolver(), np.asfortranarray
            hessian = np.diag(2 * self._quadratic)
        else:
            solver, form = piqp.SparseSolver(), _by_columns
            hessian = sparse.csc_matrix(
                (2 * self._quadratic, np.arange(count), np.arange(count + 1))
            )
        if is_dense:
            matrix = np.vstack(self._blocks)
        else:
            matrix = sparse.vstack([sparse.csr_array(b) for b in self._blocks], format="csr")
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(hessian, self._linear, A=form(matrix[equal]), G=form(matrix[ranged]), **sides)
        return solver
