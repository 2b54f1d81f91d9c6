"""Keeps an edit that was made on an old page from undoing a newer one."""

from django import forms

from tieline.api.conditions import Condition
from tieline.api.errors import Conflict

from ..forms.base import Form

_FIELD = "_seen"


def as_seen(form: Form, tag: str) -> Condition:
    """Sends the tag of what the page shows along with the form, and gives the edit's condition."""
    form.fields[_FIELD] = forms.CharField(widget=forms.HiddenInput, initial=tag)

    def unchanged(current: str) -> None:
        if form.cleaned_data[_FIELD] != current:
            raise Conflict(
                "stale",
                "This was changed after you opened the page. "
                "Open it again to see the new values, and repeat your edit there.",
            )

    return unchanged
