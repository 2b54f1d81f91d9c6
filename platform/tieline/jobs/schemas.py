"""Solvers and jobs as the API shows them."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from tieline_solvers import Output
from tieline_solvers.host import AnySolver, Document, Name, Positive, Time

from . import sweeps
from .models import Job


class SolverInfo(Output):
    name: str
    version: str
    summary: str
    options_schema: dict[str, Any]
    result_schema: dict[str, Any]

    @classmethod
    def of(cls, plugin: AnySolver) -> "SolverInfo":
        return cls(
            name=plugin.name,
            version=plugin.version,
            summary=plugin.summary,
            options_schema=plugin.options_model.model_json_schema(),
            result_schema=plugin.result_model.model_json_schema(mode="serialization"),
        )


class Solvers(Output):
    results: list[SolverInfo]
    faults: list[str]
    """Why each further installed plugin cannot be used."""


class NewJob(Document):
    case: Name
    solver: Name
    options: dict[str, Any] = {}
    time_limit_s: Positive | None = None
    """For the solve. It defaults to the installation's limit, and cannot lie above it."""
    start: Time | None = None
    """A period boundary; defaults to the start of the horizon."""
    end: Time | None = None
    """A period boundary; defaults to the end of the horizon."""


class JobLog(Output):
    lines: list[str]
    """Each starts with its time: the attempts, what the solver logged, and the end."""


class JobInfo(Output):
    id: UUID
    case: str
    kind: str
    """`study`, `variant` (a study with swept case values), `booking`, `quote` or `adjustment`."""
    solver: str
    solver_version: str
    options: dict[str, Any]
    time_limit_s: float | None
    start: datetime | None
    """Of the periods that it solves. Null until a booking or a quote has succeeded, and for jobs
    that the first release stored, which cover the whole horizon."""
    end: datetime | None
    first_period: int
    """The case's number for the period at `start`."""
    batch: UUID | None
    swept: dict[str, Any]
    """Its values in a sweep, by path. A long value reads `#` and its place in its list."""
    repeat_of: UUID | None
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    attempts: int
    progress: float
    """From 0 to 1."""
    message: str
    error: str | None
    result_status: str | None
    """The result's own status, once there is one. A job that proves infeasibility succeeds."""
    case_revision: int | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    load_s: float | None
    """The time taken to read and check the input."""
    solve_s: float | None

    @classmethod
    def of(cls, job: Job) -> "JobInfo":
        own = {
            "id": job.uid,
            "case": job.case.name,
            "batch": job.batch.uid if job.batch else None,
            "swept": sweeps.labels(job.sweep_id, job.position),
            "error": job.error or None,
            "result_status": job.result.status if hasattr(job, "result") else None,
        }
        return cls.model_validate(
            own | {key: getattr(job, key) for key in cls.model_fields if key not in own}
        )
