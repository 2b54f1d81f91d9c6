"""Cancels transactions."""

from collections import Counter
from dataclasses import replace

from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.views import find
from tieline.cases import reservations, snapshots
from tieline.cases.guards import protect_remaining
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case, Holder
from tieline.cases.pausing import bookings_paused
from tieline.cases.reservations import Place, as_document, in_milliwatts, place_of
from tieline.settlement.ledger import services as ledger
from tieline.settlement.models import Delivery, Entry
from tieline_solvers.host import dispatch_delivery

from .announcing import announce_status
from .models import Status, Transaction


def cancel(case: Case, key: str, *, receipt: PendingReceipt = NO_RECEIPT) -> Transaction:
    """Cancels a transaction in any status, or raises `Conflict`.

    A confirmed one frees its capacity and has its postings reversed. Checking the remaining
    bookings takes solves, so call this outside any database transaction.
    """
    return retry_on_change(
        lambda: _try_cancel(case, key, receipt), retry_within=lambda: bookings_paused(case)
    )


def _try_cancel(case: Case, key: str, receipt: PendingReceipt) -> Transaction:
    held = _held_in_grids(case, key)
    if held:
        _refuse_if_dispatched(case, key, held)
        checked = _around(case, held)
        protect_remaining(_without(checked, held))
    with atomic():
        case = lock(case.pk)
        row = find(Transaction.objects.filter(case=case), "transaction", key=key)
        if row.status in (Status.REFUSED, Status.CANCELLED):
            raise Conflict("not_cancellable", f"The transaction is already {row.status}.")
        if _held_in_grids(case, key) != held:
            raise CaseChanged
        if held:
            if replace(_around(case, held), revision=checked.revision) != checked:
                raise CaseChanged
            _refuse_if_dispatched(case, key, held)
        if row.status == Status.CONFIRMED:
            reservations.release(case, Holder.TRANSACTION, key)
            ledger.reverse_entry(_entry(case, key))
        # A job that is deciding a queued one finds it gone when it commits, and starts over.
        row.status, row.awaiting = Status.CANCELLED, ""
        row.decided_at = row.decided_at or timezone.now()
        row.save(update_fields=["status", "awaiting", "decided_at"])
        announce_status(case, [row])
        receipt.complete(reverse("transaction", args=[case.name, key]))
    return row


def _entry(case: Case, key: str) -> Entry:
    return Entry.objects.get(case=case, transaction=key, reverses=None)


def _held_in_grids(case: Case, key: str) -> Counter[Place]:
    """Only these can matter to others: opposite bookings net in a grid, but not on a tie line."""
    held = reservations.held_by(case, Holder.TRANSACTION, key)
    return Counter({place: amount for place, amount in held.items() if place[2]})


def _around(case: Case, held: Counter[Place]) -> snapshots.State:
    """The case with only the bookings that share a market and a period with these."""
    shared = {(period, market) for period, _, market, _ in held}
    state = snapshots.capture(case, periods=range(min(shared)[0], max(shared)[0] + 1))
    near = [item for item in state.reservations if (item.period, item.market) in shared]
    return replace(state, reservations=near)


def _without(state: snapshots.State, held: Counter[Place]) -> solvers.Case:
    left = Counter({place_of(item): in_milliwatts(item) for item in state.reservations})
    left.subtract(held)
    remaining = [as_document(*place, amount) for place, amount in left.items() if amount]
    return replace(state, reservations=remaining).document


def _refuse_if_dispatched(case: Case, key: str, held: Counter[Place]) -> None:
    """A dispatch that was settled after the booking has paid generators as if it took place.

    Reversing the booking alone would leave the seller of a direct sale unpaid for that output,
    or the market paying for output that nobody bought.
    """
    periods = [place[0] for place in held]
    later = Delivery.objects.filter(
        case=case,
        name=dispatch_delivery(),
        period__range=(min(periods), max(periods)),
        settlement__entry__gt=_entry(case, key).pk,
    )
    if first := later.order_by("period").first():
        raise Conflict(
            "already_settled",
            f"The grids' generation in period {first.period} has been settled with this "
            "transaction in it, so it can no longer be cancelled.",
        )
