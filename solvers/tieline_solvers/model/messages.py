"""Turns pydantic's errors into problems that a person can act on."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ..errors import Path, Problem, suggest

_PLAIN = {
    "missing": "is required",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "finite_number": "must be a finite number",
    "int_type": "must be a whole number",
    "string_type": "must be text",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "dict_type": "must be an object",
    "model_type": "must be an object",
    "string_pattern_mismatch": "must not hold control characters",
    "string_too_short": "must not be empty",
    "timezone_aware": 'needs a UTC offset, such as "Z" or "+01:00"',
}
_UNION_TAGS = ("<number>", "<list>", "<costs>", "<profile>", "<word>", "[key]")


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The model that a field's type holds, inside any list, mapping or union."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def problems_of(error: ValidationError, model: type[BaseModel]) -> Iterator[Problem]:
    details = error.errors(include_url=False)
    holders = {detail["loc"][:-1] for detail in details} | {d["loc"][:-2] for d in details}
    for detail in details:
        # pydantic calls a list too short when its only fault is its invalid items.
        if detail["type"] == "too_short" and detail["loc"] in holders:
            continue
        path = tuple(step for step in detail["loc"] if step not in _UNION_TAGS)
        yield Problem(path, _message(detail, path, model))


def _message(detail: ErrorDetails, path: Path, model: type[BaseModel]) -> str:
    kind, given = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        for step in path[:-1]:
            if isinstance(step, str) and step in model.model_fields:
                model = model_in(model.model_fields[step].annotation) or model
        hint = suggest(str(path[-1]), model.model_fields, cutoff=0.4)
        return "unknown key" + (
            hint or f"; the keys are: {', '.join(model.model_fields) or 'none'}"
        )
    if kind == "value_error":
        return detail["msg"].removeprefix("Value error, ")
    message = _PLAIN.get(kind) or detail["msg"].replace("Input should", "must").replace("Tuple", "")
    if kind != "missing" and isinstance(given, str | int | float | None):
        message += f" (got {json.dumps(given)[:60]})"
    return message.strip()


def placed(problems: Iterable[Problem], document: Any) -> list[Problem]:
    """The problems, with list positions in their places shown as ids where the items have one."""
    return [
        p
        if p.place != Problem(p.path, "").place
        else Problem(p.path, p.message, _place(p, document))
        for p in problems
    ]


def _place(problem: Problem, node: Any) -> str:
    place = ""
    for step in problem.path:
        node = _child(node, step)
        if isinstance(step, str):
            place += f".{step}"
            continue
        name = _child(node, "id")
        named = isinstance(name, str | int) and problem.path[-1] != "id"
        place += f"[id={name}]" if named else f"[{step}]"
    return place.removeprefix(".")


def _child(node: Any, step: str | int) -> Any:
    if isinstance(node, BaseModel):
        node = vars(node)
    if isinstance(node, dict):
        return node.get(step)
    if isinstance(node, list | tuple) and isinstance(step, int) and step < len(node):
        return node[step]
    return None
