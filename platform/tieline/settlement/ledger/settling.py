"""Commits a study's result, in place of an earlier one if asked to: the same for every plugin."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from django.db.transaction import atomic
from django.urls import reverse

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases import positions, reservations, snapshots
from tieline.cases.guards import broken_limits, protect_remaining, told
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case, Holder
from tieline.cases.positions import GRID_LOAD
from tieline.cases.reservations import Place
from tieline.cases.snapshots import State
from tieline.events.log import emit
from tieline.jobs import results
from tieline.jobs.inputs import delivery_of, input_for, periods_of, what_changed
from tieline.jobs.kinds import STUDY, VARIANT, kinds
from tieline.jobs.models import Job
from tieline.jobs.positions import positions_of
from tieline_solvers import InvalidCase, Problem, UnknownSolver
from tieline_solvers.host import AnySolver, registry, time_text, window_periods
from tieline_solvers.model import Position

from ..models import Delivery, Settlement, SettlementKind
from . import differences, standing
from . import services as ledger
from .standing import Latest

Boundary = datetime | str | None


class Plan(NamedTuple):
    """What a settlement or a reversal would write. It is worked out with no lock."""

    job: Job
    delivery: str
    kind: SettlementKind
    periods: range
    before: Mapping[int, Latest]
    taken: Sequence[int]
    """The periods for which it becomes the latest."""
    dues: Sequence[ledger.Due]
    revision: int
    booked: State | None = None
    """All that is booked in these periods, if it reserves or frees anything."""
    billed: Collection[int] = ()
    held: Sequence[solvers.Reservation] = ()
    traded: Sequence[Position] = ()

    @property
    def frees(self) -> bool:
        """Market coupling reserves on top of the schedule that it found, so that one stays."""
        is_replacing = self.kind == SettlementKind.RESETTLEMENT and self.delivery != GRID_LOAD
        return is_replacing or self.kind == SettlementKind.REVERSAL


def settle(
    job: Job,
    start: Boundary = None,
    end: Boundary = None,
    *,
    resettle: bool = False,
    reason: str = "",
    receipt: PendingReceipt = NO_RECEIPT,
) -> Settlement:
    """Posts the result's charges, reservations and positions, exactly once, or raises `Conflict`.

    With `start` or `end` it posts only those periods, and the others can be settled later. With
    `resettle` it posts the difference from what stands for them.
    """

    def attempt() -> Settlement:
        plan = plan_settlement(job, start, end, resettle=resettle)
        with atomic():
            case = lock(job.case_id)
            if case.revision != plan.revision:
                _current(case, _plugin_of(job), kinds[STUDY].load(job), plan.periods)
            return _commit(case, plan, reason, receipt)

    return retry_on_change(attempt)


def reverse_settlement(
    job: Job,
    start: Boundary = None,
    end: Boundary = None,
    *,
    reason: str = "",
    receipt: PendingReceipt = NO_RECEIPT,
) -> Settlement:
    """Takes back all that stands where this job is settled, so that those periods are open."""

    def attempt() -> Settlement:
        plan = plan_reversal(job, start, end)
        with atomic():
            return _commit(lock(job.case_id), plan, reason, receipt)

    return retry_on_change(attempt)


def plan_settlement(job: Job, start: Boundary, end: Boundary, *, resettle: bool) -> Plan:
    """Raises what `settle` would."""
    plugin, result = _plugin_of(job), results.load(job)
    if (status := result.outline["status"]) != "solved":
        raise Conflict("not_solved", f"The result is {status}, so it cannot be settled.")
    case, delivery = Case.objects.get(pk=job.case_id), str(delivery_of(plugin))
    periods = _chosen(job, start, end)
    result = result.items_within(periods)
    charges = [ledger.BareCharge.of(item) for item in result.items("charges")]
    held = [solvers.Reservation.model_validate(item) for item in result.items("reservations")]
    billed = {charge.period for charge in charges} | {item.period for item in held}

    before = standing.latest(case.pk, delivery, periods)
    _refuse_if_settled(job, delivery, before, () if resettle else billed or periods)
    traded = positions_of(job, periods)
    billed |= {one.period for one in traded}
    state = _current(case, plugin, kinds[STUDY].load(job), periods)
    paid_for = {period for period, one in before.items() if one.is_billed}
    if resettle and paid_for:
        kind, taken = SettlementKind.RESETTLEMENT, list(periods)
        posted = differences.posted(case, delivery, paid_for)
        dues = differences.difference(charges, posted, case.currency)
    else:
        kind, taken = SettlementKind.SETTLEMENT, [p for p in periods if p not in paid_for]
        dues = ledger.rounded(charges, case.currency)
        traded = [one for one in traded if one.period not in paid_for]
    plan = Plan(job, delivery, kind, periods, before, taken, dues, state.revision)
    return _checked(case, plan._replace(billed=billed, held=held, traded=traded))


def plan_reversal(job: Job, start: Boundary, end: Boundary) -> Plan:
    """Raises what `reverse_settlement` would."""
    case = Case.objects.get(pk=job.case_id)
    own = Delivery.objects.filter(settlement__job=job).values_list("name", flat=True)
    if (delivery := own.first()) is None:
        raise Conflict("not_settled", "This job has not been settled.")
    asked = _chosen(job, start, end)
    before = standing.latest(case.pk, delivery, asked)
    if not (taken := [p for p, one in before.items() if one.stands and one.job == job.pk]):
        detail = "This job does not stand for those periods: it is replaced, reversed or unsettled."
        raise Conflict("not_settled", detail)
    periods = range(taken[0], taken[-1] + 1)
    before = {period: one for period, one in before.items() if period in periods}
    dues = differences.difference((), differences.posted(case, delivery, set(taken)), case.currency)
    kind = SettlementKind.REVERSAL
    return _checked(case, Plan(job, delivery, kind, periods, before, taken, dues, case.revision))


def _checked(case: Case, plan: Plan) -> Plan:
    """A plugin may be anyone's, so its reservations are not taken on trust. It solves."""
    freed: Counter[Place] = Counter()
    for run in standing.runs(plan.taken if plan.frees else ()):
        holders = standing.holders_for(case, plan.delivery, run)
        freed.update(reservations.held_by(case, Holder.JOB, holders, run))
    if not (plan.held or freed):
        return plan
    booked, first = snapshots.capture(case, periods=plan.periods), plan.periods.start
    left = reservations.less(list(booked.reservations), freed)
    after = replace(booked, reservations=(*left, *plan.held))
    if not plan.held:
        protect_remaining(after, booked)
    elif limits := broken_limits(after.document, first):
        detail = f"The result does not fit: {told(limits, after.document, first)}."
        raise Conflict("overbooked", detail, limits)
    return plan._replace(booked=booked)


def _commit(case: Case, plan: Plan, reason: str, receipt: PendingReceipt) -> Settlement:
    job, delivery, booked = plan.job, plan.delivery, plan.booked
    if standing.latest(case.pk, delivery, plan.periods) != plan.before:
        raise CaseChanged
    if booked and case.revision != booked.revision:
        now = snapshots.capture(case, periods=plan.periods)
        if now.reservations != booked.reservations or what_changed(booked, now, delivery):
            raise CaseChanged
    entry = ledger.post_for_job(case, job, plan.dues, reason, reverses=_undone(plan))
    for run in standing.runs(plan.taken):
        if plan.frees:
            reservations.release_jobs(case, standing.holders_for(case, delivery, run), run)
        positions.remove(case, delivery, run)
    reservations.reserve(case, Holder.JOB, {str(job.uid): reservations.in_blocks(plan.held)})
    positions.add(case, plan.traded)
    window = case.horizon.part(plan.periods)
    span = {"start": window.start, "end": window.end}
    settlement = Settlement.objects.create(job=job, entry=entry, kind=plan.kind, **span)
    Delivery.objects.bulk_create(
        (
            Delivery(
                settlement=settlement,
                case=case,
                name=delivery,
                period=period,
                round=plan.before[period].round + 1 if period in plan.before else 0,
                is_billed=period in plan.billed,
            )
            for period in plan.taken
        ),
        batch_size=1000,
    )
    is_reversal = plan.kind == SettlementKind.REVERSAL
    data = {"id": job.uid, "solver": job.solver, "entry": entry.pk, **span}
    emit(case, "job.reversed" if is_reversal else "job.settled", data, **ledger.audience(plan.dues))
    receipt.complete(f"{reverse('settlement', args=[job.uid])}?entry={entry.pk}")
    return settlement


def _undone(plan: Plan) -> int | None:
    """The entry that a reversal undoes, if that is just one and all of it."""
    ids = {plan.before[period].settlement for period in plan.taken if period in plan.before}
    if plan.kind != SettlementKind.REVERSAL or len(ids) > 1:
        return None
    one = Settlement.objects.get(pk=ids.pop())
    is_whole = one.kind == SettlementKind.SETTLEMENT and one.deliveries.count() == len(plan.taken)
    return one.entry_id if is_whole else None


def is_current(job: Job) -> bool:
    """Whether nothing in a study's periods has changed since it was submitted."""
    if job.case.revision == job.case_revision:
        return True
    solved = kinds[STUDY].load(job)
    try:
        _current(job.case, registry().get(job.solver), solved, solved.periods)
    except (Conflict, UnknownSolver):
        return False
    return True


def _plugin_of(job: Job) -> AnySolver:
    try:
        plugin = registry().get(job.solver)
    except UnknownSolver as error:
        raise Conflict("not_settleable", f"The job cannot be settled: {error}.") from None
    if job.kind == VARIANT:
        raise Conflict("not_settleable", "This job solved a variation of the case, not the case.")
    if not plugin.can_be_settled:
        raise Conflict("not_settleable", f'A "{job.solver}" job only informs, and bills nothing.')
    if job.kind != STUDY or plugin.routes_transactions:
        raise Conflict(
            "not_settleable",
            f'A "{job.solver}" job cannot be settled: transactions are posted when confirmed.',
        )
    return plugin


def _chosen(job: Job, start: Boundary, end: Boundary) -> range:
    solved, horizon = periods_of(job), snapshots.load_definition(str(job.definition_id)).horizon
    try:
        own = window_periods(horizon.part(solved), start, end)
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path, p.message.replace("the horizon", "the job's periods"))
            for p in error.problems
        ) from None
    return solved[own.start : own.stop]


def _refuse_if_settled(
    job: Job, delivery: str, before: Mapping[int, Latest], billed: Collection[int]
) -> None:
    if own := [period for period, one in before.items() if one.stands and one.job == job.pk]:
        run = next(standing.runs(own))
        start, end = (time_text(job.case.horizon.period_start(p)) for p in (run.start, run.stop))
        when = f" from {start} to {end}" * (run != periods_of(job))
        raise Conflict("already_settled", f"This job has already been settled{when}.")
    for period, one in before.items():
        if one.is_billed and period in billed:
            raise Conflict(
                "already_settled",
                f'Job {Job.objects.get(pk=one.job).uid} has already settled the delivery "'
                f'{delivery}" in period {period}. Resettle to post the difference.',
            )


def _current(case: Case, plugin: AnySolver, solved: State, periods: range) -> State:
    """The case's state in these periods, if that is still the one that was solved."""
    what: str | None = "definition has"
    if periods.stop <= case.periods:
        state = input_for(plugin, case, periods)
        if not (what := what_changed(solved, state, delivery_of(plugin))):
            return state
    raise Conflict("stale", f"The case's {what} changed since this job's snapshot. Run it again.")
