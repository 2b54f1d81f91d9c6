"""The base of every REST view."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast
from urllib.parse import unquote, urlsplit

from django.db.models import Model, QuerySet
from django.http import Http404
from django.urls import register_converter, resolve
from django.urls.converters import StringConverter
from pydantic import BaseModel
from rest_framework.exceptions import MethodNotAllowed
from rest_framework.generics import GenericAPIView
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response

from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import suggest

from .chunked import gather_chunks
from .conditions import Outdated, always, if_match, is_conditional, tagged
from .pagination import Unpacked
from .parsers import is_blank
from .problems import Forbidden
from .rules import Scope, rule_of
from .streaming import BYTES

M = TypeVar("M", bound=Model)
_OPEN = ("awaiting_approval", "queued", "running")


class _NameConverter(StringConverter):
    """PostgreSQL refuses a NUL even in a look-up, so such paths match no route."""

    regex = r"[^/\x00-\x1f]+"


register_converter(_NameConverter, "name")


def find(rows: QuerySet[M], noun: str, **lookup: Any) -> M:
    """The one row that a path names, or a 404 that says what is missing."""
    for row in rows.filter(**lookup):
        return row
    raise missing(noun, next(iter(lookup.values())))


def missing(noun: str, name: object) -> Http404:
    """The same for what is out of a key's scope as for what does not exist."""
    return Http404(f'There is no {noun} "{name}".')


def respond(
    body: BaseModel, status: int = 200, location: str | None = None, *, etag: str | None = None
) -> Response:
    headers = {name: value for name, value in (("Location", location), ("ETag", etag)) if value}
    return Response(body.model_dump(mode="json"), status=status, headers=headers)


def _refuse_unread(request: Request, body: Any) -> None:
    """What a caller says is never passed over. `body` is what the route describes as its own."""
    # Asked first in any case, since a body that has been parsed cannot be read again.
    if not is_blank(request) and body is None:
        raise InvalidCase([Problem((), "this route takes no body; send none, or {}")])
    if misplaced := [name for name in request.GET if name in getattr(body, "model_fields", ())]:
        raise InvalidCase(
            Problem((name,), "belongs in the body, not the query") for name in misplaced
        )


class ApiView(GenericAPIView[Any]):
    """Bodies are pydantic models, not DRF serializers: the solvers' models serve as they are."""

    ordering = "pk"

    @property
    def scope(self) -> Scope:
        """What the caller's key stands for."""
        assert isinstance(self.request.auth, Scope)
        return self.request.auth

    def perform_content_negotiation(self, request: Request, force: bool = False) -> Any:
        # Each route has one form, so `Accept: application/zip` is not refused for not being JSON.
        return super().perform_content_negotiation(request, force=True)

    def check_permissions(self, request: Request) -> None:
        super().check_permissions(request)
        scope, method = self.scope, getattr(self, (request.method or "").lower(), None)
        if request.method not in self.allowed_methods or request.method == "OPTIONS":
            raise MethodNotAllowed(request.method or "")
        if scope.role not in (rule_of(method) or ()):
            raise Forbidden(f'A key with the role "{scope.role}" may not do this.')
        for noun, own in (("case", scope.case_name), ("market", scope.market)):
            if own is not None and self.kwargs.get(noun, own) != own:
                raise missing(noun, self.kwargs[noun])

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        # Only now, so that no body is read for a caller who has no key.
        gather_chunks(request._request)
        method = getattr(self, (request.method or "").lower())
        _refuse_unread(request, getattr(method, "body", None))
        is_checked = request.method in SAFE_METHODS or is_conditional(method)
        if not is_checked and if_match(request) is not always:
            raise Outdated("This route has no ETag for If-Match or If-None-Match to hold.")

    def finalize_response(
        self, request: Request, response: Response, *args: Any, **kwargs: Any
    ) -> Response:
        answer: Any = super().finalize_response(request, response, *args, **kwargs)
        if isinstance(answer, Response):
            answer.render()
        if request.headers.get("Accept") == BYTES and "Content-Disposition" in answer:
            answer["Content-Type"] = BYTES
        return cast(Response, answer if answer.streaming else tagged(request, answer))

    def replay(self, request: Request, location: str, status: int) -> Response:
        """Answers a repeated POST with a GET of the address on its receipt.

        The answer has `status`, or 202 while the work is still open.
        """
        match = resolve(unquote(urlsplit(location).path))
        view = match.func.cls()  # type: ignore[attr-defined]
        view.request, view.args, view.kwargs = request, (), match.kwargs
        response: Response = view.get(request, **match.kwargs)
        response.status_code = 202 if response.data.get("status") in _OPEN else status
        response["Location"] = location
        return response

    def page(self, rows: QuerySet[Any, Any], present: Callable[[Any], BaseModel]) -> Response:
        """One page of the rows that pass the view's filters."""
        return self.page_at_once(rows, lambda shown: map(present, shown))

    def page_at_once(
        self, rows: QuerySet[Any, Any], present: Callable[[list[Any]], Iterable[BaseModel]]
    ) -> Response:
        """Like `page`, for rows whose figures take one further query for all of them."""
        return self.paged(self.filtered(rows), present)

    def filtered(self, rows: QuerySet[Any, Any]) -> QuerySet[Any, Any]:
        """The rows that pass the view's filters."""
        filters = getattr(getattr(self, "filterset_class", None), "base_filters", ())
        # A mistyped filter must not quietly give the sums of everything.
        known = {*filters, "cursor", "limit"}
        if unknown := [name for name in self.request.GET if name not in known]:
            raise InvalidCase(
                Problem((name,), f"unknown query parameter{suggest(name, known)}")
                for name in unknown
            )
        return self.filter_queryset(rows)

    def filter_value(self, name: str) -> Any:
        """What a filter was given, or None. Call `filtered` first, which refuses a bad one."""
        field = cast(Any, self).filterset_class.base_filters[name].field
        return field.clean(self.request.GET.get(name))

    def paged(
        self,
        items: QuerySet[Any, Any] | Unpacked,
        present: Callable[[list[Any]], Iterable[BaseModel]],
    ) -> Response:
        shown = self.paginate_queryset(cast(Any, items)) or []
        return self.get_paginated_response([one.model_dump(mode="json") for one in present(shown)])
