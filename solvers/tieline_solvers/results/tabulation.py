"""The tables in a result, found from its shape.

Each list or mapping is a table, with a row per item. Single values by period and id, which are
`PerPeriod` lists and mappings inside an item with a `period`, make a *wide* table instead: a row
per period and a column per id. A table is read in blocks, from a result or from its outline.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.columns import Block, ById, Rows, RowsById, objects
from .parts import Parted
from .shape import Shape

Label = tuple[str, ...]
"""What a column of a wide table is for, such as a market and a bus."""

_ROWS_PER_BLOCK = 5000


class Column(NamedTuple):
    name: str
    shape: Shape
    path: tuple[str, ...] = ()
    """The fields that lead from an item to its cell."""


class _Step(NamedTuple):
    """Into a record's field, or else into each item of a list or mapping."""

    shape: Shape
    field: str | None = None
    labels: tuple[str, ...] = ()
    """The fields by which the items of a list are known."""


@dataclass(frozen=True)
class TableLayout:
    path: tuple[str, ...] = ()
    steps: tuple[_Step, ...] = ()
    keys: tuple[str, ...] = ()
    """The columns that say where a row lies, such as its market."""
    is_timed: bool = False
    source: Shape = field(default_factory=Shape)
    cells: tuple[Column, ...] = ()

    @property
    def may_be_wide(self) -> bool:
        is_series = self.source.kind in ("map", "per_period")
        return self.is_timed and is_series and self.source.item.kind == "value"

    @property
    def columns(self) -> list[Column]:
        """Of the long form."""
        period = [Column("period", Shape(type=int, nullable=True))] * self.is_timed
        return [*period, *(Column(key, Shape()) for key in self.keys), *self.cells]


@functools.cache
def table_layouts(shape: Shape) -> dict[str, TableLayout]:
    """By name: that of its field, with as many of the outer ones as tell it from the others."""
    if shape.kind != "record":
        return {}
    summary = TableLayout(("summary",), source=shape, cells=tuple(_cells(shape, top=True)))
    found = sorted(_layouts(shape, TableLayout()), key=lambda layout: len(layout.path))
    named: dict[str, TableLayout] = {}
    for layout in found:
        names = (".".join(layout.path[at:]) for at in reversed(range(len(layout.path))))
        named[next(name for name in names if name not in named)] = layout
    return {"summary" + "_" * ("summary" in named): summary} | named


def _is_cell(shape: Shape) -> bool:
    """A value, or a list that has no columns to give, such as a route."""
    return shape.kind == "value" or (shape.kind == "list" and shape.item.kind != "record")


def _cells(record: Shape, *, top: bool = False) -> Iterator[Column]:
    for name, shape in record.fields.items():
        if shape.kind == "record":
            for cell in _cells(shape, top=top):
                inner = replace(cell.shape, nullable=cell.shape.nullable or shape.nullable)
                yield Column(f"{record.key(name)}.{cell.name}", inner, (name, *cell.path))
        elif shape.kind == "value" or (_is_cell(shape) and not top):
            yield Column(record.key(name), shape, (name,))


def _layouts(shape: Shape, outer: TableLayout) -> Iterator[TableLayout]:
    if shape.kind == "record":
        in_a_row = any(step.field is None for step in outer.steps)
        for name, inner in shape.fields.items():
            if inner.kind != "value" and not (in_a_row and _is_cell(inner)):
                path, steps = (*outer.path, shape.key(name)), (*outer.steps, _Step(shape, name))
                yield from _layouts(inner, replace(outer, path=path, steps=steps))
        return
    item, field_name = shape.item, outer.path[-1]
    is_timed = outer.is_timed or item.is_dated or shape.kind == "per_period"
    noun = field_name[:-1] if field_name.endswith("s") and not _is_cell(item) else "id"
    keys = (*outer.keys, *[noun] * (shape.kind == "map"))
    if _is_cell(item) or shape.kind == "list" or item.kind == "record":
        cells = list(_cells(item)) if item.kind == "record" else [Column("value", item)]
        cells = [cell for cell in cells if not (item.is_dated and cell.path == ("period",))]
        own_keys = _distinct(keys, [cell.name for cell in cells])
        yield TableLayout(outer.path, outer.steps, own_keys, is_timed, shape, tuple(cells))
    if not _is_cell(item) and (shape.kind != "list" or item.kind == "record"):
        labels = tuple(_labels(item)) if shape.kind == "list" else ()
        keys += tuple(noun if name == "id" else item.key(name) for name in labels)
        steps = (*outer.steps, _Step(shape, None, labels))
        yield from _layouts(item, TableLayout(outer.path, steps, keys, is_timed))


def _labels(item: Shape) -> Iterator[str]:
    """An item goes by its `id`, or else by its first texts and the whole number after them."""
    if "id" in item.fields:
        yield "id"
        return
    for name, shape in item.fields.items():
        if name != "period":
            if shape.type in (str, int) and not shape.nullable:
                yield name
            if shape.type is not str:
                return


def _distinct(keys: Sequence[str], taken: list[str]) -> tuple[str, ...]:
    names = ["time", "period", *taken]
    for key in keys:
        choices = (key if number == 1 else f"{key}_{number}" for number in count(1))
        names.append(next(name for name in choices if name not in names))
    return tuple(names[len(names) - len(keys) :])


class _Place(NamedTuple):
    keys: tuple[Any, ...]
    period: int | None
    value: Any


def _entries(collection: Any) -> Iterator[tuple[Any, Any]]:
    """Each item, after its key or position."""
    if isinstance(collection, Parted):
        pieces = collection.pieces()
        if collection.is_map:
            return (entry for piece in pieces for entry in piece.items())
        return enumerate(item for piece in pieces for item in piece)
    if isinstance(collection, ById | RowsById):
        collection = collection.make()
    return iter(collection.items()) if isinstance(collection, dict) else enumerate(collection)


def _places(place: _Place, steps: Sequence[_Step], first_period: int) -> Iterator[_Place]:
    """Every list or mapping that the steps lead to."""
    keys, period, value = place
    if value is None:
        return
    if not steps:
        yield place
        return
    shape, name, labels = steps[0]
    if name is not None:
        yield from _places(_Place(keys, period, shape.get(value, name)), steps[1:], first_period)
        return
    for key, item in _entries(value):
        own = [str(key)] if shape.kind == "map" else [shape.item.get(item, n) for n in labels]
        when = _period(shape, key, item, period, first_period)
        yield from _places(_Place((*keys, *own), when, item), steps[1:], first_period)


def _period(shape: Shape, position: Any, item: Any, outer: int | None, first_period: int) -> Any:
    if shape.kind == "per_period":
        return first_period + position
    own = shape.item.get(item, "period") if shape.item.is_dated else None
    return outer if own is None else own


def blocks_of(result: Any, layout: TableLayout, first_period: int) -> Iterator[Block]:
    """The rows of a table's long form, in the result's order."""
    source, cells = layout.source, layout.cells
    if source.kind == "record":
        yield Block(1, {cell.name: objects([_cell(result, source, cell)]) for cell in cells})
        return
    is_flat = all(len(cell.path) == 1 for cell in cells)
    for keys, period, value in _places(_Place((), None, result), layout.steps, first_period):
        outer = {"period": period} | dict(zip(layout.keys, keys, strict=False))
        rows = value.rows if isinstance(value, RowsById) else value
        if isinstance(rows, Rows) and is_flat and not rows.model.model_computed_fields:
            start = 0
            for block in rows.blocks:
                fields = {cell.name: block.fields[cell.path[0]] for cell in cells}
                if source.item.is_dated:
                    fields["period"] = block.fields["period"]
                if rows is not value:
                    fields[layout.keys[-1]] = objects(value.ids[start : start + block.size])
                start += block.size
                yield Block(block.size, outer | fields)
            continue
        entries = _entries(value)
        while some := list(islice(entries, _ROWS_PER_BLOCK)):
            fields = {
                cell.name: objects(_cells_of([item for _, item in some], source.item, cell))
                for cell in cells
            }
            if source.kind == "map":
                fields[layout.keys[-1]] = objects(str(key) for key, _ in some)
            if source.kind == "per_period" or source.item.is_dated:
                fields["period"] = objects(_period(source, *e, period, first_period) for e in some)
            yield Block(len(some), outer | fields)


def _cells_of(items: list[Any], shape: Shape, cell: Column) -> list[Any]:
    for name in cell.path:
        items, shape = [shape.get(item, name) for item in items], shape.fields[name]
    return items


def _cell(record: Any, shape: Shape, cell: Column) -> Any:
    return _cells_of([record], shape, cell)[0]


def _series(result: Any, layout: TableLayout, first_period: int) -> Iterator[tuple[Any, ...]]:
    """A wide table's runs of cells: their keys, and a period with ids or periods with no id."""
    for keys, period, value in _places(_Place((), None, result), layout.steps, first_period):
        label = tuple(map(str, keys))
        if layout.source.kind == "per_period":
            yield label, None, None, value
        else:
            if isinstance(value, Parted):
                value = dict(_entries(value))
            ids = value.ids if isinstance(value, ById) else list(map(str, value))
            yield label, period, ids, value


def wrong_period_counts(result: Any, shape: Shape, periods: int) -> Iterator[tuple[Label, int]]:
    """The fields, keys and length of each `PerPeriod` list that is neither empty nor whole."""
    for layout in table_layouts(shape).values():
        if layout.source.kind != "per_period":
            continue
        if set(map(len, _values_at(result, layout.steps))) <= {0, periods}:
            continue
        for keys, _, value in _places(_Place((), None, result), layout.steps, 0):
            if len(value) not in (0, periods):
                yield (*layout.path, *map(str, keys)), len(value)


def _values_at(result: Any, steps: Sequence[_Step]) -> list[Any]:
    """What `_places` finds, with no keys, which is several times quicker."""
    values = [result]
    for shape, name, _ in steps:
        if name is None:
            values = [item for value in values for _, item in _entries(value)]
        else:
            values = [shape.get(value, name) for value in values]
        values = [value for value in values if value is not None]
    return values


def wide_labels(result: Any, layout: TableLayout) -> list[Label] | None:
    """A wide table's columns. None if it must be long, because two values would share a cell."""
    if not layout.may_be_wide:
        return None
    labels: dict[Label, None] = {}
    seen, last_ids = set(), None
    for label, period, ids, _ in _series(result, layout, 0):
        if (label, period) in seen or (ids and period is None):
            return None
        seen.add((label, period))
        if ids is None:
            labels[label or ("value",)] = None
        elif (label, ids) != last_ids:
            labels |= dict.fromkeys((*label, name) for name in ids)
            last_ids = label, ids
    return list(labels)


def wide_cells(
    result: Any, layout: TableLayout, labels: Sequence[Label], periods: range
) -> NDArray[Any]:
    """A row for each period, where `PerPeriod` lists start at the first. Gaps are NaN or None."""
    dtype = float if layout.source.item.type in (int, float) else object
    cells = np.full((len(periods), len(labels)), None, dtype=dtype)
    position = {label: at for at, label in enumerate(labels)}
    last_ids, columns = None, np.zeros(0, dtype=np.int64)
    for label, period, ids, value in _series(result, layout, periods.start):
        if ids is None:
            values = [item for _, item in _entries(value)]
            if len(values) not in (0, len(periods)):
                raise ValueError(f"{layout.path[-1]} has {len(values)} periods, not {len(periods)}")
            cells[: len(values), position[label or ("value",)]] = objects(values)
        elif ids:
            if (label, ids) != last_ids:
                columns, last_ids = np.array([position[*label, n] for n in ids]), (label, ids)
            row = value.rounded() if isinstance(value, ById) else objects(value.values())
            if period not in periods:
                raise ValueError(f"{layout.path[-1]} has period {period}, outside the horizon")
            cells[period - periods.start, columns] = row
    return cells
