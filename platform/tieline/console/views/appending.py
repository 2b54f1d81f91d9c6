"""Appends periods to a case, with a table to fill in for them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from django.contrib import messages
from django.http import HttpRequest, HttpResponse

from tieline.cases import profiles, snapshots
from tieline.cases.models import Case
from tieline.cases.period_schemas import NewPeriods
from tieline.cases.periods import append_periods
from tieline.cases.tables import series_for_new_periods
from tieline_solvers.formats import TableOptions
from tieline_solvers.host import SeriesKey

from ..blocks import Button, Listing, Notes, page_of
from ..forms.documents import DocumentForm
from ..forms.uploads import UploadForm
from ..text import moment
from .base import FORM, Routes, csv_download, done, form_page, posted, url
from .editing import asked_by
from .places import case_crumbs, find_case
from .uploads import TABLE_SUFFIXES

routes = Routes()


def _to_continue(case: Case) -> list[SeriesKey]:
    """The list profiles and series that reach the case's end."""
    last = snapshots.capture(case, periods=range(case.periods - 1, case.periods))
    return sorted({one.key for one in (*profiles.lists_of(last.document), *last.series)}, key=str)


def _next_day(case: Case) -> range:
    """By the local clock, so it may have 23 or 25 hours."""
    horizon = case.horizon
    end: datetime = horizon.end.astimezone(ZoneInfo(case.time_zone)) + timedelta(days=1)
    return range(case.periods, max(horizon.period_at(end.astimezone(UTC)), case.periods + 1))


@routes.add("<int:pk>/periods/", "periods_append", "cases.change_case", FORM)
def append(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    horizon, keys = case.horizon, _to_continue(case)
    end = horizon.period_start(_next_day(case).stop)
    own = DocumentForm(
        NewPeriods,
        posted(request),
        current={"end": end},
        without=["series"],
        horizon=horizon.model_copy(update={"start": horizon.end, "periods": len(_next_day(case))}),
    )
    about = "A table of the new periods' values, with a column for each series."
    form = UploadForm(request, TableOptions, TABLE_SUFFIXES, about, own.fields, without=["table"])
    form.fields["file"].label, form.fields["file"].required = "Series", False
    form.fields["end"].label = "New end"
    form.order_fields(["end", "file"])
    form.section_names |= dict.fromkeys(own.fields.keys() - {"end"}, "Rarely needed")

    def save() -> str:
        own.full_clean()
        body, warnings = own.document(), list[str]()
        if form.cleaned_data["file"]:
            read = series_for_new_periods(case, body, *form.upload(), **form.document())
            body["series"], warnings = read.documents["series"], read.warnings
        longer = append_periods(case, body, asked_by(request))
        for warning in warnings:
            messages.warning(request, warning)
        told = f"The case now ends at {moment(longer.horizon.end, case.time_zone)}."
        return done(request, told, url("case", pk))

    told = f"The case ends at {moment(horizon.end, case.time_zone)}. "
    told += "The series listed below must go on." if keys else "It has no series to continue."
    shown = page_of(request, [(k.element, k.kind, k.market, k.field) for k in keys])
    listing = Listing("To be continued", ("element", "kind", "market", "field"), shown, page=shown)
    template = Button("Download the next day's table, to fill in", url("periods_template", pk))
    return form_page(
        request,
        "Append periods",
        form,
        save,
        submit="Append",
        crumbs=case_crumbs(case),
        above=[Notes([told], "plain")],
        below=[listing] if keys else [],
        buttons=[template] if keys else [],
    )


@routes.add("<int:pk>/periods/next-day.csv", "periods_template", "cases.view_case")
def next_day_table(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    zone, horizon = ZoneInfo(case.time_zone), case.horizon
    headings = [
        f"{key.kind}:{f'{key.market}/' if key.market else ''}{key.element}.{key.field}"
        for key in _to_continue(case)
    ]
    times = [horizon.period_start(period).astimezone(zone) for period in _next_day(case)]
    rows = [[time.isoformat(), *[None] * len(headings)] for time in times]
    return csv_download(f"{case.name} {times[0].date()}", ["time", *headings], rows)
