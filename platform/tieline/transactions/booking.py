"""Books transactions strictly in the order of their sequence numbers.

Each booking job takes its first transaction's sequence number as its turn, so a case's jobs run
one at a time in that order, whichever workers run them. Until a worker claims the last job, it
takes in whatever arrives, so in a busy case many transactions share a solve and a commit.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone

from tieline.api.name_sets import join_names, split_names
from tieline.cases.locking import CaseChanged
from tieline.cases.models import Case, Holder
from tieline.cases.reservations import reserve
from tieline.cases.series_rows import hull
from tieline.cases.snapshots import State, load_definition
from tieline.jobs import publishing, store
from tieline.jobs.kinds import JobKind
from tieline.jobs.models import Job
from tieline.queries import compiled, insert, update
from tieline.settlement.ledger import services as ledger
from tieline_solvers import Result

from .admission import Admission
from .announcing import announce_status
from .models import Status, Transaction
from .positions import enter_bookings
from .requests import tie_ends
from .routing import PricedDecision, decisions, failure, routing_job, state_for

BOOKING = "booking"

# One job and one commit serve many transactions, up to this many periods between them.
_MOST_PERIODS_PER_JOB = 200


def queue_for_booking(case: Case, rows: Sequence[Transaction]) -> None:
    """Sets the `job` of transactions that come after all others. Hold the case's lock."""
    last = publishing.last_turn(case)
    assign_jobs(case, rows, joining=last if last and store.hold_back(last) else None)
    if last is None:
        assert rows[0].job
        publishing.announce(rows[0].job)


@compiled
def _times_in(job_id: int) -> QuerySet[Transaction, tuple[datetime, datetime]]:
    return Transaction.objects.filter(job=job_id).values_list("start", "end")


def assign_jobs(
    case: Case,
    rows: Sequence[Transaction],
    most_periods: int = _MOST_PERIODS_PER_JOB,
    joining: Job | None = None,
) -> None:
    """Sets the `job` of transactions that follow each other: `joining` while it has room, and then
    new ones, which are stored."""
    horizon, job, room, window = case.horizon, joining, 0, range(0)
    if joining and (spans := [horizon.span(*times) for times in _times_in(joining.pk)]):
        room, window = most_periods - sum(map(len, spans)), hull(spans)
    new, jobs = [], []
    for row in rows:
        own = horizon.span(row.start, row.end)
        # A job reads all the periods between its transactions.
        if len(own) > room or len(window := hull([window, own])) > most_periods:
            new.append(job := routing_job(case, BOOKING, row.sequence))
            room, window = most_periods, own
        room -= len(own)
        jobs.append(job)
    insert(new)
    for row, job in zip(rows, jobs, strict=True):
        row.job = job


@compiled
def _waiting(job_id: int) -> QuerySet[Transaction]:
    return Transaction.objects.filter(job=job_id, status=Status.QUEUED).order_by("sequence")


def _involved(case: Case, outcome: dict[str, Any]) -> list[str]:
    """The markets that a trade pays or crosses, also by a loop flow."""
    ends = tie_ends(case.definition_id)
    crossed = [market for tie, mw in outcome["tie_flows_mw"].items() if mw for market in ends[tie]]
    return [*outcome["route"], *crossed, *(line["market"] for line in outcome["owed"])]


def _admit(
    case: Case, rows: list[Transaction], decided: dict[str, PricedDecision], admission: Admission
) -> list[Transaction]:
    """Holds the decisions to a live market's rules, and gives the rows whose decisions stand."""
    for count, row in enumerate(rows, start=1):
        routed = decided[row.key]
        final = decided[row.key] = admission.decide(row, routed)
        row.rounding_fee_minor = final.rounding_fee_minor
        if final.outcome["refusal"] != routed.outcome["refusal"]:
            # The rest were routed as if it were booked. With a job each, none is routed thrice.
            assign_jobs(case, rows[count:], most_periods=0)
            update(rows[count:], "job")
            return rows[:count]
    return rows


class BookingJob(JobKind):
    def load(self, job: Job) -> State:
        return state_for(job, _waiting(job.pk))

    def prepare(self, state: State, result: Result) -> dict[str, PricedDecision]:
        return decisions(result, load_definition(state.definition))

    def commit(
        self, case: Case, job: Job, state: State, prepared: dict[str, PricedDecision]
    ) -> None:
        rows = _waiting(job.pk)
        to_route = [row.key for row in rows]
        if case.revision != state.revision or to_route != [one.id for one in state.transactions]:
            raise CaseChanged
        decided, now = prepared, timezone.now()
        admission = Admission(case, {name for row in rows for name in (row.seller, row.buyer)})
        rows = _admit(case, rows, decided, admission)
        for row in rows:
            row.outcome, row.decided_at = decided[row.key].outcome, now
            row.status = Status.REFUSED if row.outcome["refusal"] else Status.CONFIRMED
            row.markets = join_names([*split_names(row.markets), *_involved(case, row.outcome)])
        update(rows, "status", "outcome", "decided_at", "markets", "rounding_fee_minor")
        announce_status(case, rows)
        confirmed = [row.key for row in rows if row.status == Status.CONFIRMED]
        reserve(case, Holder.TRANSACTION, {key: decided[key].reservations for key in confirmed})
        dues = {key: decided[key].dues for key in confirmed}
        ledger.post(case, job, dues)
        enter_bookings(case, rows, dues)
        admission.save()

    def on_failure(self, case: Case, job: Job, reason: str) -> None:
        rows = _waiting(job.pk)
        if len(rows) > 1:
            # Each gets a job of its own, in its old place, so that only the culprit is refused.
            assign_jobs(case, rows, most_periods=0)
            update(rows, "job")
            return
        for row in rows:
            row.status, row.outcome, row.decided_at = (
                Status.REFUSED,
                failure(reason),
                timezone.now(),
            )
        update(rows, "status", "outcome", "decided_at")
        announce_status(case, rows)
