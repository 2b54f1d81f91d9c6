"""Carries out a POST once per `Idempotency-Key`, however often it is sent.

No database transaction spans the request, which may solve and wait. Instead, whichever one does
the work also marks the receipt as done, and is rolled back if another try has marked it first.
So a receipt that is not done can always be tried again, and one that is done never is.
"""

import hashlib
import json
import re
import uuid
import zlib
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db import connection
from django.db.models import Q
from django.db.transaction import on_commit
from django.http import HttpResponse
from django.utils import timezone
from rest_framework.exceptions import APIException, UnsupportedMediaType
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api import receipts
from tieline.api.errors import Conflict
from tieline.api.parsers import is_upload
from tieline.api.views import ApiView
from tieline_solvers import InvalidCase, Problem

from .models import Receipt

_KEY = re.compile(r'"([ !#-~]{1,255})"|([ -~]{1,255})')
_WRITE = re.compile(r"\s*(INSERT|UPDATE|DELETE)\b", re.IGNORECASE)
_KEPT_HEADERS = ("Content-Type", "Content-Disposition", "Location", "ETag")


class _InFlight(APIException):
    status_code = 409
    default_code = "in_flight"
    default_detail = "A request with this Idempotency-Key is being carried out. Send it again soon."
    wait = 1


class _Reused(APIException):
    status_code = 422
    default_code = "idempotency_key_reused"
    default_detail = "This Idempotency-Key was used for a request with another route or body."


def once(view: ApiView, request: Request, handler: Callable[[], HttpResponse]) -> HttpResponse:
    given = _KEY.fullmatch(request.headers["Idempotency-Key"].strip())
    if given is None:
        message = "must be 1 to 255 printable ASCII characters"
        raise InvalidCase([Problem((), message, "Idempotency-Key")])
    now = timezone.now()
    mine: dict[str, Any] = {
        "attempt": uuid.uuid4(),
        "lease_ends_at": now + timedelta(seconds=settings.TIELINE_LEASE_S),
    }
    fingerprint = _fingerprint(request)
    receipt, is_new = Receipt.objects.get_or_create(
        holder_id=view.scope.key_id,
        key=given[1] or given[2],
        defaults={"fingerprint": fingerprint, **mine},
    )
    if receipt.fingerprint != fingerprint:
        raise _Reused
    if not is_new:
        if receipt.status or (receipt.done and receipt.lease_ends_at <= now):
            return _replay(view, request, receipt)
        abandoned = Receipt.objects.filter(pk=receipt.pk, done=False, lease_ends_at__lte=now)
        if not abandoned.update(**mine):
            raise _InFlight
    return _Try(receipt.pk, mine["attempt"]).run(view, request, handler)


def _fingerprint(request: Request) -> str:
    """Of what the request means: neither spacing, key order nor a form's boundary counts."""
    try:
        body = request.data
    except UnsupportedMediaType:
        # A route that reads its body refuses this itself; the others ignore it.
        body = None
    if body is not None and is_upload(request):
        files = {
            field: [(file.name, _file_digest(file)) for file in sent]
            for field, sent in request.FILES.lists()
        }
        body = [dict(request.POST.lists()), files]
    meaning = json.dumps([request.get_full_path(), body], sort_keys=True)
    return hashlib.sha256(meaning.encode()).hexdigest()


def _file_digest(file: Any) -> str:
    digest = hashlib.sha256()
    for chunk in file.chunks():
        digest.update(chunk)
    file.seek(0)
    return digest.hexdigest()


def _replay(view: ApiView, request: Request, receipt: Receipt) -> HttpResponse:
    response: HttpResponse
    # A 202 is out of date by now, so it too is answered from what the request made.
    if receipt.location and receipt.status in (None, 202):
        response = view.answer_again(request, receipt.location)
    elif receipt.status:
        content = zlib.decompress(receipt.content)
        response = HttpResponse(content, status=receipt.status, headers=receipt.headers)
    else:
        raise Conflict(
            "answer_lost", "This request has been carried out, but its answer was not kept."
        )
    response["Idempotent-Replayed"] = "true"
    return response


class _Try:
    def __init__(self, receipt_id: int, attempt: uuid.UUID) -> None:
        self._attempt = attempt
        self._receipt = Receipt.objects.filter(pk=receipt_id)
        self._own = self._receipt.filter(attempt=attempt)
        self._is_marking = self._is_committed = False

    def run(
        self, view: ApiView, request: Request, handler: Callable[[], HttpResponse]
    ) -> HttpResponse:
        try:
            response = self._fenced(handler)
        except Exception as error:
            # If nothing was done, the key is free again, also for a corrected request.
            # A service that refuses has done nothing, whatever statements it ran.
            is_refusal = isinstance(error, Conflict | InvalidCase)
            self._own.filter(Q(location="") if is_refusal else Q(done=False)).delete()
            if not self._own.update(lease_ends_at=timezone.now()) and self._receipt.exists():
                raise _InFlight from None
            raise
        response = view.finalize_response(request, response)  # type: ignore[arg-type]
        if isinstance(response, Response):
            response.render()
        self._own.update(
            done=True,
            status=response.status_code,
            headers={name: response[name] for name in _KEPT_HEADERS if name in response},
            content=zlib.compress(response.content, 1),
            **({"location": response["Location"]} if "Location" in response else {}),
        )
        return response

    def _fenced(self, handler: Callable[[], HttpResponse]) -> HttpResponse:
        token = receipts.recorder.set(lambda location: self._mark(location=location))
        try:
            with connection.execute_wrapper(self._before_statement):
                return handler()
        finally:
            receipts.recorder.reset(token)

    def _before_statement(self, execute: Callable[..., Any], sql: str, *more: Any) -> Any:
        # Before each write until one commits, since a savepoint may have undone the last mark.
        is_exempt = self._is_marking or self._is_committed or receipts.is_preparing.get()
        if not is_exempt and _WRITE.match(sql):
            self._mark()
        return execute(sql, *more)

    def _mark(self, **fields: str) -> None:
        """The first try to commit wins, so one that outlasts its lease is not wasted."""
        open_to_me = self._receipt.filter(Q(done=False) | Q(attempt=self._attempt))
        self._is_marking = True
        try:
            if not open_to_me.update(done=True, attempt=self._attempt, **fields):
                raise _InFlight
        finally:
            self._is_marking = False
        on_commit(lambda: setattr(self, "_is_committed", True))


def forget_old_receipts() -> None:
    kept = timedelta(days=settings.TIELINE_IDEMPOTENCY_DAYS)
    old = Receipt.objects.filter(created_at__lt=timezone.now() - kept)
    while ids := list(old.values_list("pk", flat=True)[:1000]):
        Receipt.objects.filter(pk__in=ids).delete()
