"""Published capacity: finds a current `capacity` job for some periods, or queues one."""

from datetime import datetime
from uuid import UUID

from django.db.models import Q, QuerySet

from tieline.api.errors import Conflict
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import window_periods

from . import services
from .inputs import stored_input
from .kinds import STUDY
from .models import OPEN, Job

SOLVER = "capacity"
# Every role may ask, so these bound the work that a request, and a case, can cause.
MOST_PERIODS, MOST_ROWS, MOST_OPEN_JOBS = 750, 20_000, 8


def asked_periods(case: Case, start: datetime | str | None, end: datetime | str | None) -> range:
    """Raises `InvalidCase` for times that are no boundaries, or too far apart."""
    periods = window_periods(case.horizon, start, end)
    ties = snapshots.load_definition(case.definition_id).tie_lines
    directions = 2 * len({frozenset((tie.from_market, tie.to_market)) for tie in ties})
    most = max(min(MOST_PERIODS, MOST_ROWS // max(directions, 1)), 1)
    if len(periods) > most:
        message = f"this range has {len(periods):,} periods; give a start and an end that are "
        raise InvalidCase([Problem(("end",), message + f"at most {most} periods apart")])
    return periods


def jobs_covering(case: Case, periods: range) -> QuerySet[Job]:
    window = case.horizon.part(periods)
    own = Job.objects.filter(case=case, kind=STUDY, solver=SOLVER).defer("log")
    return own.filter(start__lte=window.start, end__gte=window.end).order_by("-pk")


def job_asked_for(case: Case, periods: range, uid: UUID) -> Job | None:
    return jobs_covering(case, periods).filter(uid=uid).first()


def current_job(case: Case, periods: range) -> Job:
    """One whose input is the case as it stands in these periods. Raises `Conflict`."""
    usable = jobs_covering(case, periods).filter(
        Q(status__in=OPEN) | Q(result__status="solved"),
        solver_version=services.named_solver(SOLVER).version,
    )
    if job := usable.filter(case_revision=case.revision).first():
        return job
    # A booking for another day raises the revision, but leaves this input as it was.
    same_input = stored_input(snapshots.capture(case, periods=periods))
    del same_input["case_revision"]
    if job := usable.filter(**same_input).first():
        return job
    if (
        Job.objects.filter(case=case, solver=SOLVER, batch=None, status__in=OPEN).count()
        >= MOST_OPEN_JOBS
    ):
        raise Conflict("busy", "Other capacities of this case are being worked out. Try again.")
    window = case.horizon.part(periods)
    try:
        return services.submit_job(case, SOLVER, {}, start=window.start, end=window.end)
    except InvalidCase:
        # The problems name generators and reservations, which not every role may see.
        raise Conflict(
            "no_result",
            f'The grids cannot be dispatched as they are given. A "{SOLVER}" job tells the '
            "operator why.",
        ) from None
