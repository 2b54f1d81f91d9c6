"""A form for any pydantic model, by way of its JSON Schema."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from django import forms
from pydantic import BaseModel

from tieline_solvers.model import Horizon

from ..text import words
from .base import SEPARATOR, Form
from .notation import Notation, Schema, notation_of
from .times import boundary_box, local_times, typed

Options = Sequence[tuple[str, str]]
MOST_OPTIONS = 1000
_DEEPEST = 3
_NONE = "none"
_LEFT_OUT: Any = object()


@dataclass(frozen=True)
class _Slot:
    """One value of the document. An empty box leaves it out, so that its default holds."""

    path: tuple[str, ...]
    forms: list[Schema]
    description: str
    default: Any
    required: bool
    nullable: bool
    in_optional_part: bool

    @property
    def needs_word_for_null(self) -> bool:
        return self.nullable and self.default is not None and not self.required

    @property
    def values(self) -> list[Any]:
        """All that it can be, if they can be listed."""
        listed = [
            [True, False]
            if form.get("type") == "boolean"
            else form.get("enum", [form["const"]] if "const" in form else [])
            for form in self.forms
        ]
        return [value for values in listed for value in values] if all(listed) else []


class _Typed(forms.CharField):
    def __init__(self, slot: _Slot, notation: Notation, **kwargs: Any) -> None:
        super().__init__(strip=False, **kwargs)
        self.slot, self.notation = slot, notation

    def clean(self, value: Any) -> Any:
        text = super().clean(value if value and value.strip() else "")
        if not text:
            return None if self.slot.required and self.slot.nullable else _LEFT_OUT
        if self.slot.needs_word_for_null and text.strip() == _NONE:
            return None
        return self.notation.read(text)

    def show(self, value: Any) -> str:
        if value is None:
            return _NONE * self.slot.needs_word_for_null
        return "" if value is _LEFT_OUT else self.notation.write(value)


class DocumentForm(Form):
    """`document()` gives what was entered as plain data, not yet checked against the model."""

    def __init__(
        self,
        model: type[BaseModel],
        data: Any = None,
        files: Any = None,
        *,
        current: Mapping[str, Any] | None = None,
        options: Mapping[str, Options] | None = None,
        without: Collection[str] = (),
        fixed: Collection[str] = (),
        horizon: Horizon | None = None,
    ) -> None:
        """With a `horizon`, times are typed on its clock."""
        super().__init__(data, files)
        schema = model.model_json_schema()
        definitions = schema.get("$defs", {})
        [whole] = _alternatives(schema, definitions)
        kept = {key: one for key, one in whole.get("properties", {}).items() if key not in without}
        self._slots = {
            SEPARATOR.join(slot.path): slot
            for slot in _slots(whole | {"properties": kept}, definitions, (), False)
        }
        for name, slot in self._slots.items():
            value = _value_at(current or {}, slot.path)
            if value is _LEFT_OUT and not slot.in_optional_part and not slot.needs_word_for_null:
                value = slot.default
            self.fields[name] = _field(slot, value, (options or {}).get(name), horizon)
            self.fields[name].disabled = name in fixed
            self.section_names[name] = ", ".join(map(words, slot.path[:-1]))

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {}
        for name, slot in self._slots.items():
            if (value := self.cleaned_data[name]) is not _LEFT_OUT:
                part = document
                for key in slot.path[:-1]:
                    part = part.setdefault(key, {})
                part[slot.path[-1]] = value
        return document


def named(ids: Collection[str]) -> Options:
    return [(name, name) for name in ids]


def _alternatives(schema: Schema, definitions: Schema, depth: int = 0) -> list[Schema]:
    """The forms that a value may take, with references and unions undone."""
    if depth > 4 * _DEEPEST:
        return [{}]
    if "$ref" in schema:
        return _alternatives(definitions[schema["$ref"].rpartition("/")[2]], definitions, depth + 1)
    if union := schema.get("anyOf") or schema.get("oneOf"):
        return [form for one in union for form in _alternatives(one, definitions, depth + 1)]
    return [schema]


def _slots(
    model: Schema, definitions: Schema, path: tuple[str, ...], optional: bool
) -> Iterator[_Slot]:
    defaults = model.get("default") or {}
    for key, schema in model["properties"].items():
        every = _alternatives(schema, definitions)
        kinds = [form for form in every if form.get("type") != "null"]
        nullable, default = len(kinds) < len(every), schema.get("default", _LEFT_OUT)
        default = defaults.get(key, default)
        if len(kinds) == 1 and kinds[0].get("properties") and len(path) < _DEEPEST:
            part = kinds[0] | {"default": None if default is _LEFT_OUT else default}
            yield from _slots(part, definitions, (*path, key), optional or nullable)
        else:
            required = key in model.get("required", ()) and not optional
            description = schema.get("description", "")
            yield _Slot((*path, key), kinds, description, default, required, nullable, optional)


def _value_at(document: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        document = document.get(key, _LEFT_OUT) if isinstance(document, Mapping) else _LEFT_OUT
    return document


def _field(
    slot: _Slot, value: Any, options: Options | None, horizon: Horizon | None
) -> forms.Field:
    null = f'"{_NONE}"' if slot.needs_word_for_null else "empty"
    described = re.sub(r"\bnull\b", null, slot.description).replace("Null", null.capitalize())
    described = described.replace("left out", "left empty").replace("`", "")
    label, values = words(slot.path[-1]), slot.values
    only_flag = [form.get("type") for form in slot.forms] == ["boolean"]
    if only_flag and not slot.nullable and not slot.in_optional_part:
        return forms.BooleanField(
            label=label, help_text=described, required=False, initial=value is True
        )
    if len(slot.forms) == 1 and (ticked := slot.forms[0].get("items", {}).get("enum")):
        by_text = {str(each): each for each in ticked}
        return forms.TypedMultipleChoiceField(
            choices=named(by_text),
            coerce=by_text.get,
            widget=forms.CheckboxSelectMultiple,
            label=label,
            help_text=described,
            required=False,
            initial=value if isinstance(value, list) else [],
        )
    notation = _listed(values) if values else notation_of(slot.forms)
    required = slot.required and not slot.nullable
    widget: forms.Widget
    if horizon and [form.get("format") for form in slot.forms] == ["date-time"]:
        notation = local_times(horizon.time_zone)
        described = f"{described} {notation.hint}".strip()
        example = horizon.end if slot.path[-1] == "end" else horizon.start
        widget = boundary_box(horizon, typed(example, horizon.time_zone))
    elif values or (options and len(options) <= MOST_OPTIONS):
        shown = list(options or named([notation.write(each) for each in values]))
        shown += named([_NONE]) if slot.needs_word_for_null else []
        blank = [("", "")] * (slot.nullable or slot.in_optional_part or value is _LEFT_OUT)
        widget = forms.Select(choices=blank + shown)
    else:
        described = f"{described} {notation.hint}".strip()
        has_default = slot.default is not None and slot.default is not _LEFT_OUT
        attributes = {"placeholder": notation.write(slot.default)} if has_default else {}
        if notation.rows > 1:
            widget = forms.Textarea(attributes | {"rows": str(notation.rows)})
        else:
            widget = forms.TextInput(attributes)
    field = _Typed(
        slot, notation, label=label, help_text=described, required=required, widget=widget
    )
    field.initial = field.show(value)
    return field


def _listed(values: list[Any]) -> Notation:
    def write(value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value)

    by_text = {write(value): value for value in values}
    return Notation(lambda text: by_text.get(text, text), write)
