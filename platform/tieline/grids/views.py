from typing import Any

from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.parsers import JSON_OR_FILE, is_upload, read_upload
from tieline.api.schema import describe, json_or_file
from tieline.api.views import ApiView, find, respond
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.model import Grid
from tieline_solvers.model.grid_rules import grid_problems
from tieline_solvers.model.parsing import parse

from .models import GridVersion
from .schemas import CreatedGrid, GridDetail, GridSummary, NewGrid
from .services import load_grid, store_grid


def _summary(version: GridVersion) -> dict[str, Any]:
    return {
        "id": version.uid,
        "name": version.name,
        "bus_count": version.buses,
        "branch_count": version.branches,
        "generator_count": version.generators,
        "created_at": version.created_at,
    }


class Grids(ApiView):
    parser_classes = JSON_OR_FILE

    @describe("listGrids", "grids", {200: GridSummary}, lists=True)
    def get(self, request: Request) -> Response:
        """List grid versions."""
        return self.page(GridVersion.objects.defer("content"), lambda v: GridSummary(**_summary(v)))

    @describe("createGrid", "grids", {201: CreatedGrid}, json_or_file(NewGrid))
    def post(self, request: Request) -> Response:
        """Store a grid, from a document or a file.

        The same grid always gets the same id.
        """
        if is_upload(request):
            case, warnings = read_upload(request)
            if len(case.grids) != 1:
                message = f"holds {len(case.grids)} grids, not one; post it to /cases"
                raise InvalidCase([Problem(("file",), message)])
            version = store_grid(next(iter(case.grids.values())), case.name)
        else:
            new, warnings = parse(NewGrid, request.data, lambda grid, _: grid_problems(grid)), []
            version = store_grid(
                Grid(**{key: getattr(new, key) for key in Grid.model_fields}), new.name
            )
        body = CreatedGrid(**_summary(version), warnings=warnings)
        return respond(body, 201, reverse("grid", args=[version.uid]))


class OneGrid(ApiView):
    @describe("getGrid", "grids", {200: GridDetail})
    def get(self, request: Request, id: str) -> Response:
        """Read a grid version."""
        version = find(GridVersion.objects.defer("content"), "grid", uid=id)
        return respond(GridDetail(**_summary(version), grid=load_grid(id)))
