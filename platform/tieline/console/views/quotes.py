"""Takes a request to trade, shows its price, and books it at that price."""

import re
import secrets
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.api.views import find
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.transactions import services
from tieline.transactions.models import Quote, Transaction
from tieline.transactions.quotes import ask_quote
from tieline_solvers import InvalidCase, Problem, model

from ..blocks import Button, Facts, Progress
from ..forms.base import Form, Submit
from ..forms.documents import DocumentForm
from ..text import badge, cost, decimal_money, short
from . import decisions
from .base import FORM, Routes, form_page, may, page, posted, require, url
from .choosing import in_chosen_case
from .places import case_crumbs

routes = Routes()
_VIEW = "transactions.view_transaction"
_SECTIONS = {
    "": ("seller", "buyer"),
    "Delivery": ("start", "end", "mw", "profile_mw"),
    "Terms": ("energy_price", "max_cost", "firm", "id"),
}
_EMPTY_CELL = re.compile(r"\A *[\t\n]|\t *\t|\n\s*\n")


@routes.add("new/", "transaction_new", decisions.MAY_ENTER, FORM)
@in_chosen_case("Enter a transaction")
def enter(request: HttpRequest, case: Case) -> HttpResponse:
    form = _request_form(request, case)

    def save() -> str:
        body = _with_end_of_shape(form, case)
        if form.pressed("quote"):
            return url("quote", ask_quote(case, body).pk, id=body.get("id", ""))
        [row] = services.submit(case, body)
        return url("transaction", row.pk)

    title, crumbs = "Enter a transaction", case_crumbs(case)
    return form_page(request, title, form, save, submit="Book without a quote", crumbs=crumbs)


def _request_form(request: HttpRequest, case: Case) -> DocumentForm:
    participants = snapshots.load_definition(case.definition_id).participants
    parties = [(party.id, f"{party.id} (in {party.market})") for party in participants]
    # With its id given, a form that is sent twice books once.
    current = _earlier_request(request, case) | {"id": f"t-{secrets.token_hex(4)}"}
    form = DocumentForm(
        model.Transaction,
        posted(request),
        current=current,
        options={"seller": parties, "buyer": parties},
        horizon=case.horizon,
    )
    form.order_fields([name for names in _SECTIONS.values() for name in names])
    form.section_names |= {name: title for title, names in _SECTIONS.items() for name in names}
    form.fields["mw"].help_text = "The same in every period. Or give a shape."
    shape = form.fields["profile_mw"]
    shape.label, shape.widget = "Shape (MW)", forms.Textarea({"rows": "2", "class": "wide"})
    shape.help_text = (
        "One value for each period from the start; the end then follows. "
        "Paste a row or a column from a spreadsheet."
    )
    form.fields["id"].help_text = "The name of the booking."
    form.submits = [Submit("Get a quote", "quote", style="primary")]
    return form


def _earlier_request(request: HttpRequest, case: Case) -> dict[str, Any]:
    """The quote or transaction that the address names, cut to what fits if it says so."""
    for name, table in (("quote", Quote), ("transaction", Transaction)):
        if not (pk := request.GET.get(name, "")).isdecimal():
            continue
        require(request, _VIEW, "This page")
        row: Any = find(table.objects.filter(case=case), name, pk=int(pk[:30]))
        given: dict[str, Any] = row.as_request().model_dump(mode="json")
        if (fit := request.GET.get("fit")) and (fitting := decisions.fitting_profile_mw(row)):
            given |= {"mw": min(fitting), "profile_mw": None if fit == "flat" else fitting}
        return {k: v for k, v in given.items() if k != "mw" or not given.get("profile_mw")}
    return {}


def _with_end_of_shape(form: DocumentForm, case: Case) -> dict[str, Any]:
    body, horizon = form.document(), case.horizon
    if not (shape := body.get("profile_mw")):
        return body
    # The values go by their position, so a lost cell would move all that follow it.
    pasted = form.data["profile_mw"].replace("\r\n", "\n").rstrip()
    if _EMPTY_CELL.search(pasted):
        raise InvalidCase([Problem(("profile_mw",), "has an empty cell; write 0 for no power")])
    if "\t" in pasted and "\n" in pasted:
        raise InvalidCase([Problem(("profile_mw",), "must be one row or one column")])
    if "end" not in body:
        start = datetime.fromisoformat(body["start"]) if "start" in body else horizon.start
        stop = horizon.period_at(start) + len(shape)
        if 0 < stop <= horizon.periods:
            body["end"] = horizon.period_start(stop)
    return body


def _find(pk: int) -> Quote:
    return find(Quote.objects.select_related("case"), "quote", pk=pk)


@routes.add("quote/<int:pk>/", "quote", _VIEW, FORM)
def show(request: HttpRequest, pk: int) -> HttpResponse:
    row = _find(pk)
    crumbs, total = case_crumbs(row.case), (row.outcome or {}).get("total_cost")
    if row.outcome is None:
        blocks = [Facts(list(decisions.facts(row))), Progress(url("quote_progress", pk), "queued")]
        return page(request, "Quote", blocks, crumbs=crumbs)
    fits = not row.outcome.get("refusal")
    answer = [("Answer", badge("fits" if fits else "refused")), *decisions.facts(row)]
    above = [Facts(answer), *decisions.reasons(row)]
    below = decisions.details(request, row, "What the buyer would owe")
    if request.method == "POST":
        require(request, decisions.MAY_ENTER, "Booking")
    if not (fits and may(request, decisions.MAY_ENTER)):
        return page(
            request, "Quote", [*above, *below], crumbs=crumbs, buttons=decisions.offers(row)
        )
    form = Form(posted(request))
    form.fields["id"] = forms.CharField(
        label="Name of the booking",
        initial=request.GET.get("id") or f"t-{row.key[:8]}",
        help_text="A quote holds nothing. If the price has risen since, the booking is refused.",
    )
    form.is_compact = True

    def save() -> str:
        terms = {"id": form.cleaned_data["id"], "max_cost": total}
        [booked] = services.submit(row.case, row.as_request().model_dump(mode="json") | terms)
        return url("transaction", booked.pk)

    return form_page(
        request,
        "Quote",
        form,
        save,
        submit=f"Book at {decimal_money(total, row.case.currency)}",
        crumbs=crumbs,
        above=[Facts(list(_price(row, total)), large=True), *above],
        below=below,
        buttons=[Button("Change the request", decisions.again_url(row))],
    )


def _price(row: Quote, total: Any) -> Iterator[tuple[str, object]]:
    currency, mwh = row.case.currency, decisions.energy_mwh(row)
    yield "Price", decimal_money(total, currency)
    yield "Energy", f"{short(mwh)} MWh"
    yield "Per MWh", cost(float(total) / mwh, currency)


@routes.add("quote/<int:pk>/progress/", "quote_progress", _VIEW)
def progress(request: HttpRequest, pk: int) -> HttpResponse:
    state = "queued" if _find(pk).outcome is None else "decided"
    return JsonResponse({"state": state, "message": "Finding the route and its price."})
