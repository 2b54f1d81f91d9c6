"""Errors as RFC 9457 problem responses."""

import logging
import sys
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from django.core.exceptions import RequestDataTooBig
from django.http import Http404, HttpRequest, HttpResponse, UnreadablePostError
from pydantic import Field
from rest_framework import exceptions

from tieline_solvers import InvalidCase, Limit, Output, Problem

from .availability import is_database_unavailable
from .curtailing import NeededCut, NeedsCuts
from .errors import Conflict

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 1000
_RETRY_AFTER_S = 5
_log = logging.getLogger(__name__)


class Fault(Output):
    pointer: str
    """A JSON Pointer into the request, or into the case that it would make."""
    place: str
    message: str

    @classmethod
    def of(cls, problem: Problem) -> "Fault":
        return cls(pointer=problem.pointer, place=problem.place, message=problem.message)


class ProblemDetails(Output):
    type: str = "about:blank"
    title: str
    status: int
    code: str
    """A stable word for programs to act on."""
    detail: str
    errors: list[Fault] = []
    limits: list[Limit] = []
    cuts: list[NeededCut] | None = Field(None, exclude_if=lambda cuts: cuts is None)
    """Of `has_bookings`, if `curtail=true` would make the change: the cuts that it would make."""
    warnings: list[str] | None = Field(None, exclude_if=lambda lines: lines is None)
    """Beside `cuts`: what would not fit even so."""


class TooLarge(exceptions.APIException):
    status_code = 413
    default_code = "too_large"
    default_detail = "The request is too large."


class Forbidden(exceptions.APIException):
    status_code = 403
    default_code = "forbidden"


def problem(status: int, code: str, detail: str, **more: Any) -> HttpResponse:
    title = HTTPStatus(status).phrase
    body = ProblemDetails(title=title, status=status, code=code, detail=detail, **more)
    return HttpResponse(body.model_dump_json(), status=status, content_type=MEDIA_TYPE)


def handle_exception(error: Exception, context: dict[str, Any]) -> HttpResponse | None:
    if isinstance(error, exceptions.ValidationError):
        error = InvalidCase(_flattened(error.detail, ()))
    if isinstance(error, RequestDataTooBig):
        error = TooLarge()
    if isinstance(error, UnreadablePostError):
        return problem(400, "bad_request", "The body broke off, so nothing was done.")
    if isinstance(error, InvalidCase):
        first, others = error.problems[0], len(error.problems) - 1
        detail = str(first) + (f" (and {others} more)" if others else "")
        return problem(400, "invalid", detail, errors=map(Fault.of, error.problems[:_MOST_ERRORS]))
    if isinstance(error, NeedsCuts):
        needed, limits = error.curtailment, error.limits[:_MOST_ERRORS]
        detail = f"{error} With ?curtail=true the change is made, with the cuts that are listed."
        return problem(
            409, error.code, detail, limits=limits, cuts=needed.cuts, warnings=needed.warnings
        )
    if isinstance(error, Conflict):
        return problem(409, error.code, str(error), limits=error.limits[:_MOST_ERRORS])
    if isinstance(error, Http404):
        return problem(404, "not_found", str(error))
    if is_database_unavailable(error):
        _log.warning("The database is busy or away: %s", error)
        return _unavailable()
    if not isinstance(error, exceptions.APIException):
        return None
    response = problem(error.status_code, str(error.get_codes()), str(error.detail))
    if challenge := getattr(error, "auth_header", None):
        response["WWW-Authenticate"] = challenge
    if wait_s := getattr(error, "wait", None):
        response["Retry-After"] = str(wait_s)
    return response


def _unavailable() -> HttpResponse:
    detail = "The database is busy or away. Send the request again, with the same Idempotency-Key."
    response = problem(503, "unavailable", detail)
    response["Retry-After"] = str(_RETRY_AFTER_S)
    return response


def _flattened(detail: Any, path: tuple[str, ...]) -> Iterator[Problem]:
    if isinstance(detail, dict):
        for key, inner in detail.items():
            yield from _flattened(inner, (*path, key))
    elif isinstance(detail, list):
        for inner in detail:
            yield from _flattened(inner, path)
    else:
        yield Problem(path, str(detail))


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    detail = "The request is malformed, or its Host is not in TIELINE_ALLOWED_HOSTS."
    return problem(400, "bad_request", detail)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    hint = " Routes have no trailing slash." if request.path.endswith("/") else ""
    return problem(404, "not_found", f"There is no such route; /api/docs lists them.{hint}")


def server_error(request: HttpRequest) -> HttpResponse:
    # Django calls this while it handles the exception, for the admin and the middleware too.
    if is_database_unavailable(sys.exc_info()[1]):
        return _unavailable()
    return problem(500, "server_error", "The server failed. Its log has the cause.")
