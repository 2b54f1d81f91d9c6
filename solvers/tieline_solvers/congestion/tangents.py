"""The last resort for a redispatch that `Program` gives up on.

An interior-point method needs an interior, and the dispatches with the least overload have next
to none. Here each quadratic term is a variable above its tangents, and tangents are added at the
optimum until the cost is right. `Program` tries tangents too, but a limited number, and to the
finer tolerance that prices need. These stay for the next solve.
"""

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats
from ..network.program import Optimum, Program
from ..plugin import Run

# Per term and hour; above the simplex method's tolerance, so every tangent changes the optimum.
_COST_ERROR = 1e-6


class SturdyProgram:
    """A `Program` that turns to tangents after the first failure. They give no row prices."""

    def __init__(self, linear: Floats, quadratic: Floats, run: Run) -> None:
        self._count = len(linear)
        self._curved = np.flatnonzero(quadratic)
        self._quadratic = quadratic[self._curved]
        self._direct: Program | None = Program(linear, quadratic, run)
        self._linear = Program(np.concatenate([linear, np.ones(len(self._curved))]), None, run)
        self._intercepts: Floats = np.zeros(0)
        """Per row of the linear program; NaN for the caller's rows."""

    def add_rows(self, rows: sparse.csr_array) -> None:
        if self._direct:
            self._direct.add_rows(rows)
        no_terms = sparse.csr_array((rows.shape[0], len(self._curved)))
        self._add(rows, no_terms, np.full(rows.shape[0], np.nan))

    def _add(self, rows: sparse.csr_array, terms: sparse.csr_array, intercepts: Floats) -> None:
        self._linear.add_rows(sparse.hstack([rows, terms], format="csr"))
        self._intercepts = np.concatenate([self._intercepts, intercepts])

    def solve(
        self, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> Optimum | None:
        if self._direct:
            try:
                return self._direct.solve(lower, upper, row_lower, row_upper)
            except SolverFailure:
                self._direct = None
        terms = len(self._curved)
        lower = np.concatenate([lower, np.zeros(terms)])
        upper = np.concatenate([upper, np.full(terms, np.inf)])
        while True:
            own = np.isnan(self._intercepts)
            least, most = self._intercepts.copy(), np.full(len(own), np.inf)
            least[own], most[own] = row_lower, row_upper
            found = self._linear.solve(lower, upper, least, most)
            if found is None:
                return None
            x = found.x[self._curved]
            cost = self._quadratic * x**2
            short = np.flatnonzero(cost - found.x[self._count :] > _COST_ERROR + 1e-9 * cost)
            if not len(short):
                return Optimum(found.x[: self._count], np.zeros(0))
            cells = (
                -2 * (self._quadratic * x)[short],
                (np.arange(len(short)), self._curved[short]),
            )
            slopes = sparse.csr_array(cells, shape=(len(short), self._count))
            self._add(slopes, sparse.eye_array(terms, format="csr")[short], -cost[short])
