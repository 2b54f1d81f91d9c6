"""Cases as files: workbooks and CSV tables, out and in."""

from typing import Any
from urllib.parse import parse_qs, urlsplit

from django.http import HttpResponse
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.curtailing import curtailing
from tieline.api.parsers import read_form
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, allow
from tieline.api.schema import describe, file_form
from tieline.api.views import ApiView, missing, respond
from tieline_solvers.formats import TableOptions, export_case, template

from . import snapshots
from .changes import ChangeRequest
from .schemas import MergedTable
from .tables import merge_table
from .views import find_case

_MEDIA_TYPES = {
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
}
_FILES: Any = {(200, media_type): OpenApiTypes.BINARY for media_type in _MEDIA_TYPES.values()}
_FORM = OpenApiParameter("form", str, OpenApiParameter.PATH, enum=list(_MEDIA_TYPES))


def _attachment(name: str, form: str) -> HttpResponse:
    if form not in _MEDIA_TYPES:
        raise missing("file form", form)
    response = HttpResponse(content_type=_MEDIA_TYPES[form])
    response["Content-Disposition"] = content_disposition_header(True, f"{name}.{form}") or ""
    return response


class ExportFile(ApiView):
    @allow(Role.OPERATOR)
    @describe("exportCaseFile", "cases", _FILES, parameters=[_FORM])
    def get(self, request: Request, case: str, form: str) -> HttpResponse:
        """Export a case as a workbook, or as a zip of CSV tables."""
        response = _attachment(case, form)
        response.write(export_case(snapshots.capture(find_case(case), replay=True).document, form))
        return response


class Template(ApiView):
    @allow(*EVERYONE)
    @describe("getTemplate", "cases", _FILES, parameters=[_FORM])
    def get(self, request: Request, form: str) -> HttpResponse:
        """Download a small case to overwrite with your own."""
        response = _attachment("template", form)
        response.write(template(form))
        return response


class Tables(ApiView):
    parser_classes = (MultiPartParser,)

    @allow(Role.OPERATOR)
    @describe("mergeTable", "cases", {200: MergedTable}, file_form(TableOptions))
    @idempotent(200)
    @curtailing
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Merge a table into a case.

        It holds participants, profiles, series, outages, contingencies or transactions, as CSV or
        a workbook. A time series may be sent as it was downloaded, also as ENTSO-E's XML, with
        `columns` to say where its values go. `warnings` tells of each unit that was converted,
        and of rows that were left out, held or averaged.
        """
        found = find_case(case)
        content, filename, options = read_form(request, TableOptions)
        merged = merge_table(
            found, content, filename, ChangeRequest.of(request, receipt), **options.model_dump()
        )
        return respond(MergedTable.of(merged))

    def replay(self, request: Request, location: str, status: int) -> Response:
        [answer] = parse_qs(urlsplit(location).query)["answer"]
        return respond(MergedTable.model_validate_json(answer))
