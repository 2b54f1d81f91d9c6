"""Mends what rounding did to a generator's figures, and drops costs that cannot matter."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic import ValidationError

from ..model import Cost
from ..model.rules import cost_problems

Item = dict[str, Any]

NOISE_MW = 1e-6
# How far rounding may have moved a cost point, as a share of the range of the curve's costs.
_COST_ROUNDING = 0.005
_MOST_POINTS = 200


def tidy_generator(unit: Item) -> Iterator[str]:
    """Changes the unit in place, and yields the start of a warning for each change that shows."""
    low_mw, high_mw = unit.get("min_mw", 0.0), unit.get("max_mw")
    if high_mw is not None and 0 < low_mw - high_mw <= NOISE_MW:
        unit["min_mw"] = unit["max_mw"] = low_mw = high_mw = min(low_mw, high_mw, key=abs)
    try:
        cost = Cost.model_validate(unit.get("cost") or {})
    except ValidationError:
        return
    if not any(cost_problems(cost, ())):
        return
    if mended := _convex(cost.points or ()):
        unit["cost"] = {"points": mended}
        yield "Cost points that rounding had repeated or bent became the highest of their lines"
    elif not unit.get("in_service", True):
        unit["cost"] = None
        yield "Costs that cannot be modelled are left out of these generators out of service"
    elif low_mw == high_mw and not cost.points:
        unit["cost"] = {"fixed": cost.per_hour(low_mw)}


def _convex(given: tuple[tuple[float, float], ...]) -> list[tuple[float, float]] | None:
    """The upper envelope of the pieces, as MATPOWER takes it, if that stays near every point."""
    if not 2 < len(given) <= _MOST_POINTS:
        return None
    costs = [cost for _, cost in given]
    tolerance = _COST_ROUNDING * (max(costs) - min(costs))
    points = [given[0], *(b for a, b in pairwise(given) if abs(b[0] - a[0]) > NOISE_MW)]
    if len(points) < 2 or any(b[0] <= a[0] for a, b in pairwise(points)):
        return None
    slopes = Cost(points=tuple(points)).slopes()
    lines = [(slope, cost - slope * mw) for slope, (mw, cost) in zip(slopes, points, strict=False)]

    def highest(mw: float) -> float:
        return max(slope * mw + at_zero for slope, at_zero in lines)

    if any(abs(highest(mw) - cost) > tolerance for mw, cost in given):
        return None
    mw, end_mw = points[0][0], points[-1][0]
    corners, line = [mw], max(lines, key=lambda one: one[0] * mw + one[1])
    while steeper := [((line[1] - b) / (a - line[0]), (a, b)) for a, b in lines if a > line[0]]:
        mw, line = min(steeper)
        if corners[-1] + NOISE_MW < mw < end_mw - NOISE_MW:
            corners.append(mw)
    return [(mw, highest(mw)) for mw in (*corners, end_mw)]
