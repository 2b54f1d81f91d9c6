"""Brings files in: a whole case, a grid or a table. Also the examples and the templates."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse

import tieline_solvers as solvers
from tieline.cases import services, snapshots
from tieline.cases.models import Case
from tieline.cases.tables import merge_table
from tieline_solvers import InvalidCase, Problem, formats
from tieline_solvers.host import example_cases

from ..blocks import Button, Listing
from ..forms.base import Form, Submit
from ..forms.documents import named
from ..forms.uploads import UploadForm
from ..text import words
from .base import FORM, Routes, ShowAgain, done, download, form_page, posted, require, url
from .editing import as_seen, asked_by
from .places import case_crumbs, find_case, list_crumb

routes = Routes()
# Not "name", or a problem with the name inside the file would show beside this field.
_NAME = "new_name"
TABLE_NEEDS = "cases.change_case transactions.add_transaction"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xml")
_GRID_FILES = (
    "MATPOWER (.m, .mat), pandapower (.json), PyPSA (.nc, .xlsx, or a .zip of its CSV folder), "
    "PSS/E (.raw, .rawx), CGMES (a .zip of its profiles), UCTE-DEF (.uct), XIIDM (.xiidm)"
)
_ONLY_THE_GRID = "The file's series and outages are left out. Upload it as a case to keep them."


def store_case(request: HttpRequest, document: solvers.Case, name: str, **changes: Any) -> str:
    """Stores a case under a name of the user's choice, and gives its address."""
    renamed = services.checked(dict(document) | changes | {"name": name or document.name})
    if renamed.transactions:
        require(request, "transactions.add_transaction", "A case with transactions")
    case = services.create_case(renamed)
    return done(request, f'The case "{case.name}" is stored.', url("case", case.pk))


def _warn(request: HttpRequest, warnings: Sequence[str]) -> None:
    for warning in warnings:
        messages.warning(request, warning)


def _name_field(otherwise: str) -> forms.Field:
    return forms.CharField(label="Name", required=False, help_text=f"Empty for {otherwise}.")


@routes.add("upload/", "case_upload", "cases.add_case", FORM)
def upload_case(request: HttpRequest) -> HttpResponse:
    about = f"{_GRID_FILES}, a workbook (.xlsx), a .zip of CSV tables, or a case document (.json)."
    further = {
        _NAME: _name_field("the name in the file"),
        "new_currency": forms.CharField(
            label="Currency",
            required=False,
            help_text="That of its costs, such as EUR. Empty for the file's, or else USD.",
        ),
        "new_start": forms.CharField(
            label="Start of delivery",
            required=False,
            help_text="Such as 2027-01-04T00:00+01:00. Empty for the file's, or else 1970.",
        ),
    }
    form = UploadForm(
        request, formats.ImportOptions, formats.SUFFIXES, about, further, without=["split_areas"]
    )
    form.fields["ac_ties"].label = "Split by areas, with AC tie lines"

    def save() -> str:
        imported = formats.import_case(*form.upload(), **form.document())
        case, given = imported.case, form.cleaned_data
        start = {"start": given["new_start"] or case.horizon.start}
        own = {
            "currency": given["new_currency"] or case.currency,
            "horizon": dict(case.horizon) | start,
        }
        address = store_case(request, case, given[_NAME], **own)
        _warn(request, imported.warnings)
        return address

    buttons = [
        Button("Template workbook", url("case_template", "xlsx")),
        Button("Template CSV tables", url("case_template", "zip")),
        Button("Load an example", url("case_example")),
    ]
    crumbs = list_crumb(Case)
    return form_page(
        request, "Upload a case", form, save, submit="Upload", crumbs=crumbs, buttons=buttons
    )


@routes.add("template.<str:form>", "case_template", "cases.view_case")
def template(request: HttpRequest, form: str) -> HttpResponse:
    if form not in formats.FORMS:
        raise Http404("There is no template in this form.")
    return download(formats.template(form), f"template.{form}")


@routes.add("example/", "case_example", "cases.add_case", FORM)
def load_example(request: HttpRequest) -> HttpResponse:
    examples = {name: solvers.load_case(folder) for name, folder in example_cases().items()}
    form = Form(posted(request))
    form.fields["example"] = forms.ChoiceField(
        choices=named(examples), initial="three-markets-week"
    )
    form.fields[_NAME] = _name_field("the example's own")

    def save() -> str:
        return store_case(request, examples[form.cleaned_data["example"]], form.cleaned_data[_NAME])

    rows = [(name, case.description) for name, case in examples.items()]
    return form_page(
        request,
        "Load an example",
        form,
        save,
        submit="Load",
        crumbs=list_crumb(Case),
        below=[Listing("Examples", ("name", "description"), rows)],
    )


@routes.add("<int:pk>/upload-grid/", "grid_upload", "cases.change_case", FORM)
def upload_grid(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    name = _name_field("the name in the file; the name of one of the case's grids replaces that")
    form = UploadForm(
        request,
        formats.ImportOptions,
        formats.SUFFIXES,
        f"{_GRID_FILES}, or a case with one grid.",
        {_NAME: name},
        without=["split_areas", "ac_ties"],
    )
    unchanged = as_seen(form, case.etag)

    def save() -> str:
        content, filename = form.upload()
        imported = formats.import_case(content, filename, **form.document())
        if len(imported.case.grids) != 1:
            told = f"must hold one grid, but holds {len(imported.case.grids)}"
            raise InvalidCase([Problem(("file",), told)])
        [(own_name, grid)] = imported.case.grids.items()
        chosen = form.cleaned_data[_NAME] or own_name

        def put(document: dict[str, Any]) -> None:
            if chosen in document["grids"] and not form.cleaned_data[_NAME]:
                told = f'the case has a grid "{chosen}"; enter that name to replace it, or another'
                raise InvalidCase([Problem((_NAME,), told)])
            document["grids"][chosen] = grid

        services.edit_case(case, put, asked_by(request, unchanged))
        _warn(request, imported.warnings)
        if imported.case.series or imported.case.outages:
            _warn(request, [_ONLY_THE_GRID])
        return done(request, f'The grid "{chosen}" is stored.', url("grid", pk, chosen))

    return form_page(
        request, "Upload a grid", form, save, submit="Upload", crumbs=case_crumbs(case)
    )


# The file may hold either kind of row, so this takes both permissions.
@routes.add("<int:pk>/upload-table/", "table_upload", TABLE_NEEDS, FORM)
def upload_table(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    about = (
        "A table of participants, generators, "
        "profiles, series, outages, contingencies or transactions, as CSV "
        "or a workbook; or a time series as it was downloaded, also as ENTSO-E's XML. A row with a "
        "stored id changes that item. Series replace the values of their periods. Transactions are "
        "booked in order."
    )
    form = UploadForm(request, formats.TableOptions, TABLE_SUFFIXES, about)
    form.order_fields(["file", "columns"])
    form.fields["columns"].widget.attrs["class"] = "wide"
    is_preview, columns = bool(form.pressed("preview")), list[Listing]()
    form.submits = [Submit("Show the columns", "preview", style="primary")]

    def save() -> str:
        upload, options = form.upload(), form.document()
        if is_preview:
            listing = _column_listing(case, *upload, options)
            form.submits = [Submit("Show the columns again", "preview")]
            raise ShowAgain(listing)
        try:
            merged = merge_table(case, *upload, asked_by(request), **options)
        except InvalidCase:
            with suppress(InvalidCase):
                columns.append(_column_listing(case, *upload, options))
            raise
        _warn(request, merged.warnings)
        counts = (f"{words(part)}: {len(items):,}." for part, items in merged.documents.items())
        return done(request, f"The table is stored. {' '.join(counts)}", url("case", pk))

    crumbs = case_crumbs(case)
    return form_page(
        request, "Upload a table", form, save, submit="Upload", crumbs=crumbs, above=columns
    )


def _column_listing(case: Case, content: bytes, filename: str, options: dict[str, Any]) -> Listing:
    # Headings name elements, which one period shows as well as all do.
    document = snapshots.capture(case, periods=range(1)).document
    rows = [
        (column.heading, " | ".join(column.values), column.target or "nowhere", column.remark)
        for column in formats.list_columns(content, filename, document, **options)
    ]
    note = 'Nothing is stored yet. To send a column elsewhere, say so under "Columns".'
    headings = ("column", "first values", "goes to", "remark")
    return Listing(f"The columns of {filename}", headings, rows, note=note)
