"""Every change of a job's status.

A worker claims a job with a conditional UPDATE and holds a lease on it. Its attempt number
fences all that it writes later, so a worker that lost its lease can change nothing.
Locks are taken in the order case, job, batch.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db import Error, connection
from django.db.models import F, QuerySet, TextField, Value
from django.db.models.functions import Concat, Now
from django.db.transaction import atomic
from django.utils import timezone

from tieline.cases.locking import lock
from tieline.cases.models import Case
from tieline.cases.snapshots import State
from tieline.events.log import emit
from tieline.leases import EXPIRED, Lease
from tieline.queries import compiled, compiled_update, insert, update
from tieline_solvers import Result

from . import results
from .inputs import PackedInput
from .kinds import kinds
from .models import OPEN, Batch, Job, Queue, Status
from .publishing import announce, announce_end, announce_next_turn, feed, ready

# A large commit works for a while between two statements, so it gets longer than a lease.
_LEASES_PER_SILENT_COMMIT = 4


def printable(text: str) -> str:
    """Plugins write messages too, and the database takes neither NUL nor lone surrogates."""
    return text.replace("\x00", " ").encode(errors="replace").decode()


def _line(text: str) -> str:
    now = timezone.now().isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return f"{now} {' '.join(printable(text).split())[:1000]}\n"


def _log_with(line: Any) -> Concat:
    """The log with one more line, which travels in an UPDATE that is made anyway."""
    return Concat("log", line, output_field=TextField())


def _logged(text: str) -> Concat:
    return _log_with(Value(_line(text)))


@compiled
def _if_ready(job_id: int) -> QuerySet[Job]:
    return ready().filter(pk=job_id).defer("log")


@compiled_update
def _start(
    job_id: int, attempts: int, lease: timedelta, now: datetime, line: str
) -> tuple[QuerySet[Job], dict[str, Any]]:
    """Takes the lease, if no rival has."""
    unclaimed = Job.objects.filter(pk=job_id, status=Status.QUEUED, attempts=attempts)
    holder = {"status": Status.RUNNING, "attempts": F("attempts") + 1}
    started = {"lease_ends_at": Now() + lease, "started_at": now, "log": _log_with(line)}
    return unclaimed, holder | started


def claim(job_id: int) -> Job | None:
    """The job, now running under a new attempt number; None if it is not there to be run."""
    job = next(iter(_if_ready(job_id)), None)
    if job is None:
        return None
    line = _line(f"Attempt {job.attempts + 1} started on {socket.gethostname()}:{os.getpid()}")
    lease = timedelta(seconds=settings.TIELINE_LEASE_S)
    if not _start(job.pk, job.attempts, lease, timezone.now(), line):
        return None
    job.status, job.attempts = Status.RUNNING, job.attempts + 1
    if job.batch_id:
        # The claim stands in any case, and the sweeper fills windows too.
        with suppress(Error):
            feed(job.batch_id)
    return job


@compiled
def _if_untried(job_id: int) -> QuerySet[Job, int]:
    untried = Job.objects.filter(pk=job_id, status=Status.QUEUED, attempts=0)
    return untried.select_for_update(no_key=True).values_list("pk", flat=True)


def hold_back(job: Job) -> bool:
    """Lets no worker claim it until this database transaction ends. False if one ever has."""
    return job.status == Status.QUEUED and bool(_if_untried(job.pk))


def _lease(job: Job) -> Lease:
    return Lease(
        Job.objects.filter(pk=job.pk), {"status": Status.RUNNING, "attempts": job.attempts}
    )


def _held(job: Job) -> QuerySet[Job]:
    return _lease(job).held


def renew(job: Job, progress: float, message: str) -> bool:
    """Extends the lease. False once the job is cancelled or in other hands."""
    text = printable(message)[:200]
    return _lease(job).renew(progress=progress, message=text)


def note(job: Job, text: str) -> None:
    _held(job).update(log=_logged(text))


@contextmanager
def _locked(job: Job) -> Iterator[Case]:
    with atomic():
        if connection.vendor == "postgresql":
            # A worker that freezes in mid-commit would otherwise hold its case's lock for ever.
            silence_ms = round(settings.TIELINE_LEASE_S * _LEASES_PER_SILENT_COMMIT * 1000)
            with connection.cursor() as cursor:
                cursor.execute(f"SET LOCAL idle_in_transaction_session_timeout = {silence_ms}")
        yield lock(job.case_id)


def _ended(status: Status, now: datetime) -> dict[str, Any]:
    return {"status": status, "finished_at": now, "lease_ends_at": None, "message": ""}


def _end(jobs: QuerySet[Job], status: Status, remark: str = "", **fields: Any) -> int:
    log = _logged(f"{status.label}{remark and ': '}{remark}")
    return jobs.update(log=log, **_ended(status, timezone.now()), **fields)


@compiled_update
def _end_in_success(
    job_id: int, attempt: int, now: datetime, line: str, version: str, load_s: float, solve_s: float
) -> tuple[QuerySet[Job], dict[str, Any]]:
    held = Job.objects.filter(pk=job_id, status=Status.RUNNING, attempts=attempt)
    used = {"solver_version": version, "load_s": load_s, "solve_s": solve_s}
    return held, _ended(Status.SUCCEEDED, now) | used | {"progress": 1, "log": _log_with(line)}


def _follow_up(case: Case, job: Job, status: Status) -> None:
    announce_end(job)
    if job.turn is not None:
        announce_next_turn(case)
    elif job.batch_id:
        close_batch(job.batch_id)
    elif job.queue != Queue.LIVE:
        emit(case, f"job.{status}", {"id": job.uid, "solver": job.solver})


def keep_input(job: Job, packed: PackedInput) -> None:
    """Stores a booking's or quote's input in a commit of its own."""
    with atomic():
        _held(job).update(**packed.store())


def succeed(
    job: Job,
    state: State,
    result: Result,
    positions: bytes | None = None,
    packed: PackedInput | None = None,
    *,
    load_s: float,
    solve_s: float,
) -> bool:
    """Stores the result, any input, and all that follows from them, at once or not at all."""
    if (row := results.write_ahead(job, result, lambda: _held(job).exists())) is None:
        return False
    row.positions, prepared = positions, kinds[job.kind].prepare(state, result)
    with _locked(job) as case:
        now, line = timezone.now(), _line(f"{Status.SUCCEEDED.label}: {result.status}")
        if not _end_in_success(job.pk, job.attempts, now, line, result.version, load_s, solve_s):
            return False
        insert([row])
        if packed:
            update([Job(pk=job.pk, **packed.store())], *packed.columns)
        kinds[job.kind].commit(case, job, state, prepared)
        _follow_up(case, job, Status.SUCCEEDED)
    return True


def fail(job: Job, reason: str, held: QuerySet[Job] | None = None) -> None:
    reason = printable(reason)
    with _locked(job) as case:
        if _end(_held(job) if held is None else held, Status.FAILED, reason, error=reason):
            kinds[job.kind].on_failure(case, job, reason)
            _follow_up(case, job, Status.FAILED)


def lose(job: Job, how: str, *, if_expired: bool = False) -> None:
    """Ends an attempt that gave no outcome. The job is queued again unless it has had its share."""
    held = _held(job).filter(EXPIRED) if if_expired else _held(job)
    if job.attempts >= settings.TIELINE_MAX_ATTEMPTS:
        fail(
            job, f"its worker was lost in each of {job.attempts} attempts; in the last, {how}", held
        )
    elif held.update(
        status=Status.QUEUED,
        lease_ends_at=None,
        progress=0,
        message="",
        published_at=timezone.now(),
        log=_logged(f"Attempt {job.attempts} was lost: {how}"),
    ):
        announce(job)


def cancel(job: Job) -> bool:
    """False if it has ended. A worker that runs it notices when it next renews its lease."""
    with _locked(job) as case:
        if cancelled := _end(Job.objects.filter(pk=job.pk, status__in=OPEN), Status.CANCELLED):
            _follow_up(case, job, Status.CANCELLED)
    return bool(cancelled)


def cancel_batch(batch: Batch) -> bool:
    """False if all its jobs have ended."""
    with atomic():
        unfinished = batch.jobs.filter(status__in=OPEN)
        # Rows are locked in one order, so that two cancellations cannot deadlock.
        list(unfinished.select_for_update(no_key=True).order_by("pk").values_list("pk"))
        if cancelled := _end(unfinished, Status.CANCELLED):
            Batch.objects.filter(pk=batch.pk).update(cancelled=True)
            close_batch(batch.pk)
    return bool(cancelled)


def close_batch(batch_id: int) -> None:
    """Ends a batch that has no open job. Its lock lets the last of two workers see that."""
    with atomic():
        unfinished = Batch.objects.filter(pk=batch_id, finished_at=None)
        batch = unfinished.select_for_update(no_key=True).first()
        if batch is None or batch.jobs.filter(status__in=OPEN).exists():
            return
        unfinished.update(finished_at=timezone.now())
        if first := batch.jobs.order_by("position").first():
            outcome = "cancelled" if batch.cancelled else "finished"
            emit(first.case, f"batch.{outcome}", {"id": batch.uid, "name": batch.name})
