"""What all forms share: sections, and problems shown beside their fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from django import forms
from django.utils.safestring import SafeString

from tieline_solvers import Problem
from tieline_solvers.host import Path

from ..text import sentence

SEPARATOR = "-"
MOST_SUGGESTIONS = 5000


@dataclass(frozen=True)
class Submit:
    """A further button, which sends `name=value` along with the form."""

    label: str
    name: str
    value: str = "on"
    style: str = ""


class Suggesting(forms.TextInput):
    """A text box that offers values, each with a remark, as one types. The form lists them."""

    def __init__(self, suggestions: Sequence[tuple[str, str]], placeholder: str = "") -> None:
        super().__init__({"autocomplete": "off", "placeholder": placeholder})
        self.suggestions = suggestions if len(suggestions) <= MOST_SUGGESTIONS else ()

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        return super().render(name, value, (attrs or {}) | {"list": f"list_{name}"}, renderer)


class Form(forms.Form):
    """A field named `cost-linear` stands for the path `cost.linear`, in the section "cost"."""

    template = "console/form.html"
    rows_template = ""
    """A template that lays out the fields which `sections` leaves out."""
    is_compact = False
    """True for one line on a page that is about more than the form."""

    def __init__(self, data: Any = None, files: Any = None) -> None:
        super().__init__(data, files)
        self.section_names: dict[str, str] = {}
        self.submits: list[Submit] = []
        self.pending_question = ""
        """What the user must agree to before anything is saved."""

    def ask(self, question: str, agree: Submit | None) -> None:
        self.pending_question, self.submits = question, [*self.submits, *filter(None, [agree])]

    def pressed(self, name: str) -> str:
        """The value of the further button that sent the form; empty for another."""
        return str(self.data.get(name, ""))

    @property
    def has_main_submit(self) -> bool:
        return any(one.style == "primary" for one in self.submits)

    def sections(self) -> list[tuple[str, list[forms.BoundField]]]:
        found: dict[str, list[forms.BoundField]] = {"": []}
        for field in self.visible_fields():
            found.setdefault(self.section_names.get(field.name, ""), []).append(field)
        return [(title, fields) for title, fields in found.items() if fields]

    def report(self, problems: Iterable[Problem], root: Path = ()) -> None:
        """`root` leads to the form's own document. Other problems show with their place."""
        for problem in problems:
            path = problem.path[len(root) :] if problem.path[: len(root)] == root else ()
            names = (SEPARATOR.join(map(str, path[:steps])) for steps in range(len(path), 0, -1))
            name = next((name for name in names if name in self.fields), None)
            if name is None or self[name].is_hidden:
                self.add_error(None, str(problem))
            else:
                inner = path[name.count(SEPARATOR) + 1 :]
                at = f"item {inner[0] + 1} " if inner and isinstance(inner[0], int) else ""
                self.add_error(name, sentence(at + problem.message))
