"""Commits a study's result: the same for every plugin."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from django.db.models import QuerySet
from django.db.transaction import atomic
from django.urls import reverse

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases import positions, reservations, snapshots
from tieline.cases.guards import broken_limits, told
from tieline.cases.locking import lock
from tieline.cases.models import Case, Holder
from tieline.cases.snapshots import State
from tieline.events.log import emit
from tieline.jobs import results
from tieline.jobs.inputs import delivery_of, input_for, what_changed
from tieline.jobs.kinds import STUDY, VARIANT, kinds
from tieline.jobs.models import Job
from tieline.jobs.positions import positions_of
from tieline_solvers import Charge, InvalidCase, Problem, UnknownSolver
from tieline_solvers.host import (
    AnySolver,
    dispatch_delivery,
    overlap,
    registry,
    time_text,
    window_periods,
)

from ..models import Delivery, Settlement
from . import services as ledger


def settle(
    job: Job,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Settlement:
    """Posts the result's charges and reservations, exactly once, or raises `Conflict`.

    With `start` or `end` it posts only those periods, and the others can be settled later.
    """
    plugin, result = _plugin_of(job), results.load(job)
    if (status := result.outline["status"]) != "solved":
        raise Conflict("not_solved", f"The result is {status}, so it cannot be settled.")
    solved = kinds[STUDY].load(job)
    periods = _chosen(solved, start, end)
    result, window = result.items_within(periods), solved.horizon.part(periods)
    charges = [Charge.model_validate(item) for item in result.items("charges")]
    held = [solvers.Reservation.model_validate(item) for item in result.items("reservations")]
    delivery, traded = str(delivery_of(plugin)), positions_of(job, periods)
    billed = {charge.period for charge in charges} | {item.period for item in held}

    _refuse_if_settled(job, periods, delivery, billed)
    state = _current(Case.objects.get(pk=job.case_id), plugin, solved, periods)
    dues = ledger.rounded(charges, state.document.currency)
    # A plugin may be anyone's, so its reservations are not taken on trust.
    booked = replace(state, reservations=(*state.reservations, *held)).document
    if held and (limits := broken_limits(booked, periods.start)):
        detail = f"The result does not fit: {told(limits, booked, periods.start)}."
        raise Conflict("overbooked", detail, limits)

    with atomic():
        case = lock(job.case_id)
        _refuse_if_settled(job, periods, delivery, billed)
        if case.revision != state.revision:
            _current(case, plugin, solved, periods)
        [entry] = ledger.post(case, job, {"": dues})
        span = {"start": window.start, "end": window.end}
        settlement = Settlement.objects.create(job=job, entry=entry, **span)
        Delivery.objects.bulk_create(
            (
                Delivery(settlement=settlement, case=case, name=delivery, period=p)
                for p in sorted(billed)
            ),
            batch_size=1000,
        )
        reservations.reserve(case, Holder.JOB, {str(job.uid): held})
        positions.add(case, traded)
        emit(
            case,
            "job.settled",
            {"id": job.uid, "solver": job.solver, "entry": entry.pk, **span},
            markets={charge.market for charge in charges},
            participants=ledger.parties({a for c in charges for a in (c.payer, c.payee)}),
        )
        receipt.complete(f"{reverse('settlement', args=[job.uid])}?entry={entry.pk}")
    return settlement


def settled_periods(settlement: Settlement) -> range:
    horizon = snapshots.load_definition(str(settlement.job.definition_id)).horizon
    return horizon.span(settlement.start, settlement.end)


def dispatched_periods(case: Case, periods: range) -> Iterable[int]:
    """Those in which the grids' generation has been settled."""
    return _deliveries(case.pk, dispatch_delivery(), periods).values_list("period", flat=True)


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


def _chosen(solved: State, start: datetime | str | None, end: datetime | str | None) -> range:
    try:
        own = window_periods(solved.horizon.part(solved.periods), start, end)
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path, p.message.replace("the horizon", "the job's periods"))
            for p in error.problems
        ) from None
    return solved.periods[own.start : own.stop]


def _deliveries(case_id: int, name: str, periods: range) -> QuerySet[Delivery]:
    rows = Delivery.objects.filter(case=case_id, name=name)
    return rows.filter(period__gte=periods.start, period__lt=periods.stop)


def _refuse_if_settled(job: Job, periods: range, delivery: str, billed: set[int]) -> None:
    for earlier in job.settlements.order_by("pk"):
        if overlap(settled_periods(earlier), periods):
            part = earlier.start and earlier.end and settled_periods(earlier) != periods
            when = f" from {time_text(earlier.start)} to {time_text(earlier.end)}" if part else ""  # type: ignore[arg-type]
            raise Conflict("already_settled", f"This job has already been settled{when}.")
    rows = _deliveries(job.case_id, delivery, periods).order_by("period")
    for period, uid in rows.values_list("period", "settlement__job__uid"):
        if period in billed:
            raise Conflict(
                "already_settled",
                f'Job {uid} has already settled the delivery "{delivery}" in period {period}.',
            )


def _current(case: Case, plugin: AnySolver, solved: State, periods: range) -> State:
    """The case's state in these periods, if that is still the one that was solved."""
    what: str | None = "definition has"
    if periods.stop <= case.periods:
        state = input_for(plugin, case, periods)
        if not (what := what_changed(solved, state)):
            return state
    raise Conflict("stale", f"The case's {what} changed since this job's snapshot. Run it again.")
