"""Tieline's solvers, as a library with no database or queue.

The names below and those in `tieline_solvers.model` are the public interface.
"""

from .errors import InvalidCase, Problem, SolverFailure, Stopped, UnknownSolver
from .formats import load_case
from .model import Case, Charge, Limit, Output, Reservation, Result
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
    "Problem",
    "Reservation",
    "Result",
    "Run",
    "Solver",
    "SolverFailure",
    "Stopped",
    "Table",
    "UnknownSolver",
    "load_case",
    "solve",
]
