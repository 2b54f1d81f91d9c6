"""Rules that several parts of a case share.

The rules also run on a partly invalid document, in which each unusable field reads as None, so
that one pass reports everything. They stay silent about such fields.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any

from ..errors import Path, Problem, suggest
from .grid import Cost
from .reservation import RESOLUTION_MW

# Published cost tables are rounded, which can make a straight stretch dip by about this share.
_SLOPE_ROUNDING, _FLAT_SLOPE = 1e-5, 1e-12
_MOST_NAMES_TO_COMPARE = 200


def duplicate_ids(items: Sequence[Any], path: Path) -> Iterator[Problem]:
    first: dict[str, int] = {}
    for position, item in enumerate(items):
        if item.id is not None and first.setdefault(item.id, position) != position:
            message = f'duplicate id "{item.id}", first used at position {first[item.id]}'
            yield Problem((*path, position, "id"), message)


def unknown(noun: str, name: str, known: Collection[str], path: Path, where: str = "") -> Problem:
    few = len(known) <= _MOST_NAMES_TO_COMPARE
    hint = suggest(name, filter(None, known), cutoff=0.75) if few else ""
    return Problem(path, f'unknown {noun} "{name}"{where}{hint}')


def disorder(item: Any, low: str, high: str, path: Path) -> Iterator[Problem]:
    lowest, highest = getattr(item, low), getattr(item, high)
    if lowest is not None and highest is not None and lowest > highest:
        yield Problem((*path, low), f"{lowest:g} is above {high} ({highest:g})")


def cost_problems(cost: Cost | None, path: Path) -> Iterator[Problem]:
    if cost is None:
        return
    if (cost.quadratic or 0) < 0:
        yield Problem((*path, "quadratic"), "the cost is not convex: this must not be negative")
    if cost.points is None:
        return
    path = (*path, "points")
    if cost.quadratic or cost.linear or cost.fixed:
        yield Problem(path, "give either points, or quadratic, linear and fixed, but not both")
    if len(cost.points) < 2:
        yield Problem(path, "needs at least two points")
    elif any(b[0] - a[0] < RESOLUTION_MW for a, b in pairwise(cost.points)):
        yield Problem(path, "the MW of the points must rise from each to the next")
    else:
        for position, (before, after) in enumerate(pairwise(cost.slopes()), start=1):
            if after < before - _SLOPE_ROUNDING * abs(before) - _FLAT_SLOPE:
                yield Problem(
                    (*path, position),
                    f"the cost is not convex: its slope falls from {before:g} to {after:g} "
                    f"at {cost.points[position][0]:g} MW",
                )
