"""A case's series."""

from typing import Any

from django.db.models import F, Max, Min, Q, Sum
from django.http import Http404, HttpRequest, HttpResponse

from tieline.cases import series_rows
from tieline.cases.models import Case, SeriesRow
from tieline.cases.period_schemas import SeriesChoice
from tieline.cases.series import remove_series
from tieline_solvers.host import parse
from tieline_solvers.model import Cost

from ..blocks import Button, Choice, Choices, Listing, Notes, Row, page_of
from ..forms.base import Form
from ..forms.windows import add_window, at_its_fields, window_of
from ..pictures.charts import over_time
from ..text import link, span, words
from ..times import period_time
from . import appending, outages
from .base import FORM, Routes, done, form_page, page, posted, url
from .editing import asked_by
from .items import summary
from .places import case_crumbs, find_case
from .uploads import TABLE_NEEDS

routes = Routes(outages.routes, appending.routes)
_VIEW, _CHANGE = "cases.view_case", "cases.change_case"
_MOST_DRAWN = 10_000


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
    values = dict(pair for row in rows for pair in enumerate(row.values, row.first))
    shown = page_of(request, list(values.items()))
    table = [(period_time(horizon, period), _value(value)) for period, value in shown]
    blocks: list[object] = [Listing("Values", ("time", "value"), table, page=shown)]
    if key["field"] != "cost":
        title, periods = "All values", range(min(values), max(values) + 1)
        if len(periods) > _MOST_DRAWN:
            title, periods = "On this page", range(shown[0][0], shown[-1][0] + 1)
        line = {key["field"]: list(map(values.get, periods))}
        blocks.insert(0, Row(over_time(title, words(key["field"]), horizon, line, periods)))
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
            remove_series(case, parse(SeriesChoice, given), asked_by(request))
        return done(request, "The values are removed.", url("series", pk))

    told = f"The {series_rows.key_of(rows[0])} gets its own value again in these periods."
    crumbs = [*case_crumbs(case), ("Series", url("series", pk))]
    title = "Remove values"
    return form_page(
        request, title, form, save, submit=title, crumbs=crumbs, above=[Notes([told])], danger=True
    )
