from typing import Any

import django_filters
from django.db.models import Prefetch, QuerySet
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

import tieline_solvers as solvers
from tieline.api.filters import CountFilter
from tieline.api.parsers import JSON_OR_FILE, is_upload, read_upload
from tieline.api.rules import EVERYTHING, Scope
from tieline.api.schema import describe, json_or_file
from tieline.api.views import ApiView, find, respond
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.errors import suggest

from . import services, snapshots
from .models import Case, CaseGrid, ReservedTotal
from .reservations import KEY, as_document
from .schemas import CaseChange, CaseSummary, CreatedCase, NewCase


def find_case(name: str, scope: Scope = EVERYTHING) -> Case:
    return find(Case.objects.filter(scope.cases("pk")), "case", name=name)


def as_object(body: Any) -> dict[str, Any]:
    if not isinstance(body, dict):
        raise InvalidCase([Problem((), "must be an object")])
    return dict(body.items())


def _with_grids() -> QuerySet[Case]:
    uses = CaseGrid.objects.select_related("version").defer("version__content").order_by("pk")
    return Case.objects.prefetch_related(Prefetch("grids", uses))


def _summary(name: str) -> CaseSummary:
    return CaseSummary.of(find(_with_grids(), "case", name=name))


class Cases(ApiView):
    parser_classes = JSON_OR_FILE

    @describe("listCases", "cases", {200: CaseSummary}, lists=True)
    def get(self, request: Request) -> Response:
        """List cases."""
        return self.page(_with_grids(), CaseSummary.of)

    @describe("createCase", "cases", {201: CreatedCase}, json_or_file(NewCase))
    def post(self, request: Request) -> Response:
        """Create a case, from a document or a file.

        The document's transactions are submitted in order.
        """
        if is_upload(request):
            document, warnings = read_upload(request)
        else:
            document, warnings = services.checked(request.data), []
        name = services.create_case(document).name
        body = CreatedCase(**dict(_summary(name)), warnings=warnings)
        return respond(body, 201, reverse("case", args=[name]))


class OneCase(ApiView):
    @describe("getCase", "cases", {200: CaseSummary})
    def get(self, request: Request, case: str) -> Response:
        """Read a case."""
        return respond(_summary(case))

    @describe("changeCase", "cases", {200: CaseSummary}, CaseChange)
    def patch(self, request: Request, case: str) -> Response:
        """Change a case's description, currency, horizon or grids."""
        changes, known = as_object(request.data), CaseChange.model_fields
        if others := [key for key in changes if key not in known]:
            raise InvalidCase(
                Problem((key,), f"cannot be changed here{suggest(key, known)}") for key in others
            )

        def merge(document: dict[str, Any]) -> None:
            for key, value in changes.items():
                if key in ("horizon", "grids") and isinstance(value, dict):
                    value = {k: v for k, v in (document[key] | value).items() if v is not None}
                document[key] = value

        services.edit_case(find_case(case), merge)
        return respond(_summary(case))

    @describe("deleteCase", "cases", {204: None})
    def delete(self, request: Request, case: str) -> Response:
        """Delete a case that has no postings, with its jobs."""
        services.delete_case(find_case(case))
        return Response(status=204)


class Export(ApiView):
    @describe("exportCase", "cases", {200: solvers.Case})
    def get(self, request: Request, case: str) -> Response:
        """Export a case as a document.

        Its transactions appear as requests, in order of arrival. Its `reservations` are those
        that no transaction holds.
        """
        return respond(snapshots.capture(find_case(case), replay=True).document)


class _ReservationFilters(django_filters.FilterSet):  # type: ignore[misc]
    kind = django_filters.CharFilter()
    market = django_filters.CharFilter()
    element = django_filters.CharFilter()
    period = CountFilter()


class Reservations(ApiView):
    queryset = ReservedTotal.objects.none()
    filterset_class = _ReservationFilters

    @describe("listReservations", "cases", {200: solvers.Reservation}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List the booked capacity, summed per element and period."""
        rows = ReservedTotal.objects.filter(case=find_case(case)).exclude(milliwatts=0)
        return self.page(rows.values("pk", *KEY, "milliwatts"), _reservation)


def _reservation(row: dict[str, Any]) -> solvers.Reservation:
    return as_document(**{key: value for key, value in row.items() if key != "pk"})
