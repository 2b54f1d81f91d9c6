"""Commits a study's result: the same for every plugin."""

from django.db.transaction import atomic
from django.urls import reverse

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases import reservations, snapshots
from tieline.cases.locking import lock
from tieline.cases.models import Case, Holder
from tieline.events.log import emit
from tieline.jobs import results
from tieline.jobs.kinds import STUDY, VARIANT
from tieline.jobs.models import Job
from tieline_solvers import Charge, UnknownSolver
from tieline_solvers.host import describe_limits, overbooked_limits, registry

from ..models import Delivery, Settlement
from . import services as ledger


def settle(job: Job, *, receipt: PendingReceipt = NO_RECEIPT) -> Settlement:
    """Posts the result's charges and reservations, exactly once, or raises `Conflict`."""
    try:
        plugin = registry().get(job.solver)
    except UnknownSolver as error:
        raise Conflict("not_settleable", f"The job cannot be settled: {error}.") from None
    if job.kind == VARIANT:
        raise Conflict("not_settleable", "This job solved a variation of the case, not the case.")
    if job.kind != STUDY or plugin.routes_transactions:
        raise Conflict(
            "not_settleable",
            f'A "{job.solver}" job cannot be settled: transactions are posted when confirmed.',
        )
    result = results.load(job)
    if (status := result.outline["status"]) != "solved":
        raise Conflict("not_solved", f"The result is {status}, so it cannot be settled.")
    charges = [Charge.model_validate(item) for item in result.items("charges")]
    held = [solvers.Reservation.model_validate(item) for item in result.items("reservations")]
    delivery = plugin.delivery or plugin.name
    periods = {charge.period for charge in charges} | {item.period for item in held}

    state = snapshots.capture(job.case)
    _refuse_if_outdated(Case.objects.get(pk=job.case_id), job, delivery, periods)
    dues = ledger.rounded(charges, state.document.currency)
    # A plugin may be anyone's, so its reservations are not taken on trust.
    booked = state.document.model_copy(update={"reservations": (*state.reservations, *held)})
    if held and (limits := overbooked_limits(booked)):
        raise Conflict("overbooked", f"The result does not fit: {describe_limits(limits)}.", limits)

    with atomic():
        case = lock(job.case_id)
        _refuse_if_outdated(case, job, delivery, periods)
        [entry] = ledger.post(case, job, {"": dues})
        settlement = Settlement.objects.create(job=job, entry=entry)
        Delivery.objects.bulk_create(
            (
                Delivery(settlement=settlement, case=case, name=delivery, period=p)
                for p in sorted(periods)
            ),
            batch_size=1000,
        )
        reservations.reserve(case, Holder.JOB, {str(job.uid): held})
        emit(
            case,
            "job.settled",
            {"id": job.uid, "solver": job.solver, "entry": entry.pk},
            markets={charge.market for charge in charges},
            participants=ledger.parties({a for c in charges for a in (c.payer, c.payee)}),
        )
        receipt.complete(reverse("settlement", args=[job.uid]))
    return settlement


def _refuse_if_outdated(case: Case, job: Job, delivery: str, periods: set[int]) -> None:
    if Settlement.objects.filter(job=job).exists():
        raise Conflict("already_settled", "This job has already been settled.")
    earlier = Delivery.objects.filter(case=case, name=delivery).order_by("period")
    for period, uid in earlier.values_list("period", "settlement__job__uid"):
        if period in periods:
            raise Conflict(
                "already_settled",
                f'Job {uid} has already settled the delivery "{delivery}" in period {period}.',
            )
    if case.revision != job.case_revision:
        what = "bookings have" if case.definition_id == job.definition_id else "definition has"
        raise Conflict(
            "stale", f"The case's {what} changed since this job's snapshot. Run it again."
        )
