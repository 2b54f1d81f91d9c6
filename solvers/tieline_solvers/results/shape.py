"""The structure of a result, read from its model's annotations.

One shape describes a result in memory and its JSON. Time lies in two places: in the items of a
list or mapping that have a whole-number field `period`, and in `PerPeriod` lists.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, PlainSerializer, RootModel, WrapSerializer

from ..model.fields import IsDefault
from ..model.result import OnePerPeriod

Kind = Literal["value", "record", "list", "map", "per_period"]


@dataclass(frozen=True, eq=False)
class Shape:
    kind: Kind = "value"
    type: Any = None
    """A record's model, or a value's `bool`, `int`, `float` or `str`. None for anything else."""
    nullable: bool = False
    inner: "Shape | None" = None
    fields: Mapping[str, "Shape"] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)
    """Tells, for some fields, whether the JSON goes without a value."""

    @property
    def item(self) -> "Shape":
        """Of a list or mapping."""
        assert self.inner is not None
        return self.inner

    @functools.cached_property
    def is_dated(self) -> bool:
        """Whether it is a record that says which period it is for."""
        return "period" in self.fields and self.fields["period"].type is int

    @functools.cached_property
    def holds_time(self) -> bool:
        """Whether a range of time would leave out anything inside it."""
        if self.inner:
            return self.kind == "per_period" or self.inner.is_dated or self.inner.holds_time
        return any(shape.holds_time for shape in self.fields.values())

    @functools.cached_property
    def is_flat(self) -> bool:
        """Whether it holds no list or mapping."""
        return self.inner is None and all(shape.is_flat for shape in self.fields.values())

    def key(self, name: str) -> str:
        """A field's name in JSON."""
        return self.aliases.get(name, name)

    def get(self, record: Any, name: str) -> Any:
        """A field of a model or of its JSON. Columns stay columns."""
        if isinstance(record, BaseModel):
            own = vars(record)
            value = own[name] if name in own else getattr(record, name, None)
            is_left_out = self.left_out.get(name)
            return None if is_left_out and is_left_out(value) else value
        return record.get(self.key(name)) if isinstance(record, dict) else None


@functools.cache
def shape_of(model: type[BaseModel]) -> Shape:
    return _record(model, ())


def _record(model: type[BaseModel], outer: tuple[type, ...]) -> Shape:
    """What writes its own JSON, or holds itself, has no structure to rely on and is one value."""
    decorators = model.__pydantic_decorators__
    if model in outer or decorators.model_serializers or issubclass(model, RootModel):
        return Shape()
    custom = {name for one in decorators.field_serializers.values() for name in one.info.fields}
    fields, aliases = {}, {}
    for name, info in model.model_fields.items():
        if not info.exclude:
            shape = _shape(info.annotation, info.metadata, (*outer, model))
            is_custom = custom & {name, "*"} or not isinstance(info.exclude_if, IsDefault | None)
            fields[name] = Shape() if is_custom and shape.kind != "value" else shape
            aliases[name] = info.serialization_alias or name
    for name, computed in model.model_computed_fields.items():
        fields[name], aliases[name] = Shape(), computed.alias or name
    left_out = {name: i.exclude_if for name, i in model.model_fields.items() if i.exclude_if}
    return Shape("record", model, fields=fields, aliases=aliases, left_out=left_out)


def _shape(annotation: Any, metadata: Sequence[Any], outer: tuple[type, ...]) -> Shape:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _shape(arguments[0], [*metadata, *arguments[1:]], outer)
    if any(isinstance(item, PlainSerializer | WrapSerializer) for item in metadata):
        return Shape()
    if origin in (Union, UnionType):
        choices = [_shape(one, metadata, outer) for one in arguments if one is not NoneType]
        return replace(_either(choices), nullable=NoneType in arguments)
    if arguments and (origin in (list, Sequence) or (origin is tuple and arguments[-1] is ...)):
        kind: Kind = "per_period" if OnePerPeriod in metadata else "list"
        return Shape(kind, inner=_shape(arguments[0], (), outer))
    if arguments and origin in (dict, Mapping):
        return Shape("map", inner=_shape(arguments[1], (), outer))
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return _record(annotation, outer)
    return Shape(type=annotation if annotation in (bool, int, float, str) else None)


def _either(choices: list[Shape]) -> Shape:
    """A choice of models is a record with the fields of them all."""
    first = choices[0]
    if len(choices) == 1 or all(vars(one) == vars(first) for one in choices):
        return first
    if any(one.kind != "record" for one in choices):
        return Shape()
    fields = {}
    for name in dict.fromkeys(name for one in choices for name in one.fields):
        shapes = [replace(o.fields[name], nullable=True) for o in choices if name in o.fields]
        fields[name] = _either(shapes)
    aliases = {name: key for one in choices for name, key in one.aliases.items()}
    return Shape("record", fields=fields, aliases=aliases)
