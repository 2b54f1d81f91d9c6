"""The routes of markets, tie lines and participants, which differ only in their model."""

from collections.abc import Iterator
from typing import Any

from django.urls import URLPattern, path, reverse
from pydantic import BaseModel
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.conditions import ETAG, conditional, etag
from tieline.api.curtailing import curtailing
from tieline.api.parsers import as_object
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe, partial_schema
from tieline.api.views import ApiView, find, respond

from . import parts
from .changes import ChangeRequest
from .profiles import with_lists
from .views import find_case
from .visibility import parts_for


def part_routes(table: str, model: type[BaseModel]) -> list[URLPattern]:
    noun, tag = model.__name__, table.replace("_", "-")

    def show(scope: Scope, name: str, key: str, status: int = 200) -> Response:
        case = find_case(name, scope)
        row = find(parts_for(scope, case, table), parts.NOUNS[table], key=key)
        [data] = with_lists(case, table, [row.data])
        location = reverse(tag, args=[name, key]) if status == 201 else None
        return respond(model.model_validate(data), status, location, etag=etag(data))

    class Many(ApiView):
        @allow(*EVERYONE)
        @describe(f"list{noun}s", tag, {200: model}, lists=True)
        def get(self, request: Request, case: str) -> Response:
            """List them."""
            found = find_case(case, self.scope)

            def present(rows: list[Any]) -> Iterator[BaseModel]:
                return map(model.model_validate, with_lists(found, table, [r.data for r in rows]))

            return self.page_at_once(parts_for(self.scope, found, table), present)

        @allow(Role.OPERATOR)
        @describe(f"create{noun}", tag, {201: model}, model, parameters=[ETAG])
        @idempotent(201)
        @curtailing
        def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
            """Add one."""
            data = as_object(request.data)
            parts.add_part(find_case(case), table, data, ChangeRequest.of(request, receipt))
            return show(self.scope, case, str(data["id"]), 201)

    class One(ApiView):
        @allow(*EVERYONE)
        @describe(f"get{noun}", tag, {200: model}, parameters=[ETAG])
        def get(self, request: Request, case: str, id: str) -> Response:
            """Read one."""
            return show(self.scope, case, id)

        @allow(Role.OPERATOR)
        @describe(f"replace{noun}", tag, {200: model}, model, parameters=[ETAG])
        @conditional
        @curtailing
        def put(self, request: Request, case: str, id: str) -> Response:
            """Replace one."""
            return self._change(request, case, id, whole=True)

        @allow(Role.OPERATOR)
        @describe(
            f"change{noun}",
            tag,
            {200: model},
            {"application/json": partial_schema(model)},
            parameters=[ETAG],
        )
        @conditional
        @curtailing
        def patch(self, request: Request, case: str, id: str) -> Response:
            """Change the keys that are given."""
            return self._change(request, case, id, whole=False)

        @allow(Role.OPERATOR)
        @describe(f"delete{noun}", tag, {204: None})
        @conditional
        @curtailing
        def delete(self, request: Request, case: str, id: str) -> Response:
            """Delete one that nothing refers to."""
            parts.remove_part(find_case(case), table, id, ChangeRequest.of(request))
            return Response(status=204)

        def _change(self, request: Request, case: str, id: str, *, whole: bool) -> Response:
            found, data = find_case(case), as_object(request.data)
            parts.change_part(found, table, id, data, ChangeRequest.of(request), whole=whole)
            return show(self.scope, case, id)

    return [
        path(f"cases/<name:case>/{tag}", Many.as_view()),
        path(f"cases/<name:case>/{tag}/<name:id>", One.as_view(), name=tag),
    ]
