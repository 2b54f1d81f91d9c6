"""How large a stored case may be. The library itself sets no such limits."""

from collections.abc import Iterator, Mapping
from typing import Any

from tieline.grids.limits import MOST_IN_GRID, count_of, fields_of, too_many
from tieline_solvers import InvalidCase, Problem

MOST_IN_CASE = {"grids": 10_000, "markets": 10_000, "tie_lines": 100_000, "participants": 100_000}
MOST_BUSES = 2_000_000
# Nearly twice a 30,000-bus grid over a year of quarter-hours.
MOST_ELEMENT_PERIODS = 2_000_000_000


def check_size(document: Any) -> None:
    """Raises `InvalidCase` for a case past the limits.

    It takes a parsed case, or plain data before the dear work of parsing it. It only counts, and
    leaves whatever is malformed to the parser.
    """
    if problems := list(_case_problems(fields_of(document))):
        raise InvalidCase(problems)


def _case_problems(case: Mapping[str, Any]) -> Iterator[Problem]:
    if problems := list(too_many(case, MOST_IN_CASE)):
        yield from problems
        return
    grids = {name: fields_of(grid) for name, grid in fields_of(case.get("grids")).items()}
    for name, grid in grids.items():
        yield from too_many(grid, MOST_IN_GRID, "grids", name)
    # Each market runs its own copy of its grid.
    markets = case["markets"] if count_of(case.get("markets")) else ()
    used = (grids.get(str(fields_of(market).get("grid")), {}) for market in markets)
    buses = sum(count_of(grid.get("buses")) or 1 for grid in used)
    if buses > MOST_BUSES:
        yield Problem(("markets",), f"have {buses:,} buses in all; the limit is {MOST_BUSES:,}")
    elements = buses + count_of(case.get("tie_lines")) + count_of(case.get("participants"))
    periods = fields_of(case.get("horizon")).get("periods")
    if isinstance(periods, int) and elements * periods > MOST_ELEMENT_PERIODS:
        yield Problem(
            ("horizon", "periods"),
            f"can be {MOST_ELEMENT_PERIODS // elements:,} at most for {elements:,} buses, tie lines"
            f" and participants, since their product is limited to {MOST_ELEMENT_PERIODS:,}",
        )
