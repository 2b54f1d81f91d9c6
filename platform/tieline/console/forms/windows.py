"""The fields with which a form asks for some of a case's periods."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from zoneinfo import ZoneInfo

from django import forms

from tieline_solvers import InvalidCase
from tieline_solvers.host import Path
from tieline_solvers.model import Horizon

from .base import Form

# With an underscore, which no option's name can begin with.
_FIELDS = {"start": "_start", "end": "_end"}


def add_window(form: Form, horizon: Horizon, current: Horizon | None = None) -> None:
    for key, name in _FIELDS.items():
        own = getattr(horizon, key).astimezone(ZoneInfo(horizon.time_zone))
        form.fields[name] = forms.CharField(
            label=key.capitalize(),
            required=False,
            initial=current and getattr(current, key).astimezone(own.tzinfo).isoformat(),
            help_text=f"A period boundary with its UTC offset. Empty for {own.isoformat()}.",
        )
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
