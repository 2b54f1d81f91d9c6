"""Every change of a job's status.

A worker claims a job with a conditional UPDATE and holds a lease on it. Its attempt number
fences all that it writes later, so a worker that lost its lease can change nothing.
"""

import zlib
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db.models import Exists, F, OuterRef, QuerySet
from django.db.models.expressions import CombinedExpression
from django.db.models.functions import Now
from django.db.transaction import atomic, on_commit
from django.utils import timezone

from tieline.cases.models import Case
from tieline.cases.services import lock
from tieline.cases.snapshots import State
from tieline_solvers import Result

from . import broker
from .kinds import kinds
from .models import OPEN, Job, JobResult, Status


def ready() -> QuerySet[Job]:
    """The queued jobs that no earlier turn holds back."""
    earlier = Job.objects.filter(status__in=OPEN, case=OuterRef("case"), turn__lt=OuterRef("turn"))
    return Job.objects.filter(~Exists(earlier), status=Status.QUEUED)


def announce(job: Job) -> None:
    """Tells the workers of a job, once it is committed."""
    on_commit(lambda: broker.publish(job.pk, job.queue))


def announce_next_turn(case: Case) -> None:
    """Call it with the case locked, after adding or ending a job that has a turn."""
    waiting = Job.objects.filter(status__in=OPEN, case=case, turn__isnull=False).order_by("turn")
    if (first := waiting.first()) and first.status == Status.QUEUED:
        Job.objects.filter(pk=first.pk).update(published_at=timezone.now())
        announce(first)


def _lease_end() -> CombinedExpression:
    # The database's clock, so that workers on other machines need not agree on the time.
    return Now() + timedelta(seconds=settings.TIELINE_LEASE_S)


def claim(job_id: int) -> Job | None:
    """The job, now running under a new attempt number; None if it is not there to be run."""
    job = ready().filter(pk=job_id).first()
    if job is None:
        return None
    unclaimed = Job.objects.filter(pk=job_id, status=Status.QUEUED, attempts=job.attempts)
    if not unclaimed.update(
        status=Status.RUNNING,
        attempts=F("attempts") + 1,
        lease_ends_at=_lease_end(),
        started_at=timezone.now(),
    ):
        return None
    job.status, job.attempts = Status.RUNNING, job.attempts + 1
    return job


def _held(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, status=Status.RUNNING, attempts=job.attempts)


def renew(job: Job, progress: float, message: str) -> bool:
    """Extends the lease. False once the job is cancelled or in other hands."""
    text = printable(message)[:200]
    return bool(_held(job).update(lease_ends_at=_lease_end(), progress=progress, message=text))


def printable(text: str) -> str:
    """Plugins write messages too, and the database takes neither NUL nor lone surrogates."""
    return text.replace("\x00", " ").encode(errors="replace").decode()


def _end(job: Job, status: Status, **fields: Any) -> bool:
    ended = {"status": status, "finished_at": timezone.now(), "lease_ends_at": None, "message": ""}
    return bool(_held(job).update(**ended, **fields))


def succeed(job: Job, state: State, result: Result) -> None:
    """Stores the result and all that follows from it, at once or not at all."""
    content = zlib.compress(result.model_dump_json(by_alias=True).encode(), 1)
    with atomic():
        case = lock(job.case_id)
        used = {"case_revision": state.revision, "definition_id": state.definition}
        used["bookings_id"] = state.store_bookings()
        if not _end(job, Status.SUCCEEDED, progress=1, solver_version=result.version, **used):
            return
        JobResult.objects.create(
            job=job, status=result.status, total_cost=result.total_cost, content=content
        )
        kinds[job.kind].commit(case, job, state, result)
        if job.turn is not None:
            announce_next_turn(case)


def fail(job: Job, reason: str) -> None:
    reason = printable(reason)
    with atomic():
        case = lock(job.case_id)
        if _end(job, Status.FAILED, error=reason):
            kinds[job.kind].give_up(case, job, reason)
            if job.turn is not None:
                announce_next_turn(case)


def reclaim(job: Job) -> None:
    """Queues a job again whose lease has run out, or fails it if it has had its attempts."""
    if job.attempts >= settings.TIELINE_MAX_ATTEMPTS:
        fail(job, f"its worker was lost in each of {job.attempts} attempts")
    elif (
        _held(job)
        .filter(lease_ends_at__lt=Now())
        .update(status=Status.QUEUED, lease_ends_at=None, progress=0, published_at=timezone.now())
    ):
        announce(job)


def cancel(job: Job) -> bool:
    """False if it has ended. A worker that runs it notices when it next renews its lease."""
    unfinished = Job.objects.filter(pk=job.pk, status__in=OPEN)
    ended = {"finished_at": timezone.now(), "lease_ends_at": None}
    return bool(unfinished.update(status=Status.CANCELLED, **ended))
