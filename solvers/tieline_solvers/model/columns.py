"""Large parts of a result, held as arrays until someone reads them.

A solver calls `defer(result, charges=rows)`. The first read of `result.charges` makes the plain
list that users and plugins expect, and keeps it. Code that must stay small, such as the checks
and the platform's storage, asks for `rows_of(result, "charges")` and goes block by block.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from .fields import Floats
from .messages import model_in

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")

_DECIMALS = 8


class Deferred(ABC):
    """Stands in for the value of a field."""

    @abstractmethod
    def make(self) -> Any:
        """The field's value, made anew."""

    @abstractmethod
    def is_finite(self) -> bool: ...


@dataclass(frozen=True, slots=True, eq=False)
class ById(Deferred):
    """A number for each id, to eight decimals. Many of these share one list of ids."""

    ids: Sequence[str]
    values: Floats
    nullable: bool = False
    """Whether NaN stands for null."""

    def rounded(self) -> Floats:
        return self.values.round(_DECIMALS) + 0.0

    def make(self) -> dict[str, Any]:
        numbers = self.rounded().tolist()
        for position in np.flatnonzero(np.isnan(self.values)) if self.nullable else ():
            numbers[position] = None
        return dict(zip(self.ids, numbers, strict=True))

    def is_finite(self) -> bool:
        if self.nullable:
            return not np.count_nonzero(np.isinf(self.values))
        return bool(np.count_nonzero(np.isfinite(self.values)) == self.values.size)


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Consecutive rows. An array is a column; any other value is the same in every row."""

    size: int
    fields: dict[str, Any]

    def column(self, name: str) -> NDArray[Any]:
        value = self.fields[name]
        if isinstance(value, np.ndarray):
            return value
        return np.full(self.size, value, dtype=None if isinstance(value, int | float) else object)

    def take(self, rows: Any) -> "Block":
        """The rows that a slice, a mask or a list of positions picks."""
        fields = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in self.fields.items()}
        return Block(len(np.empty(self.size, dtype=bool)[rows]), fields)

    def records(self) -> list[dict[str, Any]]:
        """The rows as plain data, with the fields in their model's order."""
        columns = [
            value.tolist() if isinstance(value, np.ndarray) else repeat(value, self.size)
            for value in self.fields.values()
        ]
        return list(map(dict, map(zip, repeat(list(self.fields)), zip(*columns, strict=True))))


def objects(values: Iterable[Any]) -> NDArray[np.object_]:
    """A column of text, or of anything else that is not a number."""
    return np.fromiter(values, dtype=object)


class Rows(Deferred, Generic[M]):
    """A list of one model's instances, as blocks of columns."""

    def __init__(self, model: type[M], blocks: Iterable[Block] = ()) -> None:
        self.model, self.blocks = model, list(blocks)
        self._size = sum(block.size for block in self.blocks)

    @classmethod
    def of(cls, model: type[M], items: Sequence[M]) -> "Rows[M]":
        rows = cls(model)
        rows.add(**{name: [getattr(item, name) for item in items] for name in model.model_fields})
        return rows

    def add(self, **fields: Any) -> None:
        """Append a block. An array or a list is a column; anything else is the same for all."""
        known = _fields_of(self.model)
        if unknown := fields.keys() - known.keys():
            raise TypeError(f"{self.model.__name__} has no field {unknown.pop()}")
        block, sizes = {}, set()
        for name, (default, dtype) in known.items():
            if name not in fields:
                if default is ...:
                    raise TypeError(f"{self.model.__name__} needs the field {name}")
                block[name] = default
                continue
            if isinstance(value := fields[name], list):
                value = np.fromiter(value, dtype=dtype, count=len(value))
            if isinstance(value, np.ndarray):
                sizes.add(len(value))
            block[name] = value
        if len(sizes) != 1:
            raise ValueError(f"the columns of {self.model.__name__} must have one length")
        if size := sizes.pop():
            self.blocks.append(Block(size, block))
            self._size += size

    def extend(self, other: "Rows[M]") -> None:
        self.blocks += other.blocks
        self._size += len(other)

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[M]:
        """Instances that are made a block at a time, and not kept."""
        return chain.from_iterable(Rows(self.model, [block]).make() for block in self.blocks)

    def column(self, name: str) -> NDArray[Any]:
        empty = np.zeros(0, dtype=_fields_of(self.model)[name][1])
        return np.concatenate([empty, *(block.column(name) for block in self.blocks)])

    def sorted_by(self, name: str) -> "Rows[M]":
        whole = Block(len(self), {field: self.column(field) for field in self.model.model_fields})
        return Rows(self.model, [whole.take(np.argsort(whole.fields[name], kind="stable"))])

    def make(self) -> list[M]:
        check = _list_of(self.model).validate_python
        return list(chain.from_iterable(check(block.records()) for block in self.blocks))

    def is_finite(self) -> bool:
        numbers = [name for name, (_, dtype) in _fields_of(self.model).items() if dtype is float]
        flags = (np.isfinite(block.fields[name]) for block in self.blocks for name in numbers)
        return all(np.count_nonzero(finite) == finite.size for finite in flags)


@dataclass(frozen=True, slots=True, eq=False)
class RowsById(Deferred, Generic[M]):
    """An instance for each id."""

    ids: Sequence[str]
    rows: Rows[M]

    def make(self) -> dict[str, M]:
        return dict(zip(self.ids, self.rows.make(), strict=True))

    def is_finite(self) -> bool:
        return self.rows.is_finite()


@functools.cache
def _fields_of(model: type[BaseModel]) -> dict[str, tuple[Any, Any]]:
    """Each field's default, or an ellipsis if it is required, and the type of its column."""
    return {
        name: (
            ... if field.is_required() else field.get_default(call_default_factory=True),
            field.annotation if field.annotation in (int, float) else object,
        )
        for name, field in model.model_fields.items()
    }


@functools.cache
def _list_of(model: Any) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[model])


def _made(value: Any) -> Any:
    return value.make() if isinstance(value, Deferred) else value


class _MadeWhenDumped:
    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema: Any = handler(kind)
        dump = core_schema.plain_serializer_function_ser_schema(_made, return_schema=handler(kind))
        made: CoreSchema = schema | {"serialization": dump}
        return made


Deferrable = Annotated[T, _MadeWhenDumped()]
"""Marks a field of a `Columnar` model that `defer` may set."""


class Columnar(BaseModel):
    """A model whose `Deferrable` fields are made when they are first read."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            value = object.__getattribute__(self, name)
            if type(value) in (Rows, ById, RowsById):
                value = value.make()
                setattr(self, name, value)
            return value

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        return ((name, getattr(self, name)) for name, _ in super().__iter__())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseModel):
            return NotImplemented
        pairs = zip(super().__iter__(), BaseModel.__iter__(other), strict=True)
        return type(self) is type(other) and all(_made(a) == _made(b) for (_, a), (_, b) in pairs)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, _made(value)) for name, value in super().__repr_args__())


C = TypeVar("C", bound=Columnar)


def defer(output: C, **fields: Deferred) -> C:
    """Set fields to columns, and give the same model back."""
    values = vars(output)
    if unknown := fields.keys() - values.keys():
        raise TypeError(f"{type(output).__name__} has no field {unknown.pop()}")
    values.update(fields)
    output.model_fields_set.update(fields)
    return output


def rows_of(output: BaseModel, name: str) -> Rows[Any]:
    """A field that lists models, as columns, with no instance made for it."""
    value = vars(output)[name]
    if isinstance(value, Rows):
        return value
    model = model_in(type(output).model_fields[name].annotation)
    assert model is not None, f"{name} lists no model"
    return Rows.of(model, value)


def peek(output: BaseModel, name: str) -> Any:
    """A field's value, made without being kept."""
    return _made(vars(output)[name])


def size_of(output: BaseModel, name: str) -> int:
    """The length of a field's list or mapping, without making it."""
    value = vars(output)[name]
    return len(value.ids if isinstance(value, ById | RowsById) else value)
