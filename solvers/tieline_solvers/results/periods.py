"""Picks a range of a result's periods, or numbers them anew."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json, to_json

from ..model import Result
from ..model.columns import Block, Rows, RowsById
from .parts import Part, Parted
from .shape import Shape, shape_of

R = TypeVar("R", bound=Result)
_PERIOD_FIELDS = ("period", "tightest_period")


def within(node: Any, shape: Shape, periods: range, first_period: int | None) -> Any:
    """JSON data or an outline, less what is for other periods. No part is read yet.

    An item whose period is null stays. `first_period` is the one at which `PerPeriod` lists start;
    with None they stay whole.
    """
    if not shape.holds_time or not isinstance(node, dict | list | Parted):
        return node
    if shape.kind == "per_period" and first_period is None:
        return node
    if isinstance(node, Parted):
        return replace(node, parts=list(_parts_within(node, shape, periods, first_period)))
    if shape.kind == "record":
        timed = {shape.key(name): field for name, field in shape.fields.items() if field.holds_time}
        return {
            key: within(value, timed[key], periods, first_period) if key in timed else value
            for key, value in dict(node).items()
        }
    if shape.kind == "per_period" and first_period is not None:
        return node[max(periods.start - first_period, 0) : max(periods.stop - first_period, 0)]
    item = shape.item
    kept = {
        key: within(one, item, periods, first_period)
        for key, one in (node.items() if isinstance(node, dict) else enumerate(node))
        if not item.is_dated or (period := item.get(one, "period")) is None or period in periods
    }
    return kept if isinstance(node, dict) else list(kept.values())


def _parts_within(
    node: Parted, shape: Shape, periods: range, first_period: int | None
) -> Iterator[Part]:
    def trimmed(part: Part, first: int | None) -> bytes:
        return to_json(within(from_json(part.read()), shape, periods, first))

    for part in node.parts:
        own, first = part.periods, first_period
        if shape.kind == "per_period" and first is not None:
            own = range(first, first_period := first + part.items)
        if own and (own.stop <= periods.start or own.start >= periods.stop):
            continue
        is_inside = own and own.start >= periods.start and own.stop <= periods.stop
        is_whole = is_inside and not shape.item.holds_time
        yield part if is_whole else replace(part, read=partial(trimmed, part, first))


def shift_periods(result: R, offset: int) -> R:
    """A copy with `offset` added to every `period` and `tightest_period`. Columns stay columns.

    `PerPeriod` lists keep their values, and so start at period `offset`. `frames()` gives the same
    times as before. A period that a warning names in words keeps its number.
    """
    shifted: R = _shifted(result, offset)
    shifted._first_period = result._first_period + offset
    return shifted


def _shifted(value: Any, offset: int) -> Any:
    if isinstance(value, BaseModel):
        changed = {
            name: _moved(own, offset) if name in _PERIOD_FIELDS else _shifted(own, offset)
            for name, own in vars(value).items()
            if _may_change(type(value), name)
        }
        return value.model_copy(update=changed)
    if isinstance(value, Rows):
        names = [name for name in value.model.model_fields if _may_change(value.model, name)]
        return Rows(value.model, [_shifted_block(block, names, offset) for block in value.blocks])
    if isinstance(value, RowsById):
        return RowsById(value.ids, _shifted(value.rows, offset))
    if isinstance(value, dict):
        return {key: _shifted(item, offset) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_shifted(item, offset) for item in value)
    return value


def _shifted_block(block: Block, names: list[str], offset: int) -> Block:
    fields = dict(block.fields)
    for name in names:
        move, column = _moved if name in _PERIOD_FIELDS else _shifted, fields[name]
        if isinstance(column, np.ndarray) and column.dtype == object:
            fields[name] = np.fromiter((move(one, offset) for one in column), object, block.size)
        else:
            fields[name] = move(column, offset)
    return Block(block.size, fields)


def _moved(period: Any, offset: int) -> Any:
    return period + offset if isinstance(period, int | np.integer | np.ndarray) else period


def _may_change(model: type[BaseModel], name: str) -> bool:
    """False for a field that holds only numbers or texts, however many."""
    shape = shape_of(model).fields.get(name, Shape())
    while shape.inner:
        shape = shape.inner
    return name in _PERIOD_FIELDS or shape.kind == "record" or shape.type is None
