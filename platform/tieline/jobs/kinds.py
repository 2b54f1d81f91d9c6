"""What differs between kinds of job. The runner owns the rest of a job's life."""

from tieline.cases.models import Case
from tieline.cases.snapshots import State
from tieline_solvers import Result

from .models import Job

STUDY = "study"


class Stale(Exception):
    """The input changed during the solve, so the job must start over."""


class Unusable(Exception):
    """The result cannot be committed, and another try would not help."""


class Kind:
    """A study: its input is fixed when it is submitted, and its result changes nothing."""

    def load(self, job: Job) -> State:
        assert job.case_revision
        assert job.definition_id
        assert job.bookings_id
        return State.restore(job.case_revision, job.definition_id, job.bookings_id)

    def commit(self, case: Case, job: Job, state: State, result: Result) -> None:
        """Runs in the database transaction that ends the job, with the case locked."""

    def give_up(self, case: Case, job: Job, reason: str) -> None:
        """Runs in the database transaction that fails the job, with the case locked."""


kinds: dict[str, Kind] = {STUDY: Kind()}
