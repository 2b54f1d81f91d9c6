"""Finds the least total overload, and the cheapest point that has no more.

    minimise  cost(v) + penalty * sum(overloads)
    with      equalities v = targets,   row . v - its overload <= its bound

Rows come in only once they are violated. Every program is feasible whatever the limits, and one
that ends with no overload has found the optimum under hard limits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..optimize import Program
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run

# A MW of overload is priced at this many times the dearest bid.
_PENALTY, _LEAST_BID = 1e4, 1e-3
# The share by which two programs may disagree on one overload.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Cuts:
    keys: Ints
    """Names each row, so that none comes in twice."""
    overload: Ints
    """The overload that each row counts towards."""
    rows: sparse.csr_array
    bounds: Floats


Violated = Callable[[Floats, Floats], Cuts]
"""From the variables and the overloads allowed so far, rows that they violate."""


class LeastOverload:
    """The rows, and each program's basis, stay for the next solve."""

    def __init__(
        self,
        linear: Floats,
        quadratic: Floats,
        equalities: sparse.csr_array,
        overloads: int,
        dearest_bid: float,
        run: Run,
    ) -> None:
        self._count, self._overloads = len(linear), overloads
        ones = np.ones(overloads)
        penalty = _PENALTY * max(dearest_bid, _LEAST_BID)
        self._cheapest = Program(
            np.concatenate([linear, penalty * ones]), np.concatenate([quadratic, 0 * ones]), run
        )
        self._least = Program(np.concatenate([0 * linear, ones]), None, run)
        self._add_rows(equalities, sparse.csr_array((equalities.shape[0], overloads)))
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self._bounds: Floats = np.zeros(0)

    def _add_rows(self, rows: sparse.csr_array, overloads: sparse.csr_array) -> None:
        for program in (self._cheapest, self._least):
            program.add_rows(sparse.hstack([rows, overloads], format="csr"))

    def add(self, cuts: Cuts) -> bool:
        """Take in the rows that are new, and say if there were any."""
        new = np.flatnonzero(~np.isin(cuts.keys, self.keys))
        if len(new):
            slacks = -sparse.eye_array(self._overloads, format="csr")[cuts.overload[new]]
            self._add_rows(cuts.rows[new], slacks)
            self.keys = np.concatenate([self.keys, cuts.keys[new]])
            self._bounds = np.concatenate([self._bounds, cuts.bounds[new]])
        return bool(len(new))

    def solve(
        self, targets: Floats, lower: Floats, upper: Floats, violated: Violated
    ) -> Floats | None:
        """The variables, or None when the equalities cannot hold within the bounds."""

        def optimum(program: Program, most_mw: Floats) -> tuple[Floats, Floats] | None:
            while True:
                found = program.solve(
                    np.concatenate([lower, np.zeros(self._overloads)]),
                    np.concatenate([upper, most_mw]),
                    np.concatenate([targets, np.full(len(self._bounds), -np.inf)]),
                    np.concatenate([targets, self._bounds]),
                )
                if found is None:
                    return None
                point = found.x[: self._count], found.x[self._count :]
                if not self.add(violated(*point)):
                    return point

        unlimited = np.full(self._overloads, np.inf)
        cheapest = optimum(self._cheapest, unlimited)
        if cheapest is None:
            return None
        if cheapest[1].sum() <= NEGLIGIBLE_MW:
            return cheapest[0]
        least = optimum(self._least, unlimited)
        if (
            least is not None
            and cheapest[1].sum() > least[1].sum() * (1 + _ROUNDING) + NEGLIGIBLE_MW
        ):
            # Some relief costs more than the penalty, so the least overloads become limits.
            cheapest = optimum(self._cheapest, least[1].clip(0) * (1 + _ROUNDING) + NEGLIGIBLE_MW)
        if least is None or cheapest is None:
            raise SolverFailure("the dispatch with the least overload was lost in rounding")
        return cheapest[0]
