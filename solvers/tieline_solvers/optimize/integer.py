"""A mixed-integer linear program. Its search ends as soon as the run is cancelled."""

import math
from typing import NamedTuple

from ..model.fields import Floats, Ints
from ..plugin import Run
from .highs import Highs, Status
from .problem import Matrix
from .tolerances import COST_TOLERANCE


class IntegerSolution(NamedTuple):
    x: Floats | None
    """The best point found; None if there is none, or none was found in time."""
    bound: float
    """No integer point costs less."""


class IntegerProgram:
    """Every column is continuous until `make_integer`, so cuts can be found on the relaxation.

    The search ends within `absolute_gap` or `relative_gap` of the bound. A point may miss its
    rows and integrality by `feasibility`. With `strict` that holds in the relaxations too, and
    presolve is off, because at such tolerances it calls feasible programs infeasible.
    """

    def __init__(
        self,
        costs: Floats,
        lower: Floats,
        upper: Floats,
        run: Run,
        *,
        absolute_gap: float = COST_TOLERANCE,
        relative_gap: float = 0.0,
        feasibility: float | None = None,
        strict: bool = False,
    ) -> None:
        self._run = run
        self._highs = highs = Highs(costs, run, mip_abs_gap=absolute_gap, mip_rel_gap=relative_gap)
        highs.set_column_bounds(lower, upper)
        if feasibility is not None:
            highs.set_options(mip_feasibility_tolerance=feasibility)
            if strict:
                highs.set_options(primal_feasibility_tolerance=feasibility, presolve="off")

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        self._highs.add_rows(rows, lower, upper)

    def make_integer(self, columns: Ints) -> None:
        self._highs.make_integer(columns)

    def solve(self, *, start: Floats | None = None, limit_s: float = math.inf) -> IntegerSolution:
        """The optimum, or the best point after `limit_s`. The run's own limit raises `Stopped`."""
        highs = self._highs
        if start is not None:
            highs.start_from(start)
        status = highs.run(limit_s)
        self._run.check()
        if status == Status.kInfeasible:
            return IntegerSolution(None, math.inf)
        if status != Status.kOptimal and not (status == Status.kTimeLimit and limit_s < math.inf):
            raise highs.failure()
        found = highs.solution()
        return IntegerSolution(None if found is None else found.x, highs.integer_bound)
