"""Reads request bodies and queries."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import IO, Any, TypeVar

from pydantic import BaseModel
from rest_framework.parsers import BaseParser, MultiPartParser
from rest_framework.request import Request

from tieline_solvers import Case, InvalidCase, Problem
from tieline_solvers.formats import ImportOptions, import_case
from tieline_solvers.host import Name, parse, read_json

M = TypeVar("M", bound=BaseModel)
# What clients send when they have nothing to say. The last is a form with no fields.
_BLANK = re.compile(rb"\s*(\{\s*\}|\[\s*\]|null|--\S+--)?\s*")
_LONGEST_BLANK = 1000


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


def is_blank(request: Request) -> bool:
    """Whether the body says nothing, whatever its media type. Ask before it is parsed."""
    length = request.headers.get("Content-Length", "")
    if not length.isdecimal():
        return True
    return int(length) <= _LONGEST_BLANK and bool(_BLANK.fullmatch(request.body))


def optional_body(request: Request) -> Any:
    """The body of a route whose fields may all be left out."""
    return {} if is_blank(request) else request.data


def query_of(request: Request) -> dict[str, str]:
    """For a query of times. The plus of a UTC offset arrives as a space unless it is escaped."""
    given = {name: str(text) for name, text in request.GET.items()}
    return {name: text.replace(" ", "+") if "T" in text else text for name, text in given.items()}


def given_filters(request: Request, model: type[M]) -> M:
    """A list's filters that its view applies itself. An empty one counts as left out."""
    return parse(model, {name: request.GET.get(name) or None for name in model.model_fields})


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
    counts = Counter(
        key for sent in (request.POST, request.FILES) for key, each in sent.lists() for _ in each
    )
    problems = [Problem((key,), "is given more than once") for key in counts if counts[key] > 1]
    problems += [
        Problem((key,), 'only "file" may be a file') for key in request.FILES if key != "file"
    ]
    if problems:
        raise InvalidCase(problems)
    form = parse(fields, {key: value for key, value in request.POST.items() if value})
    return file.read(), file.name or "", form


def read_upload(request: Request) -> tuple[Case, list[str]]:
    """The case in the form's `file`, and the import's warnings."""
    content, filename, form = read_form(request, Upload)
    imported = import_case(content, filename, **form.model_dump(exclude={"name"}))
    named = imported.case.model_copy(update={"name": form.name or imported.case.name})
    return named, imported.warnings
