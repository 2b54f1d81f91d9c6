"""How large a stored case may be. The library itself sets no such limits."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from tieline_solvers import InvalidCase, Problem

MOST_IN_CASE = {"grids": 10_000, "markets": 10_000, "tie_lines": 100_000, "participants": 100_000}
MOST_IN_GRID = {"buses": 200_000, "branches": 400_000, "generators": 100_000, "dc_links": 10_000}
MOST_BUSES = 2_000_000
# Nearly twice a 30,000-bus grid over a year of quarter-hours.
MOST_ELEMENT_PERIODS = 2_000_000_000


def check_size(document: Any) -> None:
    """Raises `InvalidCase` for a case past the limits.

    It takes a parsed case, or plain data before the dear work of parsing it. It only counts, and
    leaves whatever is malformed to the parser.
    """
    if problems := list(_case_problems(_fields(document))):
        raise InvalidCase(problems)


def check_grid_size(grid: Any) -> None:
    """The same for a grid on its own."""
    if problems := list(_too_many(_fields(grid), MOST_IN_GRID)):
        raise InvalidCase(problems)


def _fields(part: Any) -> Mapping[str, Any]:
    return vars(part) if isinstance(part, BaseModel) else part if isinstance(part, Mapping) else {}


def _count(items: Any) -> int:
    return len(items) if isinstance(items, list | tuple | Mapping) else 0


def _too_many(part: Mapping[str, Any], limits: dict[str, int], *path: str) -> Iterator[Problem]:
    for table, most in limits.items():
        if (count := _count(part.get(table))) > most:
            yield Problem((*path, table), f"has {count:,} items; the limit is {most:,}")


def _case_problems(case: Mapping[str, Any]) -> Iterator[Problem]:
    if problems := list(_too_many(case, MOST_IN_CASE)):
        yield from problems
        return
    grids = {name: _fields(grid) for name, grid in _fields(case.get("grids")).items()}
    for name, grid in grids.items():
        yield from _too_many(grid, MOST_IN_GRID, "grids", name)
    # Each market runs its own copy of its grid.
    markets = case["markets"] if _count(case.get("markets")) else ()
    used = (grids.get(str(_fields(market).get("grid")), {}) for market in markets)
    buses = sum(_count(grid.get("buses")) or 1 for grid in used)
    if buses > MOST_BUSES:
        yield Problem(("markets",), f"have {buses:,} buses in all; the limit is {MOST_BUSES:,}")
    elements = buses + _count(case.get("tie_lines")) + _count(case.get("participants"))
    periods = _fields(case.get("horizon")).get("periods")
    if isinstance(periods, int) and elements * periods > MOST_ELEMENT_PERIODS:
        yield Problem(
            ("horizon", "periods"),
            f"can be {MOST_ELEMENT_PERIODS // elements:,} at most for {elements:,} buses, tie lines"
            f" and participants, since their product is limited to {MOST_ELEMENT_PERIODS:,}",
        )
