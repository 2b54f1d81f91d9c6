"""A sweep: a list of values for each of some paths, and one job for each combination.

A path reads `options/NAME`, `TABLE/ID/FIELD` or `grids/GRID/TABLE/ID/FIELD`. The id `*` stands
for every item of its table. With `scale/` in front, the values are factors.
"""

import functools
import json
import math
from collections.abc import Iterator
from typing import Any

from tieline.cases import snapshots
from tieline_solvers import Case, InvalidCase, Problem

from .sweep_paths import check_value, surprises, target_of, varied

Axes = dict[str, list[Any]]

OPTIONS = "options/"
_LONGEST_LABEL = 200


def size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def _picks(axes: Axes, position: int) -> dict[str, int]:
    """The index into each axis at one position. The last axis varies fastest."""
    picks = {}
    for path in reversed(axes):
        position, picks[path] = divmod(position, len(axes[path]))
    return dict(reversed(picks.items()))


def point(axes: Axes, position: int) -> dict[str, Any]:
    return {path: axes[path][pick] for path, pick in _picks(axes, position).items()}


@functools.lru_cache(maxsize=4)
def stored(digest: str) -> Axes:
    axes: Axes = snapshots.read(digest)
    return axes


@functools.lru_cache(maxsize=32)
def _labelled(digest: str) -> Axes:
    return {
        path: [
            value if len(json.dumps(value)) <= _LONGEST_LABEL else f"#{place}"
            for place, value in enumerate(values)
        ]
        for path, values in stored(digest).items()
    }


def labels(digest: str | None, position: int | None) -> dict[str, Any]:
    """A job's values for display. A long one, such as a profile, reads `#` and its place."""
    return {} if digest is None or position is None else point(_labelled(digest), position)


def problems(case: Case, axes: Axes) -> Iterator[Problem]:
    """What is wrong with the paths into the case, and with each of their values on its own."""
    taken: dict[tuple[str | None, str, int, str], str] = {}
    for path, values in axes.items():
        if path.startswith(OPTIONS):
            continue
        try:
            target = target_of(case, path)
        except InvalidCase as error:
            yield Problem(("sweep", path), error.problems[0].message)
            continue
        cells = [(target.grid, target.table, row, target.field) for row in target.rows]
        if others := {taken.setdefault(cell, path) for cell in cells} - {path}:
            yield Problem(("sweep", path), f'sets a value that "{min(others)}" also sets')
        for place, value in enumerate(values):
            try:
                check_value(case, target, value)
            except InvalidCase as error:
                for fault in error.problems:
                    yield Problem(("sweep", path, place, *fault.path[1:]), fault.message)


def warnings(case: Case, axes: Axes) -> list[str]:
    """For a sweep that has no problems."""
    paths = (path for path in axes if not path.startswith(OPTIONS))
    return [text for path in paths for text in surprises(case, path, axes[path])]


def vary(case: Case, values: dict[str, Any]) -> Case:
    """The case with these values. It shares all else, and is not yet checked as a whole."""
    for path, value in values.items():
        if not path.startswith(OPTIONS):
            case = varied(case, target_of(case, path), value)
    return case
