"""JSON, read strictly: whatever two parsers might read differently is refused."""

import json
import math
from collections import Counter
from typing import Any, NoReturn

from ..errors import InvalidCase, Path, Problem
from ..model import Case
from ..model.parsing import parse_case
from .limits import MAX_DEPTH, TOO_DEEP
from .text import decode


class _Refused(str):
    """Stands in for a bad value, with the reason, until its place is known."""


def read_json_case(text: str, name: str) -> Case:
    document = _strict(text)
    if isinstance(document, dict) and "buses" in document and "markets" not in document:
        document = {
            "name": name,
            "grids": {name: document},
            "markets": [{"id": name, "grid": name}],
        }
    return parse_case(document)


def read_json(content: bytes) -> Any:
    return _strict(decode(content))


def _strict(text: str) -> Any:
    document = parse_json(text, object_pairs_hook=_object)
    _inspect(document, ())
    return document


def parse_json(text: str, **hooks: Any) -> Any:
    """Python's lenient reading, with its errors as problems."""
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidCase([Problem((), f"not valid JSON: {error.msg}", place)]) from None
    except RecursionError:
        _refuse((), TOO_DEEP)
    except ValueError:
        _refuse((), "holds a number with thousands of digits")


def _refuse(path: Path, message: str) -> NoReturn:
    raise InvalidCase([Problem(path, message)]) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        found[key] = _Refused("this key is given more than once")
    return found


def _text_fault(text: str) -> str | None:
    if "\x00" in text:
        return "holds a NUL character"
    if not text.isascii() and any("\ud800" <= letter <= "\udfff" for letter in text):
        return "holds half of a surrogate pair"
    return None


def _inspect(node: Any, path: Path) -> None:
    if isinstance(node, str):
        if fault := (node if isinstance(node, _Refused) else _text_fault(node)):
            _refuse(path, str(fault))
    elif isinstance(node, float) and not math.isfinite(node):
        _refuse(path, "must be a finite number")
    elif isinstance(node, dict | list):
        if len(path) >= MAX_DEPTH:
            _refuse(path, TOO_DEEP)
        for step, value in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(step, str) and (fault := _text_fault(step)):
                _refuse(path, f"a key {fault}")
            if not (type(value) is int or (type(value) is float and math.isfinite(value))):
                _inspect(value, (*path, step))
