"""Tieline's solvers, as a library with no database or queue.

The public interface is the names below, and those of `tieline_solvers.model` and
`tieline_solvers.formats`.
"""

from .applying import apply_result
from .errors import InvalidCase, Problem, SolverFailure, Stopped, UnknownSolver
from .formats import load_case
from .model import Case, Charge, Limit, Output, PerPeriod, Reservation, Result
from .plugin import Options, Run, Solver
from .solving import solve
from .tables import Table

__all__ = [
    "Case",
    "Charge",
    "InvalidCase",
    "Limit",
    "Options",
    "Output",
    "PerPeriod",
    "Problem",
    "Reservation",
    "Result",
    "Run",
    "Solver",
    "SolverFailure",
    "Stopped",
    "Table",
    "UnknownSolver",
    "apply_result",
    "load_case",
    "solve",
]
