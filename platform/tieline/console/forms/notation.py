"""How a value of each JSON Schema type is typed into a box, and shown there again."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django.core.exceptions import ValidationError

Schema = dict[str, Any]
# A comma separates only before a space, so that a decimal comma is refused and never split.
_SEPARATOR = re.compile(r",?\s+|\s*;\s*")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LONG_TEXT = 2000


@dataclass(frozen=True)
class Notation:
    read: Callable[[str], Any]
    write: Callable[[Any], str]
    hint: str = ""
    rows: int = 1


def _refuse(text: str, rule: str) -> ValidationError:
    return ValidationError(f'"{text[:40]}" {rule}.')


def check_number(text: str) -> None:
    if not _NUMBER.fullmatch(text.strip()) or not math.isfinite(float(text)):
        raise _refuse(text, "is not a number" + "; write it like 1234.5" * ("," in text))


def _number(text: str) -> float:
    check_number(text)
    return float(text)


def _whole(text: str) -> int:
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", text.strip()):
        raise _refuse(text, "is not a whole number")
    return int(text)


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise _refuse(text, "is not valid JSON") from None


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


_SCALARS = {
    "number": Notation(_number, lambda value: repr(value).removesuffix(".0")),
    "integer": Notation(_whole, str),
    "string": Notation(str, str),
}
_JSON = Notation(_json, json.dumps, "As JSON.", rows=3)


def notation_of(forms: list[Schema]) -> Notation:
    """For a field whose value takes any of these forms, null aside."""
    words = [form["const"] for form in forms if isinstance(form.get("const"), str)]
    by_type = {form.get("type"): form for form in forms if form.get("const") not in words}
    if by_type.keys() == {"number", "array"} and _numeric(by_type["array"]):
        return _with_words(_profile(), words)
    if any(form.get("format") == "date" for form in forms):
        return Notation(str.strip, str, "A date such as 2027-01-04.")
    if "number" in by_type and by_type.keys() <= _SCALARS.keys():
        return _with_words(_SCALARS["number"], words)
    if len(by_type) != 1:
        return _JSON
    [(kind, form)] = by_type.items()
    if kind == "array":
        return _array(form)
    if kind == "object":
        return _mapping(form)
    if form.get("format") == "date-time":
        return Notation(str.strip, str, "With its UTC offset, such as 2027-01-04T00:00+01:00.")
    if form.get("maxLength", 0) > _LONG_TEXT:
        return Notation(lambda text: text.replace("\r\n", "\n"), str, rows=3)
    return _with_words(_SCALARS.get(str(kind), _JSON), words)


def _with_words(plain: Notation, words: list[str]) -> Notation:
    return Notation(
        lambda text: text.strip() if text.strip() in words else plain.read(text),
        lambda value: value if value in words else plain.write(value),
        plain.hint,
        plain.rows,
    )


def _numeric(array: Schema) -> Notation | None:
    items = array.get("prefixItems") or [array.get("items", {})]
    # Of a number that may also be given as text, the number comes first.
    kinds = {item.get("anyOf", [item])[0].get("type") for item in items}
    if not kinds <= {"number", "integer"}:
        return None
    return _numbers(_SCALARS["number" if "number" in kinds else "integer"])


def _numbers(each: Notation) -> Notation:
    return Notation(
        lambda text: [each.read(part) for part in _SEPARATOR.split(text.strip()) if part],
        lambda values: " ".join(map(each.write, values)),
        "Numbers with spaces between them.",
    )


def _profile() -> Notation:
    many = _numbers(_SCALARS["number"])
    return Notation(
        lambda text: values[0] if len(values := many.read(text)) == 1 else values,
        lambda value: many.write(value if isinstance(value, list) else [value]),
        "One number, or one per period; a spreadsheet's row or column can be pasted.",
        rows=2,
    )


def _array(array: Schema) -> Notation:
    if numbers := _numeric(array):
        return numbers
    item = array.get("items", {})
    each = {"array": _numeric(item), "string": _SCALARS["string"]}.get(item.get("type"))
    if each is None:
        return _JSON
    return Notation(
        lambda text: [each.read(line) for line in _lines(text)],
        lambda values: "\n".join(map(each.write, values)),
        "One per line." + (f" {each.hint}" if each.hint else ""),
        rows=3,
    )


def _mapping(mapping: Schema) -> Notation:
    values = mapping.get("additionalProperties")
    each = _SCALARS.get(values.get("type", "")) if isinstance(values, dict) else None
    if each is None:
        return _JSON

    def read(text: str) -> dict[str, Any]:
        found = {}
        for line in _lines(text):
            key, equals, value = (part.strip() for part in line.partition("="))
            if not equals or key in found:
                raise _refuse(line, 'must read "name = value", with each name once')
            found[key] = each.read(value)
        return found

    return Notation(
        read,
        lambda given: "\n".join(f"{key} = {each.write(value)}" for key, value in given.items()),
        'One "name = value" per line.',
        rows=3,
    )
