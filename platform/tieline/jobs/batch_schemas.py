"""Batches as the API takes and shows them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import Field

from tieline_solvers import Output
from tieline_solvers.host import Document, Id

from .models import OPEN, Batch, Status
from .schemas import NewJob

MOST_JOBS = 10_000


class NewList(Document):
    """Jobs that are given one by one."""

    name: Id | None = None
    jobs: list[NewJob] = Field(min_length=1, max_length=MOST_JOBS)


class NewSweep(NewJob):
    """One job for each combination of values."""

    name: Id | None = None
    per: Literal["day"] | None = None
    """With `day`, the whole sweep is run for each local day."""
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(
        min_length=1, max_length=50, examples=[{"markets/*/load_factor": [0.9, 1, 1.1]}]
    )
    """Values by path: `options/NAME`, `TABLE/ID/FIELD` or `grids/GRID/TABLE/ID/FIELD`. With
    `scale/` in front of a path into the case, they are factors, which apply to its series too."""


class NewDays(NewJob):
    """One job for each local day from `start` to `end`, in the case's time zone."""

    name: Id | None = None
    per: Literal["day"]


class Counts(Output):
    queued: int = 0
    running: int = 0
    succeeded: int = 0
    failed: int = 0
    cancelled: int = 0


class BatchInfo(Output):
    id: UUID
    name: str | None
    status: Literal["queued", "running", "finished", "cancelled"]
    """A batch has `finished` when all its jobs have ended, however they did."""
    total: int
    counts: Counts
    progress: float
    """The share of its jobs that have ended."""
    warnings: list[str]
    """Where its sweep flattens a profile, replaces a series, or misses one."""
    created_at: datetime
    finished_at: datetime | None

    @classmethod
    def of(cls, batch: Batch, counts: Mapping[str, int]) -> "BatchInfo":
        total, unfinished = sum(counts.values()), sum(counts.get(status, 0) for status in OPEN)
        status: Any = "cancelled" if batch.cancelled else "finished"
        if unfinished:
            status = "queued" if counts.get(Status.QUEUED) == total else "running"
        return cls(
            id=batch.uid,
            name=batch.name or None,
            status=status,
            total=total,
            counts=Counts(**counts),
            progress=1 - unfinished / (total or 1),
            warnings=batch.warnings,
            created_at=batch.created_at,
            finished_at=batch.finished_at,
        )


class Comparison(Output):
    """One row for each job, in the batch's order."""

    columns: list[str]
    rows: list[list[Any]]
