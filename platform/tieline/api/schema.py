"""How views and pydantic models appear in the OpenAPI description."""

from collections.abc import Callable
from typing import Any, TypeVar

from drf_spectacular.extensions import OpenApiSerializerExtension
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.plumbing import ResolvedComponent
from drf_spectacular.utils import OpenApiParameter, extend_schema
from pydantic import BaseModel

from tieline_solvers import Output

from .conditions import ETAG, IF_MATCH, IF_NONE_MATCH, is_conditional
from .curtailing import CURTAIL, Curtailed
from .parsers import Upload
from .problems import MEDIA_TYPE, ProblemDetails
from .rules import Role, rule_of
from .streaming import BYTES

F = TypeVar("F", bound=Callable[..., Any])
REFERENCE = "#/components/schemas/"
_FILE = {"type": "string", "format": "binary"}
_IDEMPOTENCY_KEY = OpenApiParameter(
    "Idempotency-Key",
    {"type": "string", "minLength": 1, "maxLength": 255},
    OpenApiParameter.HEADER,
    description="Any text that is new for each request. Sent again, the request is not repeated.",
)


class PydanticModels(OpenApiSerializerExtension):  # type: ignore[no-untyped-call]
    """Unlike the stock extension, describes input models by what they accept."""

    target_class = "pydantic.BaseModel"
    match_subclasses = True
    priority = 1

    def get_name(self, auto_schema: AutoSchema, direction: str) -> str:
        return str(self.target.__name__)

    def get_identity(self, auto_schema: AutoSchema, direction: str) -> str:
        # Nested models are known only by name.
        return self.get_name(auto_schema, direction)

    def map_serializer(self, auto_schema: AutoSchema, direction: str) -> dict[str, Any]:
        schema: dict[str, Any] = self.target.model_json_schema(
            ref_template=REFERENCE + "{model}",
            mode="serialization" if issubclass(self.target, Output) else "validation",
        )
        for name, part in schema.pop("$defs", {}).items():
            component = ResolvedComponent(name, ResolvedComponent.SCHEMA, part, name)  # type: ignore[no-untyped-call]
            auto_schema.registry.register_on_missing(component)
        return schema


def _offer_bytes(answer: dict[str, Any]) -> None:
    """Generators read the first media type that they know, and few know a workbook's."""
    forms = answer.get("content", {})
    if any(form.get("schema") == _FILE for form in forms.values()):
        answer["content"] = {BYTES: {"schema": dict(_FILE)}, **forms}


class Schema(AutoSchema):
    def get_filter_backends(self) -> list[Any]:
        return super().get_filter_backends() if hasattr(self.view, "filterset_class") else []

    def get_override_parameters(self) -> list[Any]:
        method = getattr(self.view, self.method.lower())
        headers = [_IDEMPOTENCY_KEY] if getattr(method, "is_idempotent", False) else []
        headers += [IF_NONE_MATCH, ETAG] if self.method == "GET" else []
        return [*headers, *[IF_MATCH] * is_conditional(method), *[CURTAIL] * self._is_curtailing()]

    def get_operation(self, *args: Any, **kwargs: Any) -> Any:
        operation = super().get_operation(*args, **kwargs)
        if operation and self.method == "GET":
            operation["responses"]["304"] = {"description": "It is as `If-None-Match` says."}
            _offer_bytes(operation["responses"].get("200", {}))
        if operation and self._is_curtailing():
            answers = operation["responses"]
            curtailed = self.resolve_serializer(Curtailed, "response").ref  # type: ignore[arg-type]
            if "204" in answers:
                content = {"application/json": {"schema": curtailed}}
                answers["200"] = {"description": "With a curtailment.", "content": content}
            else:
                form = answers[min(answers)]["content"]["application/json"]
                form["schema"] = {"anyOf": [form["schema"], curtailed]}
        return operation

    def _is_curtailing(self) -> bool:
        return hasattr(getattr(self.view, self.method.lower()), "is_curtailing")

    def get_description(self) -> str:  # type: ignore[override]
        return f"{super().get_description()}\n\nRoles: {', '.join(self._roles())}."

    def get_extensions(self) -> dict[str, Any]:
        return {"x-roles": self._roles()}

    def _roles(self) -> list[str]:
        allowed = rule_of(getattr(self.view, self.method.lower())) or ()
        return [role.value for role in Role if role in allowed]

    def _is_list_view(self, serializer: Any = None) -> bool:
        return self.method == "GET" and bool(getattr(self.view.get, "lists", False))  # type: ignore[attr-defined]


def describe(
    operation: str,
    tag: str,
    responses: dict[int, Any],
    request: Any = None,
    *,
    lists: bool = False,
    **more: Any,
) -> Callable[[F], F]:
    """Documents a view's method in OpenAPI, with its docstring.

    A method with no `request` takes no body, and the base view refuses one.
    """

    def decorate(method: F) -> F:
        vars(method)["lists"] = lists
        vars(method)["body"] = request
        answers: Any = {**responses, ("default", MEDIA_TYPE): ProblemDetails}
        return extend_schema(
            operation_id=operation,
            summary=(method.__doc__ or "").strip().split("\n")[0].rstrip("."),
            tags=[tag],
            request=request,
            responses=answers,
            **more,
        )(method)

    return decorate


def file_form(beside: type[BaseModel]) -> dict[str, Any]:
    """A request that is an uploaded file, with a model's fields beside it."""
    fields = {"file": dict(_FILE)}
    fields |= beside.model_json_schema()["properties"]
    return {"multipart/form-data": {"type": "object", "properties": fields, "required": ["file"]}}


def json_or_file(model: type[BaseModel]) -> dict[str, Any]:
    """A request that is a JSON document or an uploaded file."""
    return {"application/json": model, **file_form(Upload)}


def partial_schema(model: type[BaseModel]) -> dict[str, Any]:
    """The body of a PATCH: any of the model's fields."""
    schema = model.model_json_schema(ref_template=REFERENCE + "{model}")
    fields = {
        key: {word: value for word, value in field.items() if word != "default"}
        for key, field in schema["properties"].items()
    }
    return {"type": "object", "properties": fields, "additionalProperties": False}
