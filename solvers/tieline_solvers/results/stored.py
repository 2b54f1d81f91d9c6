"""A result as it is kept: one JSON document, or a head and numbered parts.

The head holds the outline, and for each part its place, size and periods. So a reader finds the
parts for a range of time, or for one table, without opening the others.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import getitem
from typing import Any

from pydantic_core import from_json

from ..model import Result
from .parts import Part, Parted, joined, json_text, outline_of, parted_in
from .periods import within
from .shape import Shape, shape_of
from .tabulation import Label, TableLayout, table_layouts, wide_labels


class ResultWriter:
    """Keep each of `parts()` under its number, from 0, and then `head()`."""

    def __init__(self, result: Result) -> None:
        self._result, self._outline = result, outline_of(result)
        self._parted = list(parted_in(self._outline))
        self.part_count = sum(len(parted.parts) for _, parted in self._parted)
        self._part_bytes = 0

    def parts(self) -> Iterator[bytes]:
        self._part_bytes = 0
        for _, parted in self._parted:
            for position, part in enumerate(parted.parts):
                text = part.read()
                # Joined up, a part loses its brackets, and a comma comes before all but the first.
                self._part_bytes += len(text) - 2 + (position > 0)
                yield text

    def head(self) -> bytes:
        """With no parts, this is the result's own JSON."""
        if not self.part_count:
            return self._result.model_dump_json(by_alias=True).encode()
        hollow = b"".join(json_text(_hollow(self._outline)))
        layouts = table_layouts(shape_of(type(self._result)))
        head = {
            "outline": from_json(hollow),
            "bytes": len(hollow) + self._part_bytes,
            "parted": [
                [path, [[p.items, p.values, *_ends(p.periods)] for p in parted.parts]]
                for path, parted in self._parted
            ],
            "labels": {name: wide_labels(self._result, one) for name, one in layouts.items()},
        }
        return json.dumps(head, separators=(",", ":")).encode()


def _hollow(node: Any) -> Any:
    if isinstance(node, Parted):
        return {} if node.is_map else []
    if isinstance(node, dict):
        return {key: _hollow(child) for key, child in node.items()}
    return list(map(_hollow, node)) if isinstance(node, list) else node


def _ends(periods: range | None) -> list[int]:
    return [periods.start, periods.stop] if periods else []


@dataclass(frozen=True)
class StoredResult:
    """Reads parts only as they are needed, and keeps none."""

    outline: dict[str, Any]
    shape: Shape
    first_period: int = 0
    """Where its `PerPeriod` lists start."""
    json_bytes: int | None = None
    """The length of `text()`, if known."""
    labels: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def whole(cls, text: bytes, model: type[Result]) -> "StoredResult":
        return cls(from_json(text), shape_of(model))

    @classmethod
    def in_parts(
        cls, head: bytes, read_part: Callable[[int], bytes], model: type[Result]
    ) -> "StoredResult":
        fields, number = from_json(head), 0
        for (*path, key), described in fields["parted"]:
            parts = [
                Part(partial(read_part, at), items, values, range(*ends) if ends else None)
                for at, (items, values, *ends) in enumerate(described, number)
            ]
            holder = reduce(getitem, path, fields["outline"])
            holder[key], number = Parted(isinstance(holder[key], dict), parts), number + len(parts)
        return cls(fields["outline"], shape_of(model), 0, fields["bytes"], fields["labels"])

    @property
    def unknown_fields(self) -> list[str]:
        """Those that the model lacks. Nothing tells where time lies in them."""
        known = set(map(self.shape.key, self.shape.fields))
        return [key for key in self.outline if key not in known]

    @property
    def dated_values(self) -> int:
        """How many numbers and texts lie in the parts whose items all have a period."""
        parts = (part for _, parted in parted_in(self.outline) for part in parted.parts)
        return sum(part.values for part in parts if part.periods)

    @property
    def tables(self) -> dict[str, TableLayout]:
        return table_layouts(self.shape)

    def wide_labels(self, table: str) -> list[Label] | None:
        if table not in self.labels:
            return wide_labels(self.outline, self.tables[table])
        return None if self.labels[table] is None else list(map(tuple, self.labels[table]))

    def within(self, periods: range) -> "StoredResult":
        """Only these periods. All that has no period, such as a total, stays as it is."""
        outline = within(self.outline, self.shape, periods, self.first_period)
        first_period = max(periods.start, self.first_period)
        return replace(self, outline=outline, first_period=first_period, json_bytes=None)

    def items_within(self, periods: range) -> "StoredResult":
        """Like `within`, but `PerPeriod` lists stay whole."""
        outline = within(self.outline, self.shape, periods, None)
        return replace(self, outline=outline, json_bytes=None)

    def without(self, *names: str) -> "StoredResult":
        outline = {key: value for key, value in self.outline.items() if key not in names}
        return replace(self, outline=outline, json_bytes=None)

    def text(self) -> Iterator[bytes]:
        return json_text(self.outline)

    def data(self) -> dict[str, Any]:
        """All of it, as JSON data in memory."""
        fields: dict[str, Any] = joined(self.outline)
        return fields

    def pieces(self, name: str) -> list[tuple[int, Callable[[], list[Any]]]]:
        """A top-level list of the whole result, in runs: each one's length, and what reads it."""
        value = self.outline[name]
        if isinstance(value, Parted):
            return [(part.items, partial(_read, part)) for part in value.parts]
        return [(len(value), partial(joined, value))]

    def items(self, name: str) -> Iterator[Any]:
        return (item for _, read in self.pieces(name) for item in read())


def _read(part: Part) -> Any:
    return from_json(part.read())
