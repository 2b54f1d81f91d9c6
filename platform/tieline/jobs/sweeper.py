"""Repairs what crashes and the broker leave undone."""

import logging
import threading
from contextlib import suppress
from datetime import timedelta

from django.conf import settings
from django.db import Error, close_old_connections, connection
from django.db.models import Q
from django.db.models.functions import Now
from django.http import Http404
from django.utils import timezone

from . import broker, store
from .models import Job, Status

_log = logging.getLogger(__name__)
_MOST_PER_SWEEP = 200


def sweep() -> None:
    for job in Job.objects.filter(status=Status.RUNNING, lease_ends_at__lt=Now()):
        _log.warning("The lease of job %s ran out in attempt %s", job.uid, job.attempts)
        with suppress(Http404):
            store.reclaim(job)
    now = timezone.now()
    overdue = store.ready().filter(
        published_at__lt=now - timedelta(seconds=settings.TIELINE_SWEEP_S)
    )
    if not overdue.exists() or (lengths := broker.queue_lengths()) is None:
        return
    # A job that waits while its queue is empty has lost its message. In a busy queue that cannot
    # be told, so only bookings, of which each case has one ready, are then repeated.
    empty = [queue for queue, length in lengths.items() if not length]
    long_ago = now - timedelta(seconds=settings.TIELINE_LEASE_S)
    lost = overdue.filter(Q(queue__in=empty) | Q(turn__isnull=False, published_at__lt=long_ago))
    for job_id, queue in lost.order_by("pk").values_list("pk", "queue")[:_MOST_PER_SWEEP]:
        if broker.publish(job_id, queue):
            Job.objects.filter(pk=job_id).update(published_at=now)


def sweep_until(stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            close_old_connections()
            sweep()
        except Error as error:
            _log.warning("The sweep failed on the database: %s", error)
            connection.close()
        stop.wait(settings.TIELINE_SWEEP_S)
