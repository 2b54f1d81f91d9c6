"""From plain data to checked models, reporting every problem at once."""

import functools
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from ..errors import InvalidCase, Path, Problem
from .case import Case
from .case_rules import CaseRules
from .messages import model_in, placed, problems_of

M = TypeVar("M", bound=BaseModel)
Rules = Callable[[M, list[Path]], Iterable[Problem]]


def parse(model: type[M], document: Any, rules: Rules[M] | None = None) -> M:
    """Validate a document against a model and further rules, or raise `InvalidCase`.

    The rules get the parsed value and the paths of its unusable fields, which read as None.
    """
    try:
        value, problems = model.model_validate(document), []
    except ValidationError as error:
        problems = list(problems_of(error, model))
        if rules is None or not isinstance(document, dict):
            raise InvalidCase(placed(problems, document)) from None
        value = _salvage(model, document)
    if rules is not None:
        damaged = [problem.path for problem in problems]
        reported = set(damaged)
        problems += [p for p in rules(value, damaged) if p.path not in reported]
    if problems:
        raise InvalidCase(placed(problems, document))
    return value


def parse_case(document: Any) -> Case:
    return parse(Case, document, lambda case, damaged: CaseRules(case).problems(damaged))


def _salvage(model: type[M], document: Any) -> M:
    """All that is usable in an invalid document."""
    try:
        return model.model_validate(document)
    except ValidationError:
        given = document if isinstance(document, dict) else {}
    values: dict[str, Any] = {}
    for key, field in model.model_fields.items():
        if key not in given and not field.is_required():
            continue
        raw, part = given.get(key), model_in(field.annotation)
        if part is None or _is_union_of_lists(field.annotation):
            try:
                values[key] = _adapter(model, key).validate_python(raw)
            except ValidationError:
                values[key] = None
        elif get_origin(field.annotation) is tuple:
            items = raw if isinstance(raw, list | tuple) else ()
            values[key] = tuple(_salvage(part, item) for item in items)
        elif get_origin(field.annotation) is dict:
            named = raw if isinstance(raw, dict) else {}
            values[key] = {str(name): _salvage(part, item) for name, item in named.items()}
        else:
            values[key] = _salvage(part, raw)
    return model.model_construct(**values)


def _is_union_of_lists(kind: Any) -> bool:
    """In one, such as a series' values, one bad item spoils the whole."""
    forms = set(map(get_origin, get_args(kind)))
    return get_origin(kind) is not dict and bool(forms & {tuple, Annotated})


@functools.cache
def _adapter(model: type[BaseModel], key: str) -> TypeAdapter[Any]:
    field = model.model_fields[key]
    kind: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(kind, config=model.model_config)
