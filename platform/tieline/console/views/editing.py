"""Keeps an edit that was made on an old page from undoing a newer one."""

from django import forms
from django.http import HttpRequest

from tieline.api.conditions import Condition, always
from tieline.api.curtailing import consent_of
from tieline.api.errors import Conflict
from tieline.cases.changes import ChangeRequest

from ..forms.base import Form

_FIELD = "_seen"


def asked_by(request: HttpRequest, condition: Condition = always) -> ChangeRequest:
    """How a form asks for a change to a case, with the cuts that its user has agreed to."""
    return ChangeRequest(condition, consent=consent_of(request))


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
