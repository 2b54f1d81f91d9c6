"""What every user of HiGHS needs."""

from typing import Any

import highspy
from scipy import sparse

from ..errors import SolverFailure, Stopped
from ..model.fields import Floats
from ..plugin import Run


def new_highs() -> Any:
    """A silent HiGHS on one thread: workers are processes, and threads do not survive a fork."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


def load_rows(highs: Any, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def interrupt_when_stopped(highs: Any, run: Run) -> None:
    """Ends an integer search once the run is cancelled. Call `run.check` after the search."""

    def check(event: Any) -> None:
        try:
            run.check()
        except Stopped:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check)


def failure(highs: Any) -> SolverFailure:
    """The error for a solve that ended with a status that its caller cannot use."""
    return SolverFailure(f"HiGHS ended with: {highs.modelStatusToString(highs.getModelStatus())}")
