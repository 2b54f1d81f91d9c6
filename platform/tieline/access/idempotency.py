"""Carries out a POST once per `Idempotency-Key`, however often it is sent.

No database transaction spans the request, which may solve and wait. Instead the service completes
the request's receipt in the transaction that does the work (see `api/receipts.py`), and is rolled
back if another try has completed it first. So a receipt that is not done can always be tried
again, and one that is done never is.
"""

import hashlib
import json
import re
import uuid
import zlib
from collections.abc import Callable
from datetime import timedelta
from functools import wraps
from typing import Any

from django.conf import settings
from django.db.models import Q
from django.http import HttpResponse
from django.utils import timezone
from rest_framework.exceptions import APIException, UnsupportedMediaType
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.errors import Conflict
from tieline.api.parsers import is_upload
from tieline.api.receipts import PendingReceipt
from tieline.api.views import ApiView
from tieline.leases import EXPIRED, Lease, lease_end
from tieline_solvers import InvalidCase, Problem

from .models import Receipt

Post = Callable[..., HttpResponse]

_KEY = re.compile(r'"([ !#-~]{1,255})"|([ -~]{1,255})')
_KEPT_HEADERS = ("Content-Type", "Content-Disposition", "Location", "ETag")
# The `Cache-Control` of an answer that holds a secret. A retry gets a GET of its address.
NO_STORE = "no-store"


class _InFlight(APIException):
    status_code = 409
    default_code = "in_flight"
    default_detail = "A request with this Idempotency-Key is being carried out. Send it again soon."
    wait = 1


class _Reused(APIException):
    status_code = 422
    default_code = "idempotency_key_reused"
    default_detail = "This Idempotency-Key was used for a request with another route or body."


class _KeyedReceipt(PendingReceipt):
    """One try's lease on a `Receipt` row."""

    def __init__(self, receipt_id: int, attempt: uuid.UUID) -> None:
        self.lease = Lease(Receipt.objects.filter(pk=receipt_id), {"attempt": attempt})

    def _store(self, location: str) -> None:
        # The first try to commit wins, so one that outlasts its lease is not wasted.
        undone = self.lease.row.filter(done=False)
        if not undone.update(done=True, location=location, **self.lease.holder):
            raise _InFlight

    def keep_answer(self, response: HttpResponse) -> None:
        if response.get("Cache-Control") == NO_STORE:
            self.lease.release()
            return
        self.lease.held.update(
            done=True,
            status=response.status_code,
            headers={name: response[name] for name in _KEPT_HEADERS if name in response},
            content=zlib.compress(response.content, 1),
            **({"location": response["Location"]} if "Location" in response else {}),
        )

    def abandon(self) -> bool:
        """Frees the key if nothing was done. False if another try holds it by now."""
        self.lease.held.filter(done=False).delete()
        return self.lease.release() or not self.lease.row.exists()


def idempotent(status: int) -> Callable[[Post], Post]:
    """Makes a view's `post` honour `Idempotency-Key`, and passes it a receipt after the request.

    `status` is what the route answers once its work has ended; a replay needs it.
    """

    def decorate(post: Post) -> Post:
        @wraps(post)
        def wrapper(view: ApiView, request: Request, **path: Any) -> HttpResponse:
            def handle(receipt: PendingReceipt) -> HttpResponse:
                return post(view, request, receipt, **path)

            if "Idempotency-Key" in request.headers:
                return _once(view, request, handle, status)
            response = handle(receipt := PendingReceipt())
            # Checked with no key too, so that any test of a new route finds the omission.
            _require_complete(receipt, view)
            return response

        vars(wrapper)["is_idempotent"] = True
        return wrapper

    return decorate


def _require_complete(receipt: PendingReceipt, view: ApiView) -> None:
    if not receipt.is_complete:
        raise RuntimeError(f"{type(view).__name__}.post did not complete its receipt.")


def _once(
    view: ApiView, request: Request, handle: Callable[[PendingReceipt], HttpResponse], status: int
) -> HttpResponse:
    key, fingerprint, attempt = _key(request), _fingerprint(request), uuid.uuid4()
    row, is_new = Receipt.objects.get_or_create(
        holder_id=view.scope.key_id,
        key=key,
        defaults={"fingerprint": fingerprint, "attempt": attempt, "lease_ends_at": lease_end()},
    )
    if row.fingerprint != fingerprint:
        raise _Reused
    receipt = _KeyedReceipt(row.pk, attempt)
    if not is_new:
        if row.status or (row.done and receipt.lease.row.filter(EXPIRED).exists()):
            return _replay(view, request, row, status)
        if not receipt.lease.take(EXPIRED & Q(done=False)):
            raise _InFlight
    try:
        response = handle(receipt)
    except Exception:
        if not receipt.abandon():
            raise _InFlight from None
        raise
    response = view.finalize_response(request, response)  # type: ignore[arg-type]
    if isinstance(response, Response):
        response.render()
    receipt.keep_answer(response)
    _require_complete(receipt, view)
    return response


def _key(request: Request) -> str:
    given = _KEY.fullmatch(request.headers["Idempotency-Key"].strip())
    if given is None:
        message = "must be 1 to 255 printable ASCII characters"
        raise InvalidCase([Problem((), message, "Idempotency-Key")])
    return given[1] or given[2]


def _fingerprint(request: Request) -> str:
    """A hash of the route and body. Spacing, key order and a form's boundary do not count."""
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


def _replay(view: ApiView, request: Request, receipt: Receipt, status: int) -> HttpResponse:
    response: HttpResponse
    # A 202 is out of date by now, so it too is answered from what the request made.
    if receipt.location and receipt.status in (None, 202):
        response = view.replay(request, receipt.location, status)
    elif receipt.status:
        content = zlib.decompress(receipt.content)
        response = HttpResponse(content, status=receipt.status, headers=receipt.headers)
    else:
        raise Conflict(
            "answer_lost", "This request has been carried out, but its answer was not kept."
        )
    response["Idempotent-Replayed"] = "true"
    return response


def forget_old_receipts() -> None:
    kept = timedelta(days=settings.TIELINE_IDEMPOTENCY_DAYS)
    old = Receipt.objects.filter(created_at__lt=timezone.now() - kept)
    while ids := list(old.values_list("pk", flat=True)[:1000]):
        Receipt.objects.filter(pk__in=ids).delete()
