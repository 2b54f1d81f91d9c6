"""Decides which queued jobs the workers are told of."""

from datetime import datetime
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.db.transaction import on_commit
from django.utils import timezone

from tieline.cases import pausing
from tieline.cases.models import Case
from tieline.queries import compiled, compiled_update

from . import broker
from .models import OPEN, Job, Queue, Status

# So many of a batch's jobs wait in the broker. Each that starts brings the next one in, so any
# number of workers is kept busy, batches take turns, and a cancelled one leaves little behind.
WINDOW = 8


def ready() -> QuerySet[Job]:
    """The queued jobs that neither an earlier turn nor a pause holds back."""
    earlier = Job.objects.filter(status__in=OPEN, case=OuterRef("case"), turn__lt=OuterRef("turn"))
    paused = pausing.in_force().filter(case=OuterRef("case"))
    return Job.objects.filter(
        ~Exists(earlier), Q(turn=None) | ~Exists(paused), status=Status.QUEUED
    )


def announce(job: Job) -> None:
    """Tells the workers of a job, once it is committed."""
    on_commit(lambda: broker.publish(job.pk, job.queue))


def announce_end(job: Job) -> None:
    """Wakes the requests that wait for a job, once its end is committed."""
    on_commit(lambda: broker.tell_waiters(job.pk))


def _open_turns(case_id: int) -> QuerySet[Job]:
    waiting = Job.objects.filter(status__in=OPEN, case=case_id, turn__isnull=False)
    return waiting.only("uid", "queue", "status")


@compiled
def _first_turn(case_id: int) -> QuerySet[Job]:
    return _open_turns(case_id).order_by("turn")[:1]


@compiled
def _last_turn(case_id: int) -> QuerySet[Job]:
    return _open_turns(case_id).order_by("-turn")[:1]


def last_turn(case: Case) -> Job | None:
    """The open job whose turn comes last. While there is one, its end announces the next."""
    return next(iter(_last_turn(case.pk)), None)


@compiled_update
def _mark_published(job_id: int, now: datetime) -> tuple[QuerySet[Job], dict[str, Any]]:
    return Job.objects.filter(pk=job_id), {"published_at": now}


def announce_next_turn(case: Case) -> None:
    """Call it with the case locked, after ending a pause or a job that has a turn."""
    for first in _first_turn(case.pk):
        if first.status == Status.QUEUED:
            _mark_published(first.pk, timezone.now())
            announce(first)


def feed(batch_id: int) -> None:
    """Fills a batch's window. Call it outside any database transaction."""
    waiting = Job.objects.filter(batch=batch_id, status=Status.QUEUED).order_by("position")
    for job_id, published_at in waiting.values_list("pk", "published_at")[:WINDOW]:
        held_back = Job.objects.filter(pk=job_id, published_at=None)
        if published_at is None and held_back.update(published_at=timezone.now()):
            broker.publish(job_id, Queue.BATCH)
