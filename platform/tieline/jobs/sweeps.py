"""A sweep: a list of values for each of some paths, and one job for each combination.

A path reads `options/NAME`, `TABLE/ID/FIELD` or `grids/GRID/TABLE/ID/FIELD`. The id `*` stands
for every item of its table.
"""

import functools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import BaseModel

from tieline.cases import snapshots
from tieline.cases.models import PARTS
from tieline_solvers import Case, InvalidCase, Problem
from tieline_solvers.host import parse, suggest

Axes = dict[str, list[Any]]

OPTIONS = "options/"
_GRID_TABLES = ("buses", "branches", "generators", "dc_links")
_FORMS = "must read options/NAME, TABLE/ID/FIELD or grids/GRID/TABLE/ID/FIELD"
_LONGEST_LABEL = 200


class _Target(NamedTuple):
    grid: str | None
    table: str
    rows: list[int]
    field: str

    def items(self, case: Case) -> tuple[BaseModel, ...]:
        return tuple(getattr(case if self.grid is None else case.grids[self.grid], self.table))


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
            target = _target(case, path)
        except InvalidCase as error:
            yield Problem(("sweep", path), error.problems[0].message)
            continue
        cells = [(target.grid, target.table, row, target.field) for row in target.rows]
        if others := {taken.setdefault(cell, path) for cell in cells} - {path}:
            yield Problem(("sweep", path), f'sets a value that "{min(others)}" also sets')
        for place, value in enumerate(values):
            try:
                _parsed(case, target, value)
            except InvalidCase as error:
                for fault in error.problems:
                    yield Problem(("sweep", path, place, *fault.path[1:]), fault.message)


def vary(case: Case, values: dict[str, Any]) -> Case:
    """The case with these values. It shares all else, and is not yet checked as a whole."""
    for path, value in values.items():
        if path.startswith(OPTIONS):
            continue
        target = _target(case, path)
        items, change = list(target.items(case)), {target.field: _parsed(case, target, value)}
        for row in target.rows:
            items[row] = items[row].model_copy(update=change)
        table: dict[str, Any] = {target.table: tuple(items)}
        if target.grid is not None:
            grid = case.grids[target.grid].model_copy(update=table)
            table = {"grids": case.grids | {target.grid: grid}}
        case = case.model_copy(update=table)
    return case


def _refusal(message: str) -> InvalidCase:
    return InvalidCase([Problem((), message)])


def _target(case: Case, path: str) -> _Target:
    steps, grid = path.split("/"), None
    if steps[0] == "grids" and steps[1:]:
        grid, steps = steps[1], steps[2:]
        if grid not in case.grids:
            raise _refusal(f'unknown grid "{grid}"{suggest(grid, case.grids)}')
    if len(steps) < 3:
        raise _refusal(_FORMS)
    # The id of a grid's element may hold slashes itself.
    table, name, field = steps[0], "/".join(steps[1:-1]), steps[-1]
    tables = tuple(PARTS) if grid is None else _GRID_TABLES
    if table not in tables:
        raise _refusal(f'unknown table "{table}"; use one of {", ".join(tables)}')
    items = getattr(case if grid is None else case.grids[grid], table)
    ids = [item.id for item in items]
    rows = [ids.index(name)] if name in ids else list(range(len(ids))) if name == "*" else []
    if not rows:
        raise _refusal(f'{table} has no "{name}"{suggest(name, ids)}')
    fields = type(items[0]).model_fields.keys() - {"id"}
    if field not in fields:
        raise _refusal(f'"{field}" cannot be swept{suggest(field, fields)}')
    return _Target(grid, table, rows, field)


def _parsed(case: Case, target: _Target, value: Any) -> Any:
    item = target.items(case)[target.rows[0]]
    model = type(item)
    required = {key: getattr(item, key) for key in _required(model)}
    return getattr(parse(model, required | {target.field: value}), target.field)


@functools.cache
def _required(model: type[BaseModel]) -> list[str]:
    return [key for key, field in model.model_fields.items() if field.is_required()]
