"""Submits, cancels and reads jobs."""

import zlib
from typing import Any

from django.db.transaction import atomic

from tieline.api.errors import Conflict
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.cases.services import lock
from tieline_solvers import InvalidCase, Problem, UnknownSolver
from tieline_solvers.registry import registry
from tieline_solvers.solving import prepare

from . import store
from .kinds import STUDY
from .models import Job, JobResult, Queue


def submit_job(case: Case, solver: str, options: dict[str, Any]) -> Job:
    """Queues a study of the case as it stands now."""
    try:
        plugin = registry().get(solver)
    except UnknownSolver as error:
        raise InvalidCase([Problem(("solver",), str(error))]) from None
    state = snapshots.capture(case, replay=plugin.routes_transactions)
    parsed = prepare(plugin, state.document, options)
    with atomic():
        job = Job.objects.create(
            case=lock(case.pk),
            kind=STUDY,
            queue=Queue.JOBS,
            solver=plugin.name,
            solver_version=plugin.version,
            options=parsed.model_dump(mode="json", by_alias=True),
            case_revision=state.revision,
            definition_id=state.definition,
            bookings_id=state.store_bookings(),
        )
        store.announce(job)
    return job


def cancel_job(job: Job) -> None:
    if job.kind != STUDY:
        raise Conflict("not_cancellable", f"Only a study can be cancelled; this is a {job.kind}.")
    cancelled = store.cancel(job)
    job.refresh_from_db()
    if not cancelled:
        raise Conflict("not_cancellable", f"The job has already ended as {job.status}.")


def result_json(job: Job) -> bytes:
    for result in JobResult.objects.filter(job=job):
        return zlib.decompress(result.content)
    raise Conflict("no_result", f"The job has no result: its status is {job.status}.")
