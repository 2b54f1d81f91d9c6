"""Holds a case's bookings back while a cancellation or an edit is checked.

A stream of bookings would otherwise outdate every check. The pause is a `BookingPause` row, which
`jobs.publishing.ready` heeds. Safety never rests on it: a booking that is already running may still
commit, and the check then starts over.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.db import Error
from django.db.models import QuerySet
from django.db.transaction import atomic
from django.http import Http404

from tieline.leases import EXPIRED, Heartbeat, Lease, lease_end

from . import hooks
from .locking import lock
from .models import BookingPause, Case

_POLL_S = 0.05


def in_force() -> QuerySet[BookingPause]:
    return BookingPause.objects.exclude(EXPIRED)


@contextmanager
def bookings_paused(case: Case) -> Iterator[None]:
    """Call it outside any database transaction, so that workers see the pause."""
    with atomic():
        pause = BookingPause.objects.create(case=lock(case.pk), lease_ends_at=lease_end())
    heartbeat = Heartbeat(Lease(BookingPause.objects.filter(pk=pause.pk), holder={}).renew)
    heartbeat.start()
    try:
        # Checks go one at a time, or they would outdate each other.
        while in_force().filter(case=case, pk__lt=pause.pk).exists():
            time.sleep(_POLL_S)
        yield
    finally:
        heartbeat.stop()
        # The change may be committed by now. The sweeper ends a pause that is left behind.
        with suppress(Http404, Error):
            end_pause(pause)


def end_pause(pause: BookingPause) -> None:
    with atomic():
        case = lock(pause.case_id)
        BookingPause.objects.filter(pk=pause.pk).delete()
        for resume in hooks.after_pause:
            resume(case)
