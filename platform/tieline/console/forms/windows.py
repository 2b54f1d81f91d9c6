"""The fields with which a form asks for some of a case's periods."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from django import forms

from tieline_solvers import InvalidCase
from tieline_solvers.host import Path
from tieline_solvers.model import Horizon

from .base import Form
from .times import boundary_box, local_times, typed

# With an underscore, which no option's name can begin with.
_FIELDS = {"start": "_start", "end": "_end"}


class _Boundary(forms.CharField):
    def __init__(self, horizon: Horizon, key: str, current: Horizon | None) -> None:
        zone = horizon.time_zone
        self._notation = local_times(zone)
        super().__init__(
            label=key.capitalize(),
            required=False,
            initial=current and typed(getattr(current, key), zone),
            help_text=f"Empty for the {key} of all periods. {self._notation.hint}",
            widget=boundary_box(horizon, typed(getattr(horizon, key), zone)),
        )

    def clean(self, value: Any) -> Any:
        return (text := super().clean(value)) and self._notation.read(text)


def add_window(form: Form, horizon: Horizon, current: Horizon | None = None) -> None:
    for key, name in _FIELDS.items():
        form.fields[name] = _Boundary(horizon, key, current)
        form.section_names[name] = "Periods"


def window_of(form: Form) -> dict[str, str | None]:
    return {key: form.cleaned_data[name] or None for key, name in _FIELDS.items()}


@contextmanager
def at_its_fields(*root: str) -> Iterator[None]:
    """Has a problem with `start` or `end` shown beside its field. `root` is the form's."""
    try:
        yield
    except InvalidCase as error:
        paths: dict[Path, Path] = {(key,): (*root, name) for key, name in _FIELDS.items()}
        raise InvalidCase(
            replace(p, path=paths.get(p.path, p.path)) for p in error.problems
        ) from None
