"""A case's series and outages, and appending periods to it."""

from collections.abc import Iterable
from typing import Any

from django import forms
from django.contrib import messages
from django.db.models import F, Max, Min, Q, Sum
from django.http import Http404, HttpRequest, HttpResponse

from tieline.cases import outages, series_rows, snapshots
from tieline.cases.models import Case, OutageRow, SeriesRow
from tieline.cases.period_schemas import NewPeriods, SeriesChoice
from tieline.cases.periods import append_periods
from tieline.cases.series import remove_series
from tieline.cases.tables import series_for_new_periods
from tieline_solvers.formats import TableOptions
from tieline_solvers.host import parse
from tieline_solvers.model import Cost, Outage

from ..blocks import Button, Choice, Choices, Listing, Notes, Row, page_of
from ..forms.base import Form
from ..forms.documents import DocumentForm, named
from ..forms.uploads import UploadForm
from ..forms.windows import add_window, at_its_fields, window_of
from ..pictures.charts import over_time
from ..text import link, moment, span
from .base import FORM, Routes, done, form_page, page, posted, url
from .editing import as_seen, asked_by
from .items import summary
from .places import case_crumbs, find_case
from .uploads import TABLE_NEEDS, TABLE_SUFFIXES

routes = Routes()
_VIEW, _CHANGE = "cases.view_case", "cases.change_case"


@routes.add("<int:pk>/series/", "series", _VIEW)
def list_series(request: HttpRequest, pk: int) -> HttpResponse:
    case, sought = find_case(pk), request.GET.get("q", "").strip().replace("\0", "")
    stored = SeriesRow.objects.filter(case=case, is_profile=False)
    stored = stored.filter(Q(element__icontains=sought) | Q(field__icontains=sought))
    fields = stored.values(*series_rows.KEY).order_by(*series_rows.KEY)
    spans = {"since": Min("first"), "until": Max("stop"), "count": Sum(F("stop") - F("first"))}
    shown, at = page_of(request, fields.annotate(**spans)), case.horizon.period_start
    rows = [
        (
            link(url("series_values", pk, **{k: one[k] for k in series_rows.KEY}), one["element"]),
            *(one["kind"], one["market"], one["field"]),
            *(span(at(one["since"]), at(one["until"]), case.time_zone), one["count"]),
        )
        for one in shown
    ]
    listing = Listing(
        "Series",
        ("element", "kind", "market", "field", "time", "values"),
        rows,
        [Button("Upload a table", url("table_upload", pk), TABLE_NEEDS)],
        note="Outside a series, an element has its own value.",
        empty="None.",
        page=shown,
    )
    blocks = [Choices([Choice("q", "Search", sought)]), listing]
    return page(request, "Series", blocks, crumbs=case_crumbs(case))


def _chosen(request: HttpRequest, case: Case) -> tuple[dict[str, str], list[SeriesRow]]:
    key = {name: request.GET.get(name, "").replace("\0", "") for name in series_rows.KEY}
    if not (rows := list(SeriesRow.objects.filter(case=case, is_profile=False, **key))):
        raise Http404("The case has no such series.")
    return key, sorted(rows, key=lambda row: row.first)


@routes.add("<int:pk>/series/values/", "series_values", _VIEW)
def show_series(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    (key, rows), horizon = _chosen(request, case), case.horizon
    shown = page_of(request, [pair for row in rows for pair in enumerate(row.values, row.first)])
    table = [
        (period, moment(horizon.period_start(period), case.time_zone), _value(value))
        for period, value in shown
    ]
    blocks: list[object] = [Listing("Values", ("period", "time", "value"), table, page=shown)]
    if key["field"] != "cost":
        given, periods = dict(shown), range(shown[0][0], shown[-1][0] + 1)
        line = {key["field"]: list(map(given.get, periods))}
        blocks.insert(0, Row(over_time("On this page", key["field"], horizon, line, periods)))
    return page(
        request,
        f"The {series_rows.key_of(rows[0])}",
        blocks,
        crumbs=[*case_crumbs(case), ("Series", url("series", pk))],
        buttons=[Button("Remove values", url("series_remove", pk, **key), _CHANGE)],
    )


def _value(value: Any) -> object:
    return "no limit" if value is None else summary(Cost(**value) if type(value) is dict else value)


@routes.add("<int:pk>/series/remove/", "series_remove", _CHANGE, FORM)
def remove_values(request: HttpRequest, pk: int) -> HttpResponse:
    case, form = find_case(pk), Form(posted(request))
    key, rows = _chosen(request, case)
    add_window(form, case.horizon)

    def save() -> str:
        with at_its_fields():
            given = key | {"market": key["market"] or None} | window_of(form)
            remove_series(case, parse(SeriesChoice, given))
        return done(request, "The values are removed.", url("series", pk))

    told = f"The {series_rows.key_of(rows[0])} gets its own value again in these periods."
    crumbs = [*case_crumbs(case), ("Series", url("series", pk))]
    title = "Remove values"
    return form_page(
        request, title, form, save, submit=title, crumbs=crumbs, above=[Notes([told])], danger=True
    )


def _outage_listing(case: Case, rows: Iterable[OutageRow], **more: Any) -> Listing:
    cells = [
        (
            link(url("outage_edit", case.pk, id=row.key), row.key),
            *(row.kind, row.market, row.element),
            moment(row.start, case.time_zone) if row.start else "the start",
            moment(row.end, case.time_zone) if row.end else "further notice",
        )
        for row in rows
    ]
    return Listing("Outages", ("id", "kind", "market", "element", "from", "until"), cells, **more)


@routes.add("<int:pk>/outages/", "outages", _VIEW)
def list_outages(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    shown = page_of(request, OutageRow.objects.filter(case=case).order_by("-pk"))
    add = Button("Add an outage", url("outage_add", pk), _CHANGE)
    listing = _outage_listing(case, shown, buttons=[add], empty="None.", page=shown)
    return page(request, "Outages", [listing], crumbs=case_crumbs(case))


@routes.add("<int:pk>/outages/add/", "outage_add", _CHANGE, FORM)
def add_outage(request: HttpRequest, pk: int) -> HttpResponse:
    return _outage_form(request, find_case(pk), None)


@routes.add("<int:pk>/outages/edit/", "outage_edit", _CHANGE, FORM)
def edit_outage(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    return _outage_form(request, case, _asked_outage(request, case))


def _asked_outage(request: HttpRequest, case: Case) -> OutageRow:
    return outages.find_outage(case, request.GET.get("id", "").replace("\0", ""))


def _outage_form(request: HttpRequest, case: Case, row: OutageRow | None) -> HttpResponse:
    markets = [market.id for market in snapshots.load_definition(case.definition_id).markets]
    form = DocumentForm(
        Outage,
        posted(request),
        current=row.as_document().model_dump(mode="json") if row else None,
        options={"market": named(markets)},
        fixed=["id"] if row else [],
    )
    asked, address = (
        asked_by(request, as_seen(form, row.etag if row else "new")),
        url("outages", case.pk),
    )

    def save() -> str:
        if row:
            outages.change_outage(case, row.key, form.document(), asked, whole=True)
        else:
            outages.add_outage(case, form.document(), asked)
        return done(request, "The outage is saved.", address)

    return form_page(
        request,
        f"Outage {row.key}" if row else "Add an outage",
        form,
        save,
        submit="Save",
        crumbs=[*case_crumbs(case), ("Outages", address)],
        buttons=[Button("Delete", url("outage_delete", case.pk, id=row.key))] if row else [],
    )


@routes.add("<int:pk>/outages/delete/", "outage_delete", _CHANGE, FORM)
def delete_outage(request: HttpRequest, pk: int) -> HttpResponse:
    case, form = find_case(pk), Form(posted(request))
    row = _asked_outage(request, case)
    asked = asked_by(request, as_seen(form, row.etag))

    def save() -> str:
        outages.remove_outage(case, row.key, asked)
        return done(request, f'The outage "{row.key}" is deleted.', url("outages", pk))

    told = "This removes the outage as if it had never been. To end it, change its end instead."
    return form_page(
        request,
        f"Delete the outage {row.key}",
        form,
        save,
        submit="Delete the outage",
        crumbs=[*case_crumbs(case), ("Outages", url("outages", pk))],
        above=[Notes([told]), _outage_listing(case, [row])],
        danger=True,
    )


@routes.add("<int:pk>/periods/", "periods_append", _CHANGE, FORM)
def append(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    own = DocumentForm(NewPeriods, without=["series"]).fields
    about = "A table of series for the new periods, which continues each list profile and series."
    form = UploadForm(request, TableOptions, TABLE_SUFFIXES, about, own, without=["table"])
    form.fields["file"] = forms.FileField(label="Series", help_text=about, required=False)
    form.order_fields(["end", "file"])

    def save() -> str:
        given = DocumentForm(NewPeriods, request.POST, without=["series"])
        given.full_clean()
        body, warnings = given.document(), list[str]()
        if form.cleaned_data["file"]:
            read = series_for_new_periods(case, body, *form.upload(), **form.document())
            body["series"], warnings = read.documents["series"], read.warnings
        longer = append_periods(case, body)
        for warning in warnings:
            messages.warning(request, warning)
        told = f"The case now ends at {moment(longer.horizon.end, case.time_zone)}."
        return done(request, told, url("case", pk))

    end = moment(case.horizon.end, case.time_zone)
    told = f"The case ends at {end}, with period {case.periods - 1}."
    return form_page(
        request,
        "Append periods",
        form,
        save,
        submit="Append",
        crumbs=case_crumbs(case),
        above=[Notes([told], "plain")],
    )
