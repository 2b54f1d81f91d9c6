"""Takes in transactions, and gives each its place in the booking order once both sides agree."""

import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from django.db.models import Q, QuerySet
from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.conditions import Condition, always
from tieline.api.errors import Conflict
from tieline.api.name_sets import join_names
from tieline.api.problems import Forbidden
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import EVERYTHING, Scope
from tieline.api.views import find
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case
from tieline.queries import compiled, insert, update
from tieline_solvers import InvalidCase, Problem, model

from . import cancelling, market_rules
from .announcing import announce_status
from .booking import queue_for_booking
from .models import Status, Transaction
from .refusals import discreet_conflicts
from .requests import markets_of, parse_list, parse_one, terms_of
from .schemas import RefundInfo
from .visibility import transactions_for

MOST_PER_FILE = 100_000


def submit(
    case: Case, body: Any, scope: Scope = EVERYTHING, *, receipt: PendingReceipt = NO_RECEIPT
) -> list[Transaction]:
    """Enters one request or a list of them, given as plain data: all of them, or none."""
    is_list, arrived = isinstance(body, list), timezone.now()

    def attempt() -> list[Transaction]:
        nonlocal case
        requests = parse_list(case, body, scope) if is_list else [parse_one(case, body, scope)]
        market_rules.require_open(case, requests, scope, arrived)
        with atomic():
            checked_against, case = case.definition_id, lock(case.pk)
            if case.definition_id != checked_against:
                raise CaseChanged
            rows = enter_requests(case, requests, scope)
            receipt.complete((address_of_list if is_list else address_of)(case, rows[0]))
        return rows

    return retry_on_change(attempt)


def address_of(case: Case, row: Transaction) -> str:
    return reverse("transaction", args=[case.name, row.key])


def address_of_list(case: Case, row: Transaction) -> str:
    return f"{reverse('transactions', args=[case.name])}?submission={row.submission}"


@compiled
def _taken(case_id: int, keys: list[str]) -> QuerySet[Transaction, tuple[int, str]]:
    return Transaction.objects.filter(case=case_id, key__in=keys).values_list("pk", "key")


def enter_requests(
    case: Case, requests: Sequence[model.Transaction], scope: Scope = EVERYTHING
) -> list[Transaction]:
    """Stores checked requests, and queues those that both sides agree to. Hold the case's lock."""
    if len(requests) > MOST_PER_FILE:
        message = f"has {len(requests):,} items; the limit is {MOST_PER_FILE:,}"
        raise InvalidCase([Problem(("transactions",), message)])
    given = [request.id for request in requests if request.id]
    if given and (taken := _taken(case.pk, given)):
        raise Conflict("duplicate", f'A transaction with the id "{min(taken)[1]}" exists.')
    submission, market_of = uuid.uuid4(), markets_of(case.definition_id)
    rows = [
        Transaction(
            key=request.id or str(uuid.uuid4()),
            submission=submission,
            status=Status.AWAITING_APPROVAL,
            awaiting=_absent_side(request, scope),
            markets=join_names([market_of[request.seller], market_of[request.buyer]]),
            **terms_of(case, request),
        )
        for request in requests
    ]
    _queue(case, [row for row in rows if not row.awaiting])
    insert(rows)
    announce_status(case, rows)
    return rows


def _absent_side(request: model.Transaction, scope: Scope) -> str:
    absent = (side for side in ("seller", "buyer") if not scope.acts_for(getattr(request, side)))
    return next(absent, "")


def _queue(case: Case, rows: Sequence[Transaction]) -> None:
    """Numbers are given under the case's lock, so their order is the order of the commits."""
    for number, row in enumerate(rows, start=case.last_sequence + 1):
        row.sequence, row.status, row.awaiting = number, Status.QUEUED, ""
    case.last_sequence += len(rows)
    case.has_records = True
    update([case], "last_sequence", "has_records")
    if rows:
        queue_for_booking(case, rows)


def approve(
    case: Case,
    key: str,
    scope: Scope = EVERYTHING,
    condition: Condition = always,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Transaction:
    """Agrees for the side that is awaited, and queues the transaction. Raises `Conflict`."""
    arrived = timezone.now()
    with atomic():
        case = lock(case.pk)
        row = find(transactions_for(scope, case), "transaction", key=key)
        condition(row.etag)
        if row.status != Status.AWAITING_APPROVAL:
            raise Conflict("not_awaiting_approval", f"The transaction is already {row.status}.")
        if not scope.acts_for(awaited := getattr(row, row.awaiting)):
            raise Forbidden(f'The transaction waits for its {row.awaiting}, "{awaited}".')
        market_rules.require_open(case, [row.as_request()], scope, arrived)
        _queue(case, [row])
        row.save(update_fields=["sequence", "status", "awaiting", "job"])
        announce_status(case, [row])
        receipt.complete(address_of(case, row))
    return row


def cancel_as(
    scope: Scope,
    case: Case,
    key: str,
    condition: Condition = always,
    body: Any = None,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Transaction:
    """Either side may back out until both have agreed. After that it takes a key for both."""
    arrived = timezone.now()
    with atomic():
        row = find(transactions_for(scope, lock(case.pk)), "transaction", key=key)
        condition(row.etag)
        _require_both_sides(row, scope)
        if row.status != Status.CONFIRMED:
            return cancelling.cancel(case, key, body, scope=scope, arrived=arrived, receipt=receipt)
    # This takes solves, so it holds no lock.
    with discreet_conflicts(case, scope):
        return cancelling.cancel(
            case, key, body, condition, scope=scope, arrived=arrived, receipt=receipt
        )


def refund_as(scope: Scope, case: Case, key: str, query: Any) -> RefundInfo:
    """What a cancellation would refund now, for a key that may make it."""
    _require_both_sides(find(transactions_for(scope, case), "transaction", key=key), scope)
    with discreet_conflicts(case, scope):
        return cancelling.value_cancellation(case, key, query, scope)


def _require_both_sides(row: Transaction, scope: Scope) -> None:
    for_both = scope.acts_for(row.seller) and scope.acts_for(row.buyer)
    if row.status in (Status.QUEUED, Status.CONFIRMED) and not for_both:
        raise Forbidden("Both sides have agreed, so one alone cannot cancel. Ask an operator.")


def requests_of(case: Case) -> Iterator[model.Transaction]:
    """Those that both sides stand by, in booking order, each with what it still delivers."""
    left_out = (Status.AWAITING_APPROVAL, Status.CANCELLED)
    rows = Transaction.objects.filter(case=case).exclude(status__in=left_out)
    return (row.as_remaining_request() for row in rows.order_by("sequence"))


def keep_participants_with_transactions(case: Case, table: str, keys: set[str]) -> None:
    involved = Transaction.objects.filter(Q(seller__in=keys) | Q(buyer__in=keys), case=case)
    if table == "participants" and (row := involved.first()):
        name = row.seller if row.seller in keys else row.buyer
        raise Conflict("in_use", f'The participant "{name}" is part of transaction "{row.key}".')
