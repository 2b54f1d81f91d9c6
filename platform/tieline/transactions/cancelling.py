"""Cancels transactions, whole or for some of their periods."""

from collections import Counter
from dataclasses import replace
from typing import Any

from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.conditions import Condition, always
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.views import find
from tieline.cases import reservations, snapshots
from tieline.cases.guards import protect_remaining
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case, Holder
from tieline.cases.pausing import bookings_paused
from tieline.cases.reservations import Place, as_document, in_milliwatts, place_of
from tieline.settlement.models import Delivery
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import dispatch_delivery, parse, synchronous_areas, time_text

from .announcing import announce_status
from .models import Reason, Status, Transaction
from .reductions import booking_entry, reduce_booking
from .schemas import Cancellation


def cancel(
    case: Case,
    key: str,
    body: Any = None,
    condition: Condition = always,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Transaction:
    """Cancels a transaction in any status, or the part that `body` names. Raises `Conflict`.

    A confirmed one frees its capacity and is refunded. Checking the remaining bookings takes
    solves, so call this outside any database transaction.
    """
    periods = _periods(case, _find(case, key), parse(Cancellation, {} if body is None else body))
    return retry_on_change(
        lambda: _try_cancel(case, key, periods, condition, receipt),
        retry_within=lambda: bookings_paused(case),
    )


def _find(case: Case, key: str) -> Transaction:
    return find(Transaction.objects.filter(case=case), "transaction", key=key)


def _periods(case: Case, row: Transaction, asked: Cancellation) -> range:
    """Those of the transaction that lie in the range."""
    horizon = case.horizon
    if problems := list(horizon.span_problems(asked.start, asked.end, ())):
        raise InvalidCase(problems)
    start, end = max(asked.start or row.start, row.start), min(asked.end or row.end, row.end)
    if start >= end:
        own = f"{time_text(row.start)} to {time_text(row.end)}"
        message = f"names no period of the transaction, which runs from {own}"
        raise InvalidCase([Problem(("start" if start >= row.end else "end",), message)])
    return horizon.span(start, end)


def _try_cancel(
    case: Case, key: str, periods: range, condition: Condition, receipt: PendingReceipt
) -> Transaction:
    held = _held_in_grids(case, key, periods)
    if held:
        _refuse_if_dispatched(case, key, held)
        checked = _around(case, held)
        protect_remaining(_without(checked, held), checked)
    with atomic():
        case = lock(case.pk)
        row = _find(case, key)
        condition(row.etag)
        if row.status in (Status.REFUSED, Status.CANCELLED):
            raise Conflict("not_cancellable", f"The transaction is already {row.status}.")
        if _held_in_grids(case, key, periods) != held:
            raise CaseChanged
        if held:
            if replace(_around(case, held), revision=checked.revision) != checked:
                raise CaseChanged
            _refuse_if_dispatched(case, key, held)
        delivering = {period for period, mw in row.remaining_mw(case.horizon).items() if mw}
        if not (given_up := delivering.intersection(periods)):
            raise Conflict("not_cancellable", "The transaction delivers nothing in that time.")
        if row.status == Status.CONFIRMED:
            reduce_booking(case, row, dict.fromkeys(given_up, 0.0), Reason.CANCELLED)
        elif given_up == delivering:
            _withdraw(case, row)
        else:
            raise Conflict(
                "not_confirmed",
                f"The transaction is {row.status}, and only a confirmed one can be cancelled in "
                "part. Cancel all of it, and submit what you want.",
            )
        receipt.complete(reverse("transaction", args=[case.name, key]))
    return row


def _withdraw(case: Case, row: Transaction) -> None:
    # A job that is deciding a queued one finds it gone when it commits, and starts over.
    row.status, row.awaiting, row.decided_at = Status.CANCELLED, "", timezone.now()
    row.save(update_fields=["status", "awaiting", "decided_at"])
    announce_status(case, [row])


def _held_in_grids(case: Case, key: str, periods: range) -> Counter[Place]:
    """Only these can matter to others: opposite bookings net in a grid, but not on a tie line."""
    held = reservations.held_by(case, Holder.TRANSACTION, key)
    return Counter({at: amount for at, amount in held.items() if at[2] and at[0] in periods})


def _around(case: Case, held: Counter[Place]) -> snapshots.State:
    """The case with only the bookings that share a synchronous area and a period with these."""
    state = snapshots.capture(case, periods=range(min(held)[0], max(held)[0] + 1))
    areas = synchronous_areas(snapshots.load_definition(state.definition))
    joined = {market: area.market_ids for area in areas for market in area.market_ids}
    shared = {(period, other) for period, _, market, _ in held for other in joined[market]}
    near = [item for item in state.reservations if (item.period, item.market) in shared]
    return replace(state, reservations=near)


def _without(state: snapshots.State, held: Counter[Place]) -> snapshots.State:
    left = Counter({place_of(item): in_milliwatts(item) for item in state.reservations})
    left.subtract(held)
    remaining = [as_document(*place, amount) for place, amount in left.items() if amount]
    return replace(state, reservations=remaining)


def _refuse_if_dispatched(case: Case, key: str, held: Counter[Place]) -> None:
    """A dispatch that was settled after the booking has paid generators as if it took place.

    Reversing the booking alone would leave the seller of a direct sale unpaid for that output,
    or the market paying for output that nobody bought.
    """
    periods = {place[0] for place in held}
    later = Delivery.objects.filter(
        case=case,
        name=dispatch_delivery(),
        period__range=(min(periods), max(periods)),
        settlement__entry__gt=booking_entry(case, key).pk,
    )
    if settled := periods.intersection(later.values_list("period", flat=True)):
        raise Conflict(
            "already_settled",
            f"The grids' generation in period {min(settled)} has been settled with this "
            "transaction in it, so that period can no longer be cancelled.",
        )
