"""Decides which queued jobs the workers are told of."""

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.db.transaction import on_commit
from django.utils import timezone

from tieline.cases import pausing
from tieline.cases.models import Case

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


def announce_next_turn(case: Case) -> None:
    """Call it with the case locked, after adding or ending a job that has a turn."""
    waiting = Job.objects.filter(status__in=OPEN, case=case, turn__isnull=False).order_by("turn")
    if (first := waiting.first()) and first.status == Status.QUEUED:
        Job.objects.filter(pk=first.pk).update(published_at=timezone.now())
        announce(first)


def feed(batch_id: int) -> None:
    """Fills a batch's window. Call it outside any database transaction."""
    waiting = Job.objects.filter(batch=batch_id, status=Status.QUEUED).order_by("position")
    for job_id, published_at in waiting.values_list("pk", "published_at")[:WINDOW]:
        held_back = Job.objects.filter(pk=job_id, published_at=None)
        if published_at is None and held_back.update(published_at=timezone.now()):
            broker.publish(job_id, Queue.BATCH)
