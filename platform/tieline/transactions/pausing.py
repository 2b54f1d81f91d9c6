"""Holds a case's bookings back while a cancellation or an edit is checked."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.conf import settings
from django.db import Error, connection
from django.db.models.functions import Now
from django.db.transaction import atomic
from django.http import Http404

from tieline.cases.models import Case
from tieline.cases.services import lock
from tieline.jobs import models as jobs
from tieline.jobs.publishing import announce_next_turn
from tieline.jobs.store import renew

from .booking import BOOKING
from .routing import routing_job

# Sequence numbers begin at 1, so this turn comes before that of every booking.
_FIRST_TURN = 0
_PAUSED = "bookings wait for a cancellation or an edit"


@contextmanager
def bookings_paused(case: Case) -> Iterator[None]:
    """Keeps a stream of bookings from outdating every check."""
    ours, done = threading.Event(), threading.Event()

    # A thread can renew the lease during a solve. On its own connection, its writes also do not
    # count as the work of a request that has an Idempotency-Key.
    def hold() -> None:
        # With no pause the check is still safe, and one that is left behind runs out.
        try:
            with suppress(Http404, Error):
                _hold_first_turn(case, ours, done)
        finally:
            ours.set()
            connection.close()

    holder = threading.Thread(target=hold, daemon=True)
    holder.start()
    try:
        ours.wait()
        yield
    finally:
        done.set()
        holder.join()


def _hold_first_turn(case: Case, ours: threading.Event, done: threading.Event) -> None:
    """The turn is held by a booking job with no transactions.

    If this process dies, the job's lease runs out and a worker finishes it like any other.
    """
    with atomic():
        pause = routing_job(lock(case.pk), BOOKING, _FIRST_TURN)
        pause.status = jobs.Status.RUNNING
        pause.save()
        renew(pause, 0, _PAUSED)
    pauses = jobs.Job.objects.filter(case=case, turn=_FIRST_TURN, status=jobs.Status.RUNNING)
    earlier = pauses.filter(pk__lt=pause.pk, lease_ends_at__gt=Now())
    while not done.is_set():
        # Checks go one at a time, or they would outdate each other.
        if not (ours.is_set() or earlier.exists()):
            ours.set()
        if not done.wait(settings.TIELINE_LEASE_S / 4 if ours.is_set() else 0.05):
            renew(pause, 0, _PAUSED)
    with atomic():
        case = lock(case.pk)
        pauses.filter(pk=pause.pk, attempts=0).delete()
        announce_next_turn(case)
