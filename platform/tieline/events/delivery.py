"""Pushes events to webhooks: in order, at least once, and with retries.

A webhook is a cursor into the log, so an event costs its writer nothing more, and a receiver that
is down misses nothing. A lease keeps two sweepers from serving one webhook at a time.
"""

import logging
import threading
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from http import HTTPStatus
from http.client import HTTPException
from typing import Any

from django.conf import settings
from django.db import Error, close_old_connections, connection
from django.db.models import Q
from django.utils import timezone

from tieline.access.idempotency import forget_old_receipts
from tieline.access.services import scope_of
from tieline.leases import Lease
from tieline.retry_after import asked_wait_s

from . import log
from .addresses import Refused
from .models import Event, Webhook
from .schemas import EventInfo
from .sending import send

# The schedule that Standard Webhooks suggests: a little over three days in all.
RETRY_AFTER_S = (5, 300, 1800, 7200, 18_000, 36_000, 50_400, 72_000, 86_400)
_SENDERS = 8
_POLL_S = 0.5
_TIDY_S = 3600
# A webhook's turn ends with either, so that a busy or slow one leaves room for the others.
_EVENTS_PER_TURN = 500
_TURN_S = 2
_LEASE_MARGIN_S = 30
_log = logging.getLogger(__name__)


def due_webhooks() -> list[int]:
    """Those that are behind the log and may be tried now, longest waiting first."""
    due = Webhook.with_live_key().filter(active=True, due_at__lte=timezone.now())
    if not due.exists():
        return []
    return list(due.filter(position__lt=log.head()).order_by("due_at").values_list("pk", flat=True))


def deliver(webhook_id: int, stop: threading.Event | None = None) -> None:
    """Gives one webhook a turn, unless someone else is at it."""
    lease = Lease(
        Webhook.objects.filter(pk=webhook_id),
        {"lease": uuid.uuid4()},
        end_column="due_at",
        length_s=2 * settings.TIELINE_WEBHOOK_TIMEOUT_S + _LEASE_MARGIN_S,
    )
    if not lease.take(Q(active=True, due_at__lte=timezone.now())):
        return
    for webhook in lease.held.select_related("key__case", "key__market"):
        lease.release(lease=None, **{"due_at": timezone.now()} | _turn(webhook, lease.held, stop))


def _turn(webhook: Webhook, held: Any, stop: threading.Event | None) -> dict[str, Any]:
    """Sends what is next, and gives the webhook's fields that change with the turn's end."""
    ends_s, head = time.monotonic() + _TURN_S, log.head()
    if webhook.key.state != "active":
        return {"active": False, "last_error": f"Its key is {webhook.key.state}."}
    events = log.visible(scope_of(webhook.key), webhook.position, head)
    if webhook.types:
        events = events.filter(type__in=webhook.types)
    batch = list(events[:_EVENTS_PER_TURN])
    for event in batch:
        if failure := _attempt(webhook, event):
            return failure
        webhook.failures = 0
        is_held = held.update(position=event.position, failures=0, last_error="")
        if not is_held or time.monotonic() > ends_s or (stop and stop.is_set()):
            return {}
    return {} if len(batch) == _EVENTS_PER_TURN else {"position": head}


def _attempt(webhook: Webhook, event: Event) -> dict[str, Any] | None:
    status = retry_after = None
    try:
        body = EventInfo.of(event).model_dump_json().encode()
        status, retry_after = send(webhook.url, webhook.secret, str(event.uid), body)
        if 200 <= status < 300:
            return None
        error = f"The receiver answered {status}."
    except Refused as refusal:
        error = f"The URL {refusal}."
    except (OSError, HTTPException) as fault:
        # Only its kind: the text can hold what the other end sent.
        error = f"No answer came: {type(fault).__name__}."
    failed = {"failures": webhook.failures + 1, "last_error": error}
    if status == HTTPStatus.GONE or webhook.failures >= len(RETRY_AFTER_S):
        _log.warning("Webhook %s is switched off. %s", webhook.uid, error)
        return failed | {"active": False}
    # A receiver may lengthen a pause. A shorter one would use up its tries before it is back.
    asked_s = asked_wait_s(retry_after, max(RETRY_AFTER_S))
    pause = timedelta(seconds=max(RETRY_AFTER_S[webhook.failures], asked_s))
    return failed | {"due_at": timezone.now() + pause}


def _deliver_in_thread(webhook_id: int, stop: threading.Event) -> None:
    try:
        deliver(webhook_id, stop)
    except Exception:
        _log.exception("Webhook %s waits until its lease runs out", webhook_id)
    finally:
        connection.close()


def deliver_until(stop: threading.Event) -> None:
    """Also forgets old idempotency keys, once an hour."""
    running: dict[int, Future[None]] = {}
    tidy_at_s = 0.0
    with ThreadPoolExecutor(_SENDERS, "webhook") as senders:
        while not stop.is_set():
            try:
                close_old_connections()
                running = {pk: turn for pk, turn in running.items() if not turn.done()}
                waiting = [pk for pk in due_webhooks() if pk not in running]
                for pk in waiting:
                    running[pk] = senders.submit(_deliver_in_thread, pk, stop)
                if time.monotonic() >= tidy_at_s:
                    forget_old_receipts()
                    tidy_at_s = time.monotonic() + _TIDY_S
            except Error as error:
                _log.warning("Webhooks wait; the database failed: %s", error)
                connection.close()
            stop.wait(_POLL_S)
        senders.shutdown(cancel_futures=True)
    connection.close()
