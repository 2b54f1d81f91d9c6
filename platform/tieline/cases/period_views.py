"""The routes of series, outages and further periods."""

from collections.abc import Iterator
from typing import Any, get_args

import django_filters
from django.db.models import Min
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.conditions import ETAG, conditional
from tieline.api.curtailing import CURTAIL, curtailing
from tieline.api.filters import TimeFilter, left_to_the_view
from tieline.api.parsers import as_object, given_filters
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe, partial_schema
from tieline.api.views import ApiView, respond
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Document, OutageKind, SeriesKind, Time, parse
from tieline_solvers.model import Outage, Series

from . import outages, series, series_rows
from .changes import ChangeRequest
from .models import OutageRow, SeriesRow
from .period_schemas import NewPeriods, SeriesChanged, SeriesChoice, SeriesList
from .periods import append_periods
from .schemas import CaseSummary
from .suppliers import Supplier
from .views import find_case, show_case

_CHOICE = [
    OpenApiParameter("kind", str, required=True, enum=list(get_args(SeriesKind))),
    *(OpenApiParameter(name, str) for name in ("market", "element", "field")),
    *(OpenApiParameter(name, OpenApiTypes.DATETIME) for name in ("start", "end")),
]


class _Time(Document):
    start: Time | None = None
    end: Time | None = None


def _kinds(literal: Any) -> django_filters.Filter:
    return django_filters.ChoiceFilter(choices=[(kind, kind) for kind in get_args(literal)])


class _Filters(django_filters.FilterSet):  # type: ignore[misc]
    market = django_filters.CharFilter()
    element = django_filters.CharFilter()
    start = TimeFilter(method=left_to_the_view, help_text="Only what lasts beyond this.")
    end = TimeFilter(method=left_to_the_view, help_text="Only what begins before this.")


class _SeriesFilters(_Filters):
    kind = _kinds(SeriesKind)
    field = django_filters.CharFilter()


class _OutageFilters(_Filters):
    kind = _kinds(OutageKind)


class SeriesOfCase(ApiView):
    queryset = SeriesRow.objects.none()
    filterset_class = _SeriesFilters
    ordering = "oldest"

    @allow(*EVERYONE)
    @describe("listSeries", "periods", {200: Series}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List series, cut to the time that is asked for.

        `limit` counts fields of elements. One with gaps comes as a series for each run.
        A trader sees those of its participants, their generators and their loads. A market's
        operator sees those of its market, its grid, its participants and its tie lines.
        """
        found, time = find_case(case, self.scope), given_filters(request, _Time)
        horizon, periods = found.horizon, found.horizon.touched(time.start, time.end)
        own_rows = Supplier(self.scope, found).rows()
        rows = series_rows.rows_in(found, periods).filter(own_rows, is_profile=False)

        def present(shown: list[dict[str, Any]]) -> Iterator[Series]:
            keys = {tuple(item[name] for name in series_rows.KEY) for item in shown}
            near = self.filter_queryset(rows).filter(element__in={i["element"] for i in shown})
            own = (row for row in near if (row.kind, row.market, row.element, row.field) in keys)
            yield from series.with_ends(series_rows.joined(own, horizon, periods), horizon)

        fields = (rows if periods else rows.none()).values(*series_rows.KEY)
        return self.page_at_once(fields.annotate(oldest=Min("pk")), present)

    @allow(*EVERYONE)
    @describe("putSeries", "periods", {200: SeriesChanged}, SeriesList)
    @curtailing
    def put(self, request: Request, case: str) -> Response:
        """Replace the values of the periods that a list of series covers.

        Only those periods are checked. All of the list is stored, or none of it.

        A trader sends those of its participants, their generators and their loads, but no meter
        readings. It stays within what is built, cannot curtail, and is refused with `gate_closed`,
        `derated`, `unbacked`, `reprices_trades` or `not_carried`.

        A market's operator sends those of its market, its grid and
        its participants, but not `net_export_mw`.
        """
        try:
            changed = series.put_series(
                find_case(case, self.scope), request.data, ChangeRequest.of(request)
            )
        except InvalidCase as error:
            raise InvalidCase(
                Problem(p.path[1:], p.message, p.place) if p.path[:1] == ("series",) else p
                for p in error.problems
            ) from None
        return respond(changed)

    @allow(*EVERYONE)
    @describe("deleteSeries", "periods", {200: SeriesChanged}, parameters=_CHOICE)
    @curtailing
    def delete(self, request: Request, case: str) -> Response:
        """Remove values, so that the elements have their own again.

        A parameter that is left out stands for all that the key may send. `start` and `end` are
        period boundaries. A trader is refused as for a PUT.
        """
        found = find_case(case, self.scope)
        choice = parse(SeriesChoice, {k: v for k, v in request.GET.items() if k != CURTAIL.name})
        return respond(series.remove_series(found, choice, ChangeRequest.of(request)))


def _show(scope: Scope, case: str, key: str, status: int = 200) -> Response:
    row = outages.find_outage(find_case(case, scope), key, scope)
    location = reverse("outage", args=[case, key]) if status == 201 else None
    return respond(row.as_document(), status, location, etag=row.etag)


class Outages(ApiView):
    queryset = OutageRow.objects.none()
    filterset_class = _OutageFilters

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("listOutages", "periods", {200: Outage}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List outages. A market's operator has those of its grid and its tie lines."""
        found, time = find_case(case, self.scope), given_filters(request, _Time)
        rows = OutageRow.touching(found, time.start, time.end)
        return self.page(rows.filter(Supplier(self.scope, found).rows()), OutageRow.as_document)

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("createOutage", "periods", {201: Outage}, Outage, parameters=[ETAG])
    @idempotent(201)
    @curtailing
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Add an outage. Only its own periods are checked."""
        found, asked = find_case(case, self.scope), ChangeRequest.of(request, receipt)
        outage = outages.add_outage(found, as_object(request.data), asked)
        return _show(self.scope, case, str(outage.id), 201)


class OneOutage(ApiView):
    @allow(Role.OPERATOR, Role.MARKET)
    @describe("getOutage", "periods", {200: Outage}, parameters=[ETAG])
    def get(self, request: Request, case: str, id: str) -> Response:
        """Read an outage."""
        return _show(self.scope, case, id)

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("replaceOutage", "periods", {200: Outage}, Outage, parameters=[ETAG])
    @conditional
    @curtailing
    def put(self, request: Request, case: str, id: str) -> Response:
        """Replace an outage."""
        return self._change(request, case, id, whole=True)

    @allow(Role.OPERATOR, Role.MARKET)
    @describe(
        "changeOutage",
        "periods",
        {200: Outage},
        {"application/json": partial_schema(Outage)},
        parameters=[ETAG],
    )
    @conditional
    @curtailing
    def patch(self, request: Request, case: str, id: str) -> Response:
        """Change the keys that are given."""
        return self._change(request, case, id, whole=False)

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("deleteOutage", "periods", {204: None})
    @conditional
    @curtailing
    def delete(self, request: Request, case: str, id: str) -> Response:
        """Remove an outage, as if it had never been. To end one, change its `end`."""
        outages.remove_outage(find_case(case, self.scope), id, ChangeRequest.of(request))
        return Response(status=204)

    def _change(self, request: Request, case: str, id: str, *, whole: bool) -> Response:
        found, data = find_case(case, self.scope), as_object(request.data)
        outages.change_outage(found, id, data, ChangeRequest.of(request), whole=whole)
        return _show(self.scope, case, id)


class Periods(ApiView):
    @allow(Role.OPERATOR)
    @describe("appendPeriods", "periods", {200: CaseSummary}, NewPeriods, parameters=[ETAG])
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Append periods, together with their data.

        Every list profile, every series that reached the old end, and the case's own reservations
        must be continued. The refusal names those that are not.
        """
        append_periods(find_case(case), request.data, ChangeRequest.of(request, receipt))
        return show_case(case, self.scope)
