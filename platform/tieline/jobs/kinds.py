"""What differs between kinds of job. The runner owns the rest of a job's life."""

from typing import Any

import tieline_solvers as solvers
from tieline.cases.models import Case
from tieline.cases.snapshots import State
from tieline_solvers import Result

from . import sweeps
from .inputs import periods_of
from .models import Job

STUDY = "study"
VARIANT = "variant"


class UnusableResult(Exception):
    """The result cannot be committed, and another try would not help."""


class JobKind:
    """A study: its input is fixed when it is submitted, and its result changes nothing."""

    def load(self, job: Job) -> State:
        assert job.case_revision
        assert job.definition_id
        assert job.bookings_id
        periods = periods_of(job)
        return State.restore(
            job.case_revision, job.definition_id, periods, job.bookings_id, job.series_id
        )

    def document(self, job: Job, state: State) -> solvers.Case:
        """What the solver gets."""
        return state.document

    def prepare(self, state: State, result: Result) -> Any:
        """What `commit` gets. It holds no lock, so slow work on the result belongs here."""
        return result

    def commit(self, case: Case, job: Job, state: State, prepared: Any) -> None:
        """Runs in the database transaction that ends the job, with the case locked.

        It may raise `CaseChanged`, and the job then starts over.
        """

    def on_failure(self, case: Case, job: Job, reason: str) -> None:
        """Runs in the database transaction that fails the job, with the case locked."""


class Variant(JobKind):
    """A study of a case with swept values. It is a kind of its own so that it is never settled."""

    def document(self, job: Job, state: State) -> solvers.Case:
        assert job.sweep_id
        assert job.position is not None
        return sweeps.vary(state.document, sweeps.point(sweeps.stored(job.sweep_id), job.position))


# By `Job.kind`. `tieline/wiring.py` adds "booking" and "quote".
kinds: dict[str, JobKind] = {STUDY: JobKind(), VARIANT: Variant()}
