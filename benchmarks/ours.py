"""Tieline's side of every comparison."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from tieline_solvers import load_case, solve
from tieline_solvers.registry import registry

from .harness import Work


def solving(
    solver: str,
    source: Any,
    answer: Callable[[Any], Any] = attrgetter("total_cost"),
    **options: Any,
) -> Work:
    """From a loaded case to the checked result. `source` is a document or a path."""
    registry().get(solver)
    case = load_case(source)
    return Work(lambda: solve(solver, case, **options), answer)
