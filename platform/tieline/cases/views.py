from functools import partial
from typing import Any

import django_filters
from django.db.models import Prefetch, Q, QuerySet
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

import tieline_solvers as solvers
from tieline.access.idempotency import idempotent
from tieline.api.conditions import ETAG, conditional, if_match
from tieline.api.curtailing import curtailing
from tieline.api.filters import CountFilter
from tieline.api.pagination import Unpacked
from tieline.api.parsers import JSON_OR_FILE, as_object, is_upload, read_upload
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, EVERYTHING, Role, Scope, allow
from tieline.api.schema import describe, json_or_file
from tieline.api.views import ApiView, find, missing, respond
from tieline.queries import compiled
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import suggest

from . import blocks, services, snapshots
from .changes import ChangeRequest
from .models import Case, CaseGrid, ReservedBlock
from .reservations import ELEMENT, as_document
from .schemas import CaseChange, CaseSummary, CreatedCase, ExportedCase, NewCase
from .visibility import parts_for


@compiled
def _named(name: str) -> QuerySet[Case]:
    return Case.objects.filter(name=name)


def find_case(name: str, scope: Scope = EVERYTHING) -> Case:
    for case in _named(name):
        if scope.is_operator or case.pk == scope.case_id:
            return case
    raise missing("case", name)


def _with_grids(scope: Scope) -> QuerySet[Case]:
    uses = CaseGrid.objects.select_related("version").defer("version__content").order_by("pk")
    return Case.objects.filter(scope.cases("pk")).prefetch_related(Prefetch("grids", uses))


def show_case(name: str, scope: Scope) -> Response:
    case = find(_with_grids(scope), "case", name=name)
    return respond(CaseSummary.of(case, scope), etag=case.etag)


class Cases(ApiView):
    parser_classes = JSON_OR_FILE

    @allow(*EVERYONE)
    @describe("listCases", "cases", {200: CaseSummary}, lists=True)
    def get(self, request: Request) -> Response:
        """List cases."""
        return self.page(_with_grids(self.scope), lambda case: CaseSummary.of(case, self.scope))

    @allow(Role.OPERATOR)
    @describe("createCase", "cases", {201: CreatedCase}, json_or_file(NewCase), parameters=[ETAG])
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Create a case, from a document or a file.

        The document's transactions are submitted in order.
        """
        if is_upload(request):
            document, warnings = read_upload(request)
        else:
            document, warnings = services.checked(request.data), []
        name = services.create_case(document, receipt=receipt).name
        case = find(_with_grids(self.scope), "case", name=name)
        body = CreatedCase(**dict(CaseSummary.of(case)), warnings=warnings)
        return respond(body, 201, reverse("case", args=[case.name]), etag=case.etag)

    def replay(self, request: Request, location: str, status: int) -> Response:
        response = super().replay(request, location, status)
        response.data["warnings"] = read_upload(request)[1] if is_upload(request) else []
        return response


class OneCase(ApiView):
    @allow(*EVERYONE)
    @describe("getCase", "cases", {200: CaseSummary}, parameters=[ETAG])
    def get(self, request: Request, case: str) -> Response:
        """Read a case."""
        return show_case(case, self.scope)

    @allow(Role.OPERATOR)
    @describe("changeCase", "cases", {200: CaseSummary}, CaseChange, parameters=[ETAG])
    @conditional
    @curtailing
    def patch(self, request: Request, case: str) -> Response:
        """Change the description, currency, horizon, grids, rules, security or contingencies."""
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

        services.edit_case(find_case(case), merge, ChangeRequest.of(request))
        return show_case(case, self.scope)

    @allow(Role.OPERATOR)
    @describe("deleteCase", "cases", {204: None})
    @conditional
    def delete(self, request: Request, case: str) -> Response:
        """Delete a case that has no postings, with its jobs."""
        services.delete_case(find_case(case), if_match(request))
        return Response(status=204)


class Export(ApiView):
    @allow(Role.OPERATOR)
    @describe("exportCase", "cases", {200: ExportedCase})
    def get(self, request: Request, case: str) -> Response:
        """Export a case as a document.

        Its transactions appear as requests, in booking order, but for those that are cancelled or
        await approval. Its `reservations` are those that no transaction holds.
        """
        return respond(snapshots.capture(find_case(case), replay=True).document)


class _ReservationFilters(django_filters.FilterSet):  # type: ignore[misc]
    kind = django_filters.CharFilter()
    market = django_filters.CharFilter()
    element = django_filters.CharFilter()
    period = CountFilter(method="in_block")

    def in_block(self, rows: QuerySet[ReservedBlock], _: str, period: int) -> Any:
        return rows.filter(first=period - period % blocks.PERIODS_PER_BLOCK)


class Reservations(ApiView):
    queryset = ReservedBlock.objects.none()
    filterset_class = _ReservationFilters

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("listReservations", "cases", {200: solvers.Reservation}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List the booked capacity, summed per element and period."""
        found = find_case(case, self.scope)
        rows = ReservedBlock.objects.filter(case=found)
        if not self.scope.is_operator:
            ties = parts_for(self.scope, found, "tie_lines").values("key")
            rows = rows.filter(Q(market=self.scope.market) | Q(market="", element__in=ties))
        rows, period = self.filtered(rows), self.filter_value("period")
        periods = range(found.periods) if period is None else range(int(period), int(period) + 1)
        return self.paged(
            Unpacked(partial(_reserved, rows, periods)),
            lambda shown: (as_document(*one["cell"]) for one in shown),
        )


def _reserved(
    rows: QuerySet[ReservedBlock], periods: range, position: str | None, backwards: bool, most: int
) -> list[dict[str, Any]]:
    """An item's place in the list is that of its row, and then its period."""
    size, sign = blocks.PERIODS_PER_BLOCK, -1 if backwards else 1
    rows, beyond = rows.order_by("-pk" if backwards else "pk"), "pk__lt" if backwards else "pk__gt"
    ahead = rows if position is None else rows.filter(**{f"{beyond}e": int(position) // size})
    found: list[dict[str, Any]] = []
    while len(found) < most and (some := list(ahead.values_list("pk", *ELEMENT, "runs")[:most])):
        for pk, *key, runs in some:
            own = list(blocks.cells({(None, *key): blocks.clipped(runs, periods)}))
            for cell in own[::sign] if len(found) < most else ():
                place = pk * size + cell[0] % size
                if position is None or sign * (place - int(position)) > 0:
                    found.append({"pk": place, "cell": cell})
        ahead = rows.filter(**{beyond: some[-1][0]})
    return found
