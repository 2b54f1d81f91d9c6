"""What all forms share: sections, and problems shown beside their fields."""

from collections.abc import Iterable
from typing import Any

from django import forms

from tieline_solvers import Problem
from tieline_solvers.host import Path

from ..text import sentence

SEPARATOR = "-"


class Form(forms.Form):
    """A field named `cost-linear` stands for the path `cost.linear`, in the section "cost"."""

    template = "console/form.html"

    def __init__(self, data: Any = None, files: Any = None) -> None:
        super().__init__(data, files)
        self.section_names: dict[str, str] = {}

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
