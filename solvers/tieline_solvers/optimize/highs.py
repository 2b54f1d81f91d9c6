"""Loads, runs and interrupts HiGHS."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ..errors import SolverFailure, Stopped
from ..model.fields import Floats, Ints
from ..plugin import Run
from .problem import Bounds, Matrix, Optimum, compressed_rows
from .tolerances import SMALLEST_COEFFICIENT

Status = highspy.HighsModelStatus
# On a flow network this pricing rule takes about half the steps of HiGHS's own choice.
_DEVEX = 1


def _first(count: int) -> Any:
    return np.arange(count, dtype=np.int32)


class Highs:
    """One model in HiGHS. It keeps its basis while rows are added and costs or bounds change."""

    def __init__(self, costs: Floats, run: Run, **options: Any) -> None:
        self._highs, self._run, self._is_integer = highspy.Highs(), run, False
        # One thread: workers are processes, and threads do not survive a fork.
        self.set_options(output_flag=False, threads=1, **options)
        self._columns = _first(len(costs))
        self._highs.addVars(len(costs), np.zeros(len(costs)), np.zeros(len(costs)))
        self.set_costs(costs)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_costs(self, costs: Floats) -> None:
        self._highs.changeColsCost(len(costs), self._columns, costs)

    def set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(lower), _first(len(lower)), lower, upper)

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        cells, columns, starts = compressed_rows(rows)
        self._highs.addRows(len(lower), lower, upper, len(cells), starts[:-1], columns, cells)

    def make_integer(self, columns: Ints) -> None:
        flags = np.ones(len(columns), dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), flags)
        if not self._is_integer:
            # The callback must not hold `self`, or the model would wait for the garbage collector.
            run = self._run
            self._highs.cbMipInterrupt.subscribe(lambda event: _interrupt_if_stopped(run, event))
        self._is_integer = True

    def start_from(self, x: Floats) -> None:
        self._highs.setSolution(len(x), self._columns, x)

    def run(self, limit_s: float = math.inf) -> Any:
        """Solve within the run's time and `limit_s`, and give the status."""
        # HiGHS counts a linear program's limit over all the solves of one instance.
        spent_s = 0.0 if self._is_integer else self._highs.getRunTime()
        self.set_options(time_limit=spent_s + max(min(limit_s, self._run.remaining_s), 0.0))
        # All models in a thread share one scheduler, and HiGHS refuses to run on one that has
        # another number of threads. So neither inherit other code's, nor leave ours to it.
        highspy.Highs.resetGlobalScheduler(False)
        try:
            self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(False)
        return self._highs.getModelStatus()

    def solution(self) -> Optimum | None:
        found = self._highs.getSolution()
        if not found.value_valid:
            return None
        return Optimum(np.array(found.col_value), np.array(found.row_dual))

    @property
    def integer_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound)

    def failure(self) -> SolverFailure:
        """The error for a solve that ended with a status that its caller cannot use."""
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        return SolverFailure(f"HiGHS ended with: {status}")


def _interrupt_if_stopped(run: Run, event: Any) -> None:
    try:
        run.check()
    except Stopped:
        event.interrupt()


class Simplex:
    """A linear program over a list of row blocks, which its owner may lengthen."""

    def __init__(
        self, costs: Floats, blocks: list[Matrix], run: Run, is_flow: bool = False
    ) -> None:
        self._costs, self._blocks, self._run, self._is_flow = costs, blocks, run, is_flow
        self._highs: Highs | None = None
        self._loaded_blocks = 0

    def set_costs(self, costs: Floats) -> None:
        self._costs = costs
        if self._highs is not None:
            self._highs.set_costs(costs)

    def solve(self, bounds: Bounds) -> Optimum | None:
        # A kept basis can be too ill-conditioned to go on from, so later tries start afresh.
        for method in ("simplex", "simplex", "ipm"):
            highs = self._loaded()
            highs.set_column_bounds(bounds.lower, bounds.upper)
            highs.set_row_bounds(bounds.row_lower, bounds.row_upper)
            highs.set_options(solver=method)
            status = highs.run()
            if status == Status.kOptimal:
                return highs.solution()
            if status == Status.kInfeasible:
                return None
            self._run.check()
            self._highs, self._loaded_blocks = None, 0
        raise highs.failure()

    def _loaded(self) -> Highs:
        if self._highs is None:
            self._highs = Highs(self._costs, self._run, small_matrix_value=SMALLEST_COEFFICIENT)
            if not any(map(sparse.issparse, self._blocks)):
                self._highs.set_options(presolve="off")
            if self._is_flow:
                self._highs.set_options(simplex_dual_edge_weight_strategy=_DEVEX)
        for block in self._blocks[self._loaded_blocks :]:
            self._highs.add_rows(block, *np.zeros((2, block.shape[0])))
        self._loaded_blocks = len(self._blocks)
        return self._highs
