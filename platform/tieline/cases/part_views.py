"""The routes of markets, tie lines and participants, which differ only in their model."""

from typing import Any

from django.urls import URLPattern, path, reverse
from pydantic import BaseModel
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond

from . import parts
from .models import PARTS
from .views import as_object, find_case


def part_routes(table: str, model: type[BaseModel]) -> list[URLPattern]:
    rows: Any = PARTS[table].objects
    noun, tag = model.__name__, table.replace("_", "-")

    def read(case: str, key: str) -> BaseModel:
        row = find(rows.filter(case=find_case(case)), parts.NOUNS[table], key=key)
        return model.model_validate(row.data)

    class Many(ApiView):
        @describe(f"list{noun}s", tag, {200: model}, lists=True)
        def get(self, request: Request, case: str) -> Response:
            """List them."""
            return self.page(
                rows.filter(case=find_case(case)), lambda r: model.model_validate(r.data)
            )

        @describe(f"create{noun}", tag, {201: model}, model)
        def post(self, request: Request, case: str) -> Response:
            """Add one."""
            data = as_object(request.data)
            parts.add_part(find_case(case), table, data)
            key = str(data["id"])
            return respond(read(case, key), 201, reverse(tag, args=[case, key]))

    class One(ApiView):
        @describe(f"get{noun}", tag, {200: model})
        def get(self, request: Request, case: str, id: str) -> Response:
            """Read one."""
            return respond(read(case, id))

        @describe(f"replace{noun}", tag, {200: model}, model)
        def put(self, request: Request, case: str, id: str) -> Response:
            """Replace one."""
            parts.change_part(find_case(case), table, id, as_object(request.data), whole=True)
            return respond(read(case, id))

        @describe(f"change{noun}", tag, {200: model}, {"application/json": _partial(model)})
        def patch(self, request: Request, case: str, id: str) -> Response:
            """Change the keys that are given."""
            parts.change_part(find_case(case), table, id, as_object(request.data), whole=False)
            return respond(read(case, id))

        @describe(f"delete{noun}", tag, {204: None})
        def delete(self, request: Request, case: str, id: str) -> Response:
            """Delete one that nothing refers to."""
            parts.remove_part(find_case(case), table, id)
            return Response(status=204)

    return [
        path(f"cases/<name:case>/{tag}", Many.as_view()),
        path(f"cases/<name:case>/{tag}/<name:id>", One.as_view(), name=tag),
    ]


def _partial(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
    fields = {
        key: {word: value for word, value in field.items() if word != "default"}
        for key, field in schema["properties"].items()
    }
    return {"type": "object", "properties": fields, "additionalProperties": False}
