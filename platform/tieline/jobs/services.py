"""Submits, repeats, cancels and reads jobs."""

import logging
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db.transaction import atomic
from django.urls import reverse

from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases import snapshots
from tieline.cases.locking import lock
from tieline.cases.models import Case
from tieline_solvers import InvalidCase, Problem, UnknownSolver
from tieline_solvers.host import AnySolver, prepare, registry, window_periods

from . import store
from .inputs import COLUMNS, input_for, stored_input
from .kinds import STUDY, VARIANT
from .memory import check_memory
from .models import Job, Queue
from .publishing import announce

_log = logging.getLogger(__name__)


def named_case(name: str) -> Case:
    for case in Case.objects.filter(name=name):
        return case
    raise InvalidCase([Problem(("case",), f'unknown case "{name}"')])


def named_solver(name: str) -> AnySolver:
    try:
        return registry().get(name)
    except UnknownSolver as error:
        raise InvalidCase([Problem(("solver",), str(error))]) from None


def check_time_limit(time_limit_s: float | None) -> None:
    if (time_limit_s or 0) > (most_s := settings.TIELINE_TIME_LIMIT_S):
        raise InvalidCase([Problem(("time_limit_s",), f"can be {most_s:g} at most")])


def fitting_input(plugin: AnySolver, case: Case, periods: range | None) -> snapshots.State:
    """Raises `InvalidCase` if a study of it would need more memory than a job is given."""
    state = input_for(plugin, case, periods)
    check_memory(plugin.name, state.document)
    return state


def study_of(case: Case, state: snapshots.State) -> dict[str, Any]:
    """The columns that fix a study's input."""
    return {"case_id": case.pk} | stored_input(state)


def submit_job(
    case: Case,
    solver: str,
    options: dict[str, Any],
    time_limit_s: float | None = None,
    *,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Job:
    """Queues a study of the case as it stands now, whole or between two boundaries."""
    plugin = named_solver(solver)
    check_time_limit(time_limit_s)
    periods = window_periods(case.horizon, start, end) if start or end else None
    state = fitting_input(plugin, case, periods)
    parsed = prepare(plugin, state.document, options).model_dump(mode="json", by_alias=True)
    job = Job(kind=STUDY, options=parsed, time_limit_s=time_limit_s, **study_of(case, state))
    return _queue(job, plugin, receipt)


def repeat_job(job: Job, *, receipt: PendingReceipt = NO_RECEIPT) -> Job:
    """Queues a new job with the same input and options, for the solver as it is installed now.

    The repeat of a booking or a quote is a study, which books nothing. Raises `Conflict`.
    """
    if job.definition_id is None:
        raise Conflict("no_input", f"A {job.kind} has a stored input only once it has ended.")
    try:
        plugin = registry().get(job.solver)
    except UnknownSolver as error:
        raise Conflict("no_solver", f"The job cannot be repeated: {error}.") from None
    same = ("case_id", *COLUMNS, "sweep_id", "position")
    again = Job(kind=VARIANT if job.kind == VARIANT else STUDY, repeat_of=job.uid)
    for column in (*same, "options", "time_limit_s"):
        setattr(again, column, getattr(job, column))
    return _queue(again, plugin, receipt)


def _queue(job: Job, plugin: AnySolver, receipt: PendingReceipt) -> Job:
    job.queue, job.solver, job.solver_version = Queue.JOBS, plugin.name, plugin.version
    with atomic():
        job.case = lock(job.case_id)
        job.save()
        receipt.complete(reverse("job", args=[job.uid]))
        announce(job)
    _log.info("Queued a %s job", job.solver, extra={"job_id": str(job.uid)})
    return job


def cancel_job(job: Job, *, receipt: PendingReceipt = NO_RECEIPT) -> None:
    if job.queue == Queue.LIVE:
        raise Conflict("not_cancellable", f"Only a study can be cancelled; this is a {job.kind}.")
    with atomic():
        if cancelled := store.cancel(job):
            receipt.complete(reverse("job", args=[job.uid]))
    job.refresh_from_db()
    if not cancelled:
        raise Conflict("not_cancellable", f"The job has already ended as {job.status}.")
