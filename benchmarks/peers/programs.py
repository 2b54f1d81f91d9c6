"""One sparse program, handed to HiGHS or to Clarabel with their default settings."""

from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from ..harness import NotConverged

TIME_LIMIT_S = 30.0


class Program(NamedTuple):
    """Minimise linear . x + quadratic . x^2, with x and rows @ x between their bounds."""

    linear: Any
    quadratic: Any
    lower: Any
    upper: Any
    rows: Any
    row_lower: Any
    row_upper: Any


def on_highs(program: Program) -> float:
    highs, count, rows = highspy.Highs(), len(program.linear), sparse.csr_array(program.rows)
    for name, value in (("output_flag", False), ("threads", 1), ("time_limit", TIME_LIMIT_S)):
        highs.setOptionValue(name, value)
    highs.addVars(count, program.lower, program.upper)
    highs.changeColsCost(count, np.arange(count), program.linear)
    cells = (rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.addRows(rows.shape[0], program.row_lower, program.row_upper, *cells)
    if program.quadratic.any():
        square = sparse.diags_array(2 * program.quadratic, format="csc")
        form = highspy.HessianFormat.kTriangular
        highs.passHessian(count, square.nnz, form, square.indptr, square.indices, square.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise NotConverged
    return float(highs.getObjectiveValue())


def on_clarabel(program: Program, **options: float) -> float:
    rows = sparse.vstack([program.rows, sparse.eye_array(len(program.linear))], format="csr")
    lower = np.concatenate([program.row_lower, program.lower])
    upper = np.concatenate([program.row_upper, program.upper])
    equal = lower == upper
    below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    for name, value in options.items():
        setattr(settings, name, value)
    found = clarabel.DefaultSolver(
        sparse.diags_array(2 * program.quadratic, format="csc"),
        program.linear,
        sparse.vstack([rows[equal], rows[below], -rows[above]], format="csc"),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
        settings,
    ).solve()
    if found.status != clarabel.SolverStatus.Solved:
        raise NotConverged
    return float(found.obj_val)
