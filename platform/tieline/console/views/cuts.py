"""Shows the cuts that a change needs, and asks the user to agree to just those."""

from django import forms
from django.contrib import messages
from django.http import HttpRequest

from tieline.api.conditions import etag
from tieline.api.curtailing import CurtailmentInfo, consent_of

from ..blocks import Listing, Notes
from ..forms.base import Form
from ..text import moment

_FIELD = "_curtail"
_MOST_SHOWN = 1000
_NEEDS = "transactions.change_transaction"


def _tag(needed: CurtailmentInfo) -> str:
    return etag(needed.model_dump(mode="json")).strip('"')


def take_consent(request: HttpRequest) -> None:
    """The box names the cuts that were shown, so others are shown first too."""
    if request.user.has_perm(_NEEDS):
        consent_of(request).accepts = lambda needed: request.POST.get(_FIELD) == _tag(needed)


def ask_consent(request: HttpRequest, form: Form, needed: CurtailmentInfo) -> list[object]:
    """Adds the box to the form, and gives the blocks to show above it."""
    notes = list(needed.warnings)
    if request.user.has_perm(_NEEDS):
        again = " Choose the file again." * form.is_multipart()
        form.fields[_FIELD] = forms.BooleanField(
            label="Make the change, with these cuts",
            help_text=f"The buyers are refunded. A cut cannot be undone.{again}",
            required=False,
            widget=forms.CheckboxInput({"value": _tag(needed)}, check_test=lambda _: False),
        )
    else:
        notes.append(f"Making the change with these cuts needs the permission {_NEEDS}.")
    rows = [
        (cut.transaction, cut.period, moment(cut.time), cut.booked_mw, cut.kept_mw)
        for cut in needed.cuts[:_MOST_SHOWN]
    ]
    title = "The cuts that this needs"
    title += f": the first {len(rows):,} of {len(needed.cuts):,}" * (len(rows) < len(needed.cuts))
    columns = ("transaction", "period", "time", "booked_mw", "kept_mw")
    return [Listing(title, columns, rows, empty="No cut would help."), Notes(notes, "bad")]


def tell_cuts(request: HttpRequest) -> None:
    if made := consent_of(request).made:
        if count := len({cut.transaction for cut in made.cuts}):
            were = "transaction was" if count == 1 else "transactions were"
            messages.warning(request, f"{count:,} {were} curtailed.")
        for warning in made.warnings:
            messages.warning(request, warning)
