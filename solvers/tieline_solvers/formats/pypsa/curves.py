"""Generators' piecewise marginal costs."""

import math
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

from ..limits import refuse
from .folder import Folder

Curve = list[tuple[float, float]]
"""Breakpoints: a share of the capacity, and the marginal cost up to it."""

_AXES = ("p_pu", "marginal_cost")


def read_curves(folder: Folder, generators: set[str]) -> dict[str, Curve]:
    sheet = folder.sheet("generators-marginal_cost-pw", lambda name: name in _AXES)
    if sheet is None:
        return {}
    (_, header), *rows = sheet.rows
    # Name, axis, row number and cell. CSV has a second header row, and the others a second index.
    if header[1:2] == ["attribute"]:
        cells = [
            (g, row[1], n, c) for n, row in rows for g, c in zip(header[2:], row[2:], strict=False)
        ]
    elif rows and rows[0][1][0] == "attribute":
        columns = list(zip(header[1:], rows[0][1][1:], strict=False))
        cells = [
            (*at, n, c) for n, row in rows[1:] for at, c in zip(columns, row[1:], strict=False)
        ]
    else:
        refuse(sheet.place, 'needs a row or a column named "attribute"')
    axes: dict[str, dict[str, list[float]]] = defaultdict(lambda: {axis: [] for axis in _AXES})
    for name, axis, number, cell in cells:
        place = f"{sheet.place}, row {number}"
        if cell != "":
            if name not in generators or axis not in _AXES:
                refuse(place, f"must hold the {' and '.join(_AXES)} of a generator")
            axes[name][axis].append(_number(cell, place))
    for name, found in axes.items():
        shares, costs = found.values()
        if len(shares) != len(costs) or len(shares) < 2:
            refuse(sheet.place, f'"{name}" needs at least two breakpoints, each with its cost')
    return {name: sorted(zip(*found.values(), strict=True)) for name, found in axes.items()}


def _number(cell: str, place: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(cell)):
            return number
    return refuse(place, f'"{cell[:40]}" is not a number with a decimal point')


def cost_points(curve: Curve, capacity_mw: float, sign: float, fixed: float) -> list[list[float]]:
    """MW fed in, and the cost per hour. `fixed` is that at the first breakpoint."""
    points = [[curve[0][0] * capacity_mw, fixed]]
    for (start, _), (end, marginal_cost) in pairwise(curve):
        points.append(
            [end * capacity_mw, points[-1][1] + (end - start) * capacity_mw * marginal_cost]
        )
    return sorted([sign * mw + 0.0, cost] for mw, cost in points)
