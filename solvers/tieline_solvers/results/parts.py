"""A result's JSON with its long lists and mappings in parts, so that nobody holds it whole.

An *outline* is JSON data in which a `Parted` stands for each of those.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json, to_json

from ..model.columns import Block, ById, Rows, RowsById
from .shape import Shape, shape_of

PART_VALUES = 50_000
"""The numbers and texts in one part, which come to about 1 MB of JSON."""
# Items of this mean size, such as markets, stay in the outline, and their own lists are cut.
_LARGE_ITEM_SHARE = 0.02
# A list below this share of a part is never cut out.
_LEAST_SHARE = 0.002

Path = tuple[str | int, ...]
_Dump = Callable[[Any], bytes]


@dataclass(frozen=True, slots=True)
class Part:
    """Consecutive items of a list or mapping."""

    read: Callable[[], bytes]
    """Gives them as a JSON array or object."""
    items: int
    values: int
    periods: range | None
    """From the first to the last of theirs; None if any has none."""


@dataclass(frozen=True)
class Parted:
    is_map: bool
    parts: Sequence[Part]

    def pieces(self) -> Iterator[Any]:
        return (from_json(part.read()) for part in self.parts)


def outline_of(result: BaseModel, *, by_alias: bool = True) -> Any:
    """None for a result that fits in one part. A part's JSON is made each time it is read."""
    shape = shape_of(type(result))
    if _size(result, shape) <= PART_VALUES:
        return None
    return _record_outline(result, shape, PART_VALUES, by_alias)


def json_text(node: Any, indent: int | None = None, depth: int = 0) -> Iterator[bytes]:
    """An outline's JSON, piece by piece, just as pydantic would write it whole."""
    margin = b"" if indent is None else b"\n" + b" " * (indent * depth)
    if not isinstance(node, Parted) and not any(parted_in(node)):
        yield to_json(node, indent=indent).replace(b"\n", margin)
        return
    is_map = node.is_map if isinstance(node, Parted) else isinstance(node, dict)
    opening, closing = (b"{", b"}") if is_map else (b"[", b"]")
    before = opening
    if isinstance(node, Parted):
        for part in node.parts:
            text = part.read()
            if indent is not None:
                text = to_json(from_json(text), indent=indent).replace(b"\n", margin)
            if items := text[1:-1].rstrip():
                yield before + items
                before = b","
    else:
        for key, child in node.items() if is_map else enumerate(node):
            label = to_json(key) + (b":" if indent is None else b": ") if is_map else b""
            yield before + margin + b" " * (indent or 0) + label
            yield from json_text(child, indent, depth + 1)
            before = b","
    yield opening + closing if before == opening else margin + closing


def result_text(result: BaseModel, indent: int | None = None) -> Iterator[bytes]:
    """`result.model_dump_json(indent=indent)`, piece by piece."""
    if (outline := outline_of(result, by_alias=False)) is None:
        return iter([result.model_dump_json(indent=indent).encode()])
    return json_text(outline, indent)


def parted_in(node: Any, path: Path = ()) -> Iterator[tuple[Path, Parted]]:
    if isinstance(node, Parted):
        yield path, node
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(child, dict | list | Parted):
                yield from parted_in(child, (*path, key))


def joined(node: Any) -> Any:
    """Plain JSON data, with every part read."""
    if isinstance(node, Parted):
        if node.is_map:
            return {key: item for piece in node.pieces() for key, item in piece.items()}
        return [item for piece in node.pieces() for item in piece]
    if isinstance(node, dict):
        return {key: joined(child) for key, child in node.items()}
    return list(map(joined, node)) if isinstance(node, list) else node


def _size(value: Any, shape: Shape) -> int:
    """About how many numbers and texts it holds."""
    if value is None or shape.is_flat:
        return len(shape.fields) or 1
    if shape.kind == "record":
        own = vars(value)
        return sum(1 if f.is_flat else _size(own.get(name), f) for name, f in shape.fields.items())
    if isinstance(value, ById | RowsById):
        return len(value.ids) * _size(None, shape.item)
    if isinstance(value, Rows) or shape.item.is_flat:
        return len(value) * _size(None, shape.item)
    return sum(_size(item, shape.item) for item in _items(value))


def _items(collection: Any) -> Any:
    return collection.values() if isinstance(collection, dict) else collection


def _record_outline(record: BaseModel, shape: Shape, most: float, by_alias: bool) -> Any:
    """The model writes its own small fields, and its own parts, so that its settings hold."""
    own, alias = vars(record), by_alias or record.model_config.get("serialize_by_alias", False)

    def dump(name: str, value: Any) -> bytes:
        alone = record.model_copy(update={name: value})
        return _only_value(
            alone.model_dump_json(include={name}, by_alias=by_alias or None).encode()
        )

    large = {
        name: _outline(own[name], field, most, partial(dump, name), by_alias)
        for name, field in shape.fields.items()
        if not field.is_flat and _size(own[name], field) > most
    }
    small = from_json(record.model_dump_json(exclude=set(large), by_alias=by_alias or None))
    keys = {name: shape.key(name) if alias else name for name in own}
    found = small | {keys[name]: value for name, value in large.items()}
    return {key: found[key] for key in (*keys.values(), *small) if key in found}


def _only_value(text: bytes) -> bytes:
    """Of a JSON array or object with one item."""
    if text.startswith(b"["):
        return text[1:-1]
    at = 2
    while text[at] != ord('"'):
        at += 2 if text[at] == ord("\\") else 1
    return text[at + 2 : -1]


def _outline(value: Any, shape: Shape, most: float, dump: _Dump, by_alias: bool) -> Any:
    """`dump` writes whatever is put in the value's place."""
    if type(value) is shape.type and shape.kind == "record":
        return _record_outline(value, shape, most, by_alias)
    if not isinstance(value, Rows | list | tuple | dict) or _size(value, shape) <= most:
        return from_json(dump(value))
    if isinstance(value, Rows):
        return Parted(False, list(_parts_of_rows(value, shape.item, dump)))
    is_map, item = isinstance(value, dict), shape.item
    entries: list[Any] = list(value.items() if isinstance(value, dict) else value)
    holder: Any = dict if is_map else tuple if isinstance(value, tuple) else list
    sizes = [_size(one, item) for one in _items(value)]
    is_series = item.is_dated or shape.kind == "per_period"
    has_plain_keys = not is_map or all(type(key) is str for key in value)
    are_large = sum(sizes) > len(sizes) * PART_VALUES * _LARGE_ITEM_SHARE
    if are_large and has_plain_keys and not (is_series or item.is_flat):

        def dump_item(key: Any, one: Any) -> bytes:
            return _only_value(dump({key: one} if is_map else holder([one])))

        each = max(most / len(sizes), PART_VALUES * _LEAST_SHARE)
        inner = {
            key: _outline(one, item, each, partial(dump_item, key), by_alias)
            for key, one in (entries if is_map else enumerate(entries))
        }
        return inner if is_map else list(inner.values())
    periods = [item.get(one, "period") if item.is_dated else None for one in _items(value)]
    return Parted(
        is_map,
        [
            Part(
                partial(dump, holder(entries[at])),
                len(sizes[at]),
                sum(sizes[at]),
                _span(periods[at]),
            )
            for at in _runs(sizes)
        ],
    )


def _parts_of_rows(rows: Rows[Any], item: Shape, dump: _Dump) -> Iterator[Part]:
    width = _size(None, item)
    height = max(PART_VALUES // width, 1)
    blocks: list[Block] = []
    for block in rows.blocks:
        if block.size <= height:
            blocks.append(block)
        else:
            blocks += [block.take(slice(at, at + height)) for at in range(0, block.size, height)]
    for at in _runs([block.size * width for block in blocks]):
        some = Rows(rows.model, blocks[at])
        periods = some.column("period").tolist() if item.is_dated else [None]
        yield Part(partial(dump, some), len(some), len(some) * width, _span(periods))


def _runs(sizes: list[int]) -> Iterator[slice]:
    """Consecutive items that fill a part. One that is larger gets a part of its own."""
    totals, start = np.array([0, *accumulate(sizes)]), 0
    while start < len(sizes):
        end = max(int(totals.searchsorted(totals[start] + PART_VALUES, "right")) - 1, start + 1)
        yield slice(start, end)
        start = end


def _span(periods: list[Any]) -> range | None:
    return None if None in periods else range(min(periods), max(periods) + 1)
