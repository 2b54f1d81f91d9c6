"""Repairs what crashes and the broker leave undone."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from django.conf import settings
from django.db import Error, close_old_connections, connection
from django.db.transaction import atomic
from django.http import Http404
from django.utils import timezone

from tieline.cases.models import BookingPause
from tieline.cases.pausing import end_pause
from tieline.leases import EXPIRED
from tieline.lock_waits import LockTimeout
from tieline.monitoring import logs

from . import broker, publishing, results, store
from .models import OPEN, Batch, Job, Status

_log = logging.getLogger(__name__)
_MOST_PER_SWEEP = 500
_LONGEST_LOCK_WAIT_S = 1


def sweep(*, reclaim: bool = True) -> None:
    if reclaim:
        _reclaim()
        for pause in BookingPause.objects.filter(EXPIRED):
            with _on_its_own():
                end_pause(pause)
    for batch_id in Batch.objects.filter(finished_at=None).values_list("pk", flat=True):
        with _on_its_own():
            publishing.feed(batch_id)
            if not Job.objects.filter(batch=batch_id, status__in=OPEN).exists():
                store.close_batch(batch_id)
    _republish()
    with _on_its_own():
        results.delete_abandoned_parts()


@contextmanager
def _on_its_own() -> Iterator[None]:
    """One row that is locked or broken must not hold up the repair of the others."""
    try:
        with suppress(Http404):
            yield
    except Error as error:
        _log.warning("A repair is left for the next sweep: %s", error)
    except Exception:
        _log.exception("A repair failed")


def _reclaim() -> None:
    expired = Job.objects.filter(EXPIRED, status=Status.RUNNING).defer("log")
    for job in expired:
        with logs.about(job_id=str(job.uid)), _on_its_own():
            asked_s = time.monotonic()
            with atomic():
                # SQLite has one write lock. While another writer held it, no lease was renewable.
                if time.monotonic() - asked_s > _LONGEST_LOCK_WAIT_S:
                    return
                store.lose(job, "its lease ran out", if_expired=True)
            _log.warning("The lease ran out in attempt %s", job.attempts)


def _republish() -> None:
    """A queue keeps its order, so a job published before its oldest message is not in it.

    Nothing is repeated while its message still waits, however long the workers are away.
    """
    margin = timedelta(seconds=settings.TIELINE_SWEEP_S)
    overdue = publishing.ready().filter(published_at__lt=timezone.now() - margin)
    if not overdue.exists():
        return
    for queue, backlog in (broker.backlogs() or {}).items():
        lost = overdue.filter(queue=queue, published_at__lt=backlog.since - margin)
        for job_id in lost.order_by("pk").values_list("pk", flat=True)[:_MOST_PER_SWEEP]:
            if not broker.publish(job_id, queue):
                return
            with _on_its_own():
                Job.objects.filter(pk=job_id).update(published_at=timezone.now())


def sweep_until(stop: threading.Event, on_sweep: Callable[[], object]) -> None:
    # While the database was away no lease could be renewed, so workers first get time for that.
    reachable_since_s = time.monotonic()
    while not stop.is_set():
        try:
            close_old_connections()
            with connection.execute_wrapper(LockTimeout(_LONGEST_LOCK_WAIT_S)):
                sweep(reclaim=time.monotonic() > reachable_since_s + settings.TIELINE_SWEEP_S + 2)
            on_sweep()
        except Error as error:
            _log.warning("The sweep failed on the database: %s", error)
            connection.close()
            reachable_since_s = time.monotonic()
        stop.wait(settings.TIELINE_SWEEP_S)
