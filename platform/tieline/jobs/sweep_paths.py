"""What one path of a sweep names in a case, and the case with that value set or scaled."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import BaseModel

from tieline.cases.models import PARTS
from tieline_solvers import Case, InvalidCase, Problem
from tieline_solvers.host import parse, suggest
from tieline_solvers.model import Cost, Series

SCALE = "scale/"
_GRID_TABLES = ("buses", "branches", "generators", "dc_links")
_FORMS = "must read options/NAME, TABLE/ID/FIELD or grids/GRID/TABLE/ID/FIELD"
_SERIES_KINDS = {
    "buses": "bus",
    "branches": "branch",
    "generators": "generator",
    "dc_links": "dc_link",
    "markets": "market",
    "tie_lines": "tie_line",
    "participants": "participant",
}


class Target(NamedTuple):
    grid: str | None
    table: str
    rows: list[int]
    field: str
    scales: bool

    def all_items(self, case: Case) -> tuple[Any, ...]:
        return tuple(getattr(case if self.grid is None else case.grids[self.grid], self.table))

    def items(self, case: Case) -> list[Any]:
        every = self.all_items(case)
        return [every[row] for row in self.rows]

    def series(self, case: Case) -> dict[int, Series]:
        """Those that stand in for its value, by their place in the case."""
        kind, ids = _SERIES_KINDS[self.table], {item.id for item in self.items(case)}
        markets = {market.id for market in case.markets if market.grid == self.grid}
        fields = ("cost", "cost_linear") if self.field == "cost" else (self.field,)
        return {
            place: one
            for place, one in enumerate(case.series)
            if one.kind == kind and one.field in fields and one.element in ids
            if self.grid is None or one.market in markets
        }


def _refusal(message: str) -> InvalidCase:
    return InvalidCase([Problem((), message)])


def target_of(case: Case, path: str) -> Target:
    steps, grid = path.removeprefix(SCALE).split("/"), None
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
    target = Target(grid, table, rows, field, path.startswith(SCALE))
    if target.scales:
        _check_scalable(case, target)
    return target


def _check_scalable(case: Case, target: Target) -> None:
    values = [getattr(item, target.field) for item in target.items(case)]
    if target.field == "reverse_capacity_mw" and "same" in values:
        raise _refusal('is "same" here, so it follows capacity_mw; scale that, or give it a number')
    if not all(one is None or isinstance(one, float | tuple | Cost) for one in values):
        raise _refusal(f'"{target.field}" is not a number, a profile or a cost to scale')
    if all(one is None for one in values) and not target.series(case):
        raise _refusal(f'"{target.field}" has no value here to scale')


def check_value(case: Case, target: Target, value: Any) -> None:
    """Raises `InvalidCase` for a value that is wrong whatever the others are."""
    if not target.scales:
        _parsed(target.items(case)[0], target.field, value)
    elif type(value) not in (int, float) or not 0 <= value < math.inf:
        raise _refusal("a factor must be a number, 0 or more")


def varied(case: Case, target: Target, value: Any) -> Case:
    """A value that is set holds in every period, so it takes the place of its series."""
    items, own, field = list(target.all_items(case)), target.series(case), target.field
    if target.scales:
        new = [_parsed(i, field, _scaled(getattr(i, field), value)) for i in target.items(case)]
        series = [_scaled_series(s, value) if at in own else s for at, s in enumerate(case.series)]
    else:
        new = [_parsed(items[target.rows[0]], field, value)] * len(target.rows)
        series = [one for at, one in enumerate(case.series) if at not in own]
    for row, one in zip(target.rows, new, strict=True):
        items[row] = items[row].model_copy(update={field: one})
    parts: dict[str, Any] = {target.table: tuple(items)}
    if target.grid is not None:
        grid = case.grids[target.grid].model_copy(update=parts)
        parts = {"grids": case.grids | {target.grid: grid}}
    return case.model_copy(update=parts | {"series": tuple(series)})


def _scaled(value: Any, factor: float) -> Any:
    """No limit stays no limit. Of a cost, the money is scaled and not the MW."""
    if isinstance(value, Cost):
        terms = {key: getattr(value, key) * factor for key in ("quadratic", "linear", "fixed")}
        points = value.points and tuple((mw, cost * factor) for mw, cost in value.points)
        return value.model_copy(update=terms | {"points": points})
    if isinstance(value, tuple):
        return tuple(_scaled(one, factor) for one in value)
    return None if value is None else value * factor


def _scaled_series(series: Series, factor: float) -> Series:
    return series.model_copy(update={"values": _scaled(series.values, factor)})


def surprises(case: Case, path: str, values: list[Any]) -> Iterator[str]:
    """What the path does to values that change by the period, where that may not be meant."""
    target = target_of(case, path)
    instead = f'To keep the shape, sweep factors under "{SCALE}{path}".'
    if not target.scales:
        shaped = [item.id for item in target.items(case) if _has_shape(item, target.field)]
        if shaped and not all(isinstance(value, list) for value in values):
            yield f'"{path}" puts one value in place of the profile of {_named(shaped)}. {instead}'
        if replaced := [one.element for one in target.series(case).values()]:
            yield f'"{path}" takes the place of the series of {_named(replaced)}. {instead}'
    if (target.table, target.field) == ("markets", "load_factor"):
        with_series = {one.market for one in case.series if one.kind == "bus"}
        if unmoved := [market for market in target.items(case) if market.id in with_series]:
            yield (
                f'"{path}" does not change the loads that have series, in '
                f"{_named([market.id for market in unmoved])}. To change all loads, sweep factors "
                f'under "{SCALE}grids/{unmoved[0].grid}/buses/*/load_mw".'
            )


def _has_shape(item: BaseModel, field: str) -> bool:
    value = getattr(item, field)
    return field != "location" and isinstance(value, tuple) and len(set(value)) > 1


def _named(ids: list[str]) -> str:
    others = len(set(ids)) - 1
    return f'"{ids[0]}"' + f" and {others} more" * bool(others)


def _parsed(item: BaseModel, field: str, value: Any) -> Any:
    model = type(item)
    required = {key: getattr(item, key) for key in _required(model)}
    return getattr(parse(model, required | {field: value}), field)


@functools.cache
def _required(model: type[BaseModel]) -> list[str]:
    return [key for key, field in model.model_fields.items() if field.is_required()]
