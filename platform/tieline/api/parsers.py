"""Reads request bodies."""

from collections.abc import Mapping
from typing import IO, Any, TypeVar

from pydantic import BaseModel
from rest_framework.parsers import BaseParser, MultiPartParser
from rest_framework.request import Request

from tieline_solvers import Case, InvalidCase, Problem
from tieline_solvers.formats import ImportOptions, import_case
from tieline_solvers.host import Name, parse, read_json

M = TypeVar("M", bound=BaseModel)


class StrictJsonParser(BaseParser):
    """DRF's own parser reads 1e999 as infinity, takes duplicate keys and fails on deep nesting."""

    media_type = "application/json"

    def parse(
        self,
        stream: IO[Any],
        media_type: str | None = None,
        parser_context: Mapping[str, Any] | None = None,
    ) -> Any:
        return read_json(stream.read())


JSON_OR_FILE = (StrictJsonParser, MultiPartParser)


def as_object(body: Any) -> dict[str, Any]:
    if not isinstance(body, dict):
        raise InvalidCase([Problem((), "must be an object")])
    return dict(body.items())


def is_upload(request: Request) -> bool:
    return request.content_type.lower().startswith("multipart/")


class Upload(ImportOptions):
    """The fields of a form beside its `file`."""

    name: Name | None = None
    """In place of the name that the file gives."""


def read_form(request: Request, fields: type[M]) -> tuple[bytes, str, M]:
    """The content and name of the form's `file`, and the fields beside it."""
    file = request.FILES.get("file")
    if file is None:
        raise InvalidCase([Problem(("file",), "is required, as a file with a name")])
    form = parse(fields, {key: value for key, value in request.POST.items() if value})
    return file.read(), file.name or "", form


def read_upload(request: Request) -> tuple[Case, list[str]]:
    """The case in the form's `file`, and the import's warnings."""
    content, filename, form = read_form(request, Upload)
    imported = import_case(content, filename, **form.model_dump(exclude={"name"}))
    named = imported.case.model_copy(update={"name": form.name or imported.case.name})
    return named, imported.warnings
