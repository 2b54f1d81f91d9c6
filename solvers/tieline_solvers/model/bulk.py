"""Builds the many small parts of a large result, checked as they would be one by one."""

import functools
import gc
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from operator import setitem
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter

M = TypeVar("M", bound=BaseModel)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For a short stretch that makes many lasting objects, which Python would scan many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def many(model: type[M], /, **fields: Any) -> list[M]:
    """One instance per row. A list is a column of values; anything else is the same for all.

    Pydantic validates a column at a time, and the instances share their record of which fields
    are set. That takes a third of the time and of the memory.
    """
    checks = _column_checks(model)
    if unknown := fields.keys() - checks.keys():
        raise TypeError(f"{model.__name__} has no field {unknown.pop()}")
    shared, columns = dict.fromkeys(checks), {}
    for name, check in checks.items():
        value = fields.get(name, model.model_fields[name].default)
        if name in fields and isinstance(value, list):
            columns[name] = check.validate_python(value)
        else:
            (shared[name],) = check.validate_python([value])
    if len(lengths := set(map(len, columns.values()))) != 1:
        raise ValueError(f"the columns of {model.__name__} must have one length")
    (count,) = lengths
    with collector_paused():
        rows = list(map(dict.copy, repeat(shared, count)))
        for name, column in columns.items():
            deque(map(setitem, rows, repeat(name), column), maxlen=0)
        made = list(map(object.__new__, repeat(model, count)))
        for slot, values in (
            ("__dict__", rows),
            # With every field in it, assigning to one instance cannot change it for the others.
            ("__pydantic_fields_set__", repeat(set(checks))),
            ("__pydantic_extra__", repeat(None)),
            ("__pydantic_private__", repeat(None)),
        ):
            deque(map(vars(BaseModel)[slot].__set__, made, values), maxlen=0)
    return made


@functools.cache
def _column_checks(model: type[BaseModel]) -> dict[str, TypeAdapter[list[Any]]]:
    hooks = model.__pydantic_decorators__
    if hooks.field_validators or hooks.model_validators or model.__pydantic_post_init__:
        raise TypeError(f"{model.__name__} has checks that need a whole instance")
    checks: dict[str, TypeAdapter[list[Any]]] = {}
    for name, field in model.model_fields.items():
        kind: Any = field.annotation
        kind = Annotated[kind, *field.metadata] if field.metadata else kind
        config = model.model_config | ConfigDict(title=f"{model.__name__}.{name}")
        checks[name] = TypeAdapter(list[kind], config=config)
    return checks
