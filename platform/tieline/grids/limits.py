"""How large a stored grid may be."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from tieline_solvers import InvalidCase, Problem

MOST_IN_GRID = {"buses": 200_000, "branches": 400_000, "generators": 100_000, "dc_links": 10_000}


def check_grid_size(grid: Any) -> None:
    """Raises `InvalidCase` for a grid past the limits, parsed or as plain data."""
    if problems := list(too_many(fields_of(grid), MOST_IN_GRID)):
        raise InvalidCase(problems)


def fields_of(part: Any) -> Mapping[str, Any]:
    return vars(part) if isinstance(part, BaseModel) else part if isinstance(part, Mapping) else {}


def count_of(items: Any) -> int:
    return len(items) if isinstance(items, list | tuple | Mapping) else 0


def too_many(part: Mapping[str, Any], limits: dict[str, int], *path: str) -> Iterator[Problem]:
    for table, most in limits.items():
        if (count := count_of(part.get(table))) > most:
            yield Problem((*path, table), f"has {count:,} items; the limit is {most:,}")
