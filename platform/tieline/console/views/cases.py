"""A case's page, and editing, copying, exporting and deleting it."""

from typing import Any
from zoneinfo import ZoneInfo

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

import tieline_solvers as solvers
from tieline.cases import gates, services, snapshots
from tieline.cases.models import PARTS, Case
from tieline.settlement.models import Posting
from tieline_solvers import formats

from ..blocks import PREVIEW_ROWS, Button, Facts, Listing, Notes
from ..forms.base import SEPARATOR, Form
from ..forms.documents import DocumentForm
from ..text import link, span
from .base import FORM, Routes, act, done, download, form_page, page, posted, require, url
from .control_room import control_room, stamp_of
from .editing import as_seen, asked_by
from .items import Items
from .places import case_crumbs, find_case, list_crumb
from .regions import asked_regions
from .uploads import TABLE_NEEDS, store_case

routes = Routes()
_OWN_FIELDS = ("description", "currency", "horizon", "security", "contingencies", "rules")
_EXPORTS = {
    "xlsx": "A workbook with a sheet for each table",
    "zip": "The same tables as CSV files",
    "json": "The case document, as the API and the library take it",
}


@routes.add("<int:pk>/", "case", "cases.view_case")
def show(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    stamp = stamp_of(case)
    if request.headers.get("Tieline-Stamp") == stamp:
        return HttpResponse(status=204)
    blocks = control_room(request, case, stamp)
    if answer := asked_regions(request, blocks):
        return answer
    facts = [
        ("Delivery", span(case.start, case.horizon.end, case.time_zone)),
        ("Periods", f"{case.periods:,} of {case.period_minutes} minutes"),
        ("Currency", case.currency),
        *[("Security", case.security)] * (case.security != "none"),
        *_live_facts(case),
        ("Revision", case.revision),
        *[("Description", case.description)] * bool(case.description),
    ]
    blocks.append(Facts(facts))
    blocks += [_grids(case), *(_parts(Items(case, table)) for table in PARTS)]
    buttons = [
        Button("Run a solver", url("job_new", case=pk), "jobs.add_job", primary=True),
        Button(
            "Enter a transaction", url("transaction_new", case=pk), "transactions.add_transaction"
        ),
        Button("Series", url("series", pk)),
        Button("Outages", url("outages", pk)),
        Button("Append periods", url("periods_append", pk), "cases.change_case"),
        Button("Capacity", url("job_new", case=pk, solver="capacity"), "jobs.add_job"),
        Button("Balances", url("balances", pk), "settlement.view_posting"),
        Button("Edit", url("case_edit", pk), "cases.change_case"),
        Button("Upload a table", url("table_upload", pk), TABLE_NEEDS),
        Button("Copy", url("case_copy", pk), "cases.add_case"),
        Button("Export", url("case_export", pk)),
    ]
    if not Posting.objects.filter(case=case).exists():
        buttons.append(Button("Delete", url("case_delete", pk), "cases.delete_case"))
    return page(request, case.name, blocks, crumbs=list_crumb(Case), buttons=buttons)


def _live_facts(case: Case) -> list[tuple[str, str]]:
    if (rules := gates.rules_of(case)) is None:
        return []
    first = gates.first_open_period(case)
    still_open = span(case.horizon.period_start(first), case.horizon.end, case.time_zone)
    return [
        ("Gate closure", f"{rules.gate_closure_minutes:,} minutes before a period"),
        ("Open to traders", still_open if first < case.periods else "No period"),
    ]


def _grids(case: Case) -> Listing:
    uses = case.grids.select_related("version").defer("version__content").order_by("pk")
    rows = [
        (
            link(url("grid", case.pk, use.name), use.name),
            use.version.uid[:8],
            use.version.buses,
            use.version.branches,
            use.version.generators,
        )
        for use in uses
    ]
    upload = Button("Upload a grid", url("grid_upload", case.pk), "cases.change_case")
    return Listing("Grids", ("name", "version", "buses", "branches", "generators"), rows, [upload])


def _parts(items: Items) -> Listing:
    stored = items.all()
    listing = items.listing(stored[:PREVIEW_ROWS])
    if len(stored) > PREVIEW_ROWS:
        listing.buttons = [Button(f"All {len(stored):,}", items.url("list")), *listing.buttons]
    return listing


@routes.add("<int:pk>/edit/", "case_edit", "cases.change_case", FORM)
def edit(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    current = snapshots.read(case.definition_id)
    others = solvers.Case.model_fields.keys() - _OWN_FIELDS
    local_start = case.start.astimezone(ZoneInfo(case.time_zone)).isoformat()
    current = current | {"horizon": current["horizon"] | {"start": local_start}}
    form = DocumentForm(solvers.Case, posted(request), current=current, without=others)
    form.fields["description"].widget.attrs["class"] = "wide prose"
    gate = form.fields[f"rules{SEPARATOR}gate_closure_minutes"]
    gate.widget.attrs.pop("placeholder", None)
    gate.help_text = f"{gate.help_text} Empty for a study, which has no clock."
    unchanged = as_seen(form, case.etag)

    def change(document: dict[str, Any]) -> None:
        for key in _OWN_FIELDS:
            document.pop(key, None)
        document.update(form.document())

    def save() -> str:
        services.edit_case(case, change, asked_by(request, unchanged))
        return done(request, "The case is saved.", url("case", pk))

    return form_page(request, "Edit", form, save, submit="Save", crumbs=case_crumbs(case))


@routes.add("<int:pk>/copy/", "case_copy", "cases.view_case cases.add_case", FORM)
def copy(request: HttpRequest, pk: int) -> HttpResponse:
    case, form = find_case(pk), Form(posted(request))
    form.fields["name"] = forms.CharField(initial=f"{case.name[:95]}-copy")
    form.fields["transactions"] = forms.BooleanField(
        label="With its transactions",
        required=False,
        help_text="They are booked again in the copy. Other reserved capacity is always copied; "
        "jobs and the ledger never are.",
    )

    def save() -> str:
        document = snapshots.capture(case, replay=True).document
        if not form.cleaned_data["transactions"]:
            document = document.model_copy(update={"transactions": ()})
        return store_case(request, document, form.cleaned_data["name"])

    return form_page(request, "Copy", form, save, submit="Copy", crumbs=case_crumbs(case))


@routes.add("<int:pk>/export/", "case_export", "cases.view_case")
def choose_export(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    rows = [
        (link(url("case_file", pk, form), f"{case.name}.{form}"), holds)
        for form, holds in _EXPORTS.items()
    ]
    note = "Each holds the whole case, and can be uploaded again."
    listing = Listing("Download", ("file", "form"), rows, note=note)
    return page(request, "Export", [listing], crumbs=case_crumbs(case))


@routes.add("<int:pk>/export.<str:form>", "case_file", "cases.view_case")
def export(request: HttpRequest, pk: int, form: str) -> HttpResponse:
    case = find_case(pk)
    if form not in formats.FORMS:
        raise Http404("A case cannot be exported in this form.")

    def write() -> HttpResponse:
        document = snapshots.capture(case, replay=True).document
        if document.transactions:
            require(request, "transactions.view_transaction", "A case with transactions")
        return download(formats.export_case(document, form), f"{case.name}.{form}")

    return act(request, write, url("case", pk))


@routes.add("<int:pk>/delete/", "case_delete", "cases.delete_case", FORM)
def delete(request: HttpRequest, pk: int) -> HttpResponse:
    case, form = find_case(pk), Form(posted(request))
    unchanged = as_seen(form, case.etag)

    def save() -> str:
        services.delete_case(case, unchanged)
        return done(request, f'The case "{case.name}" is deleted.', list_crumb(Case)[0][1])

    told = f'This deletes the case "{case.name}" with its jobs and transactions, for good.'
    return form_page(
        request,
        "Delete",
        form,
        save,
        submit="Delete the case",
        crumbs=case_crumbs(case),
        above=[Notes([told])],
        danger=True,
    )
