from typing import Any

from django.db.models import QuerySet
from django.db.transaction import atomic
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.parsers import JSON_OR_FILE, is_upload, read_upload
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import Role, Scope, allow
from tieline.api.schema import describe, json_or_file
from tieline.api.views import ApiView, find, respond
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import grid_problems, parse
from tieline_solvers.model import Grid

from .limits import check_grid_size
from .models import GridVersion
from .schemas import CreatedGrid, GridDetail, GridSummary, NewGrid
from .services import load_grid, store_grid


def _versions(scope: Scope) -> QuerySet[GridVersion]:
    """Grids hold the generators' costs, so a market's key sees its own alone."""
    versions = GridVersion.objects.defer("content")
    if scope.is_operator:
        return versions
    return versions.filter(uses__case=scope.case_id, uses__name=scope.grid or "")


def _summary(version: GridVersion, scope: Scope) -> dict[str, Any]:
    return {
        "id": version.uid,
        # The stored name may come from another case with an equal grid.
        "name": scope.grid or version.name,
        "bus_count": version.buses,
        "branch_count": version.branches,
        "generator_count": version.generators,
        "created_at": version.created_at,
    }


class Grids(ApiView):
    parser_classes = JSON_OR_FILE

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("listGrids", "grids", {200: GridSummary}, lists=True)
    def get(self, request: Request) -> Response:
        """List grid versions."""
        return self.page(_versions(self.scope), lambda v: GridSummary(**_summary(v, self.scope)))

    @allow(Role.OPERATOR)
    @describe("createGrid", "grids", {201: CreatedGrid}, json_or_file(NewGrid))
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Store a grid, from a document or a file.

        The same grid always gets the same id.
        """
        return self._store(request, receipt)

    def _store(self, request: Request, receipt: PendingReceipt) -> Response:
        if is_upload(request):
            case, warnings = read_upload(request)
            if len(case.grids) != 1:
                message = f"holds {len(case.grids)} grids, not one; post it to /cases"
                raise InvalidCase([Problem(("file",), message)])
            grid, name = next(iter(case.grids.values())), case.name
            check_grid_size(grid)
        else:
            check_grid_size(request.data)
            new, warnings = parse(NewGrid, request.data, lambda grid, _: grid_problems(grid)), []
            grid, name = Grid(**{key: getattr(new, key) for key in Grid.model_fields}), new.name
        with atomic():
            version = store_grid(grid, name)
            receipt.complete(location := reverse("grid", args=[version.uid]))
        body = CreatedGrid(**_summary(version, self.scope), warnings=warnings)
        return respond(body, 201, location)

    def replay(self, request: Request, location: str, status: int) -> Response:
        """Storing the same grid again changes nothing."""
        return self._store(request, NO_RECEIPT)


class OneGrid(ApiView):
    @allow(Role.OPERATOR, Role.MARKET)
    @describe("getGrid", "grids", {200: GridDetail})
    def get(self, request: Request, id: str) -> Response:
        """Read a grid version."""
        version = find(_versions(self.scope), "grid", uid=id)
        return respond(GridDetail(**_summary(version, self.scope), grid=load_grid(id)))
