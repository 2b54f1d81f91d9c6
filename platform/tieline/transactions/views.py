from typing import Any
from urllib.parse import urlsplit

import django_filters
from django.db.models import Q, QuerySet
from django.http import QueryDict
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, PolymorphicProxySerializer
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.conditions import ETAG, conditional, if_match
from tieline.api.filters import CountFilter
from tieline.api.parsers import optional_body, query_of
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, allow
from tieline.api.schema import REFERENCE, describe
from tieline.api.views import ApiView, find, missing, respond
from tieline.api.waiting import PREFER, Wait, wait_while
from tieline.cases.models import Case
from tieline.cases.views import find_case
from tieline.queries import compiled
from tieline_solvers import model

from . import services
from .models import Status, Transaction
from .requests import MOST_PER_LIST
from .schemas import Cancellation, RefundInfo, TransactionInfo, Transactions
from .visibility import transactions_for

TRADING = (Role.OPERATOR, Role.TRADER)
_UNDECIDED = (Status.AWAITING_APPROVAL, Status.QUEUED)
_IS_QUEUED = Q(status=Status.QUEUED)
_ONE = {"$ref": REFERENCE + model.Transaction.__name__}
_LIST = {"type": "array", "items": _ONE, "minItems": 1, "maxItems": MOST_PER_LIST}
_ANSWER = PolymorphicProxySerializer("Submitted", [TransactionInfo, Transactions], None)  # type: ignore[list-item]
_GIVEN_UP = [
    OpenApiParameter(
        name, OpenApiTypes.DATETIME, description=f"A period boundary; defaults to its {name}."
    )
    for name in ("start", "end")
]


class _TransactionFilters(django_filters.FilterSet):  # type: ignore[misc]
    status = django_filters.ChoiceFilter(choices=Status.choices)
    seller = django_filters.CharFilter()
    buyer = django_filters.CharFilter()
    submission = django_filters.UUIDFilter(help_text="From the `Location` of a posted list.")
    from_sequence = CountFilter("sequence", "gte")
    to_sequence = CountFilter("sequence", "lte")


def _with_job_id(rows: QuerySet[Transaction]) -> QuerySet[Transaction]:
    """An answer tells nothing else of the job."""
    own = (field.name for field in Transaction._meta.concrete_fields)
    return rows.select_related("job").only(*own, "job__uid")


@compiled
def _stored(pk: int) -> QuerySet[Transaction]:
    return _with_job_id(Transaction.objects.filter(pk=pk))


class _TransactionView(ApiView):
    def awaited(self, row: Transaction) -> Transaction:
        """The row as it is stored, after a wait for a worker but not for the other side."""
        wait = Wait(self.request)
        while True:
            has_news = row.status == Status.QUEUED and wait.for_row(
                Transaction, row.pk, _IS_QUEUED, row.job_id
            )
            if not (stored := _stored(row.pk)):
                raise missing("transaction", row.key)
            [row] = stored
            if not has_news or row.status != Status.QUEUED:
                return row

    def show(self, case: Case, row: Transaction, status: int = 200) -> Response:
        location = None if status == 200 else services.address_of(case, row)
        body = TransactionInfo.of(row, case.currency, self.scope)
        return respond(body, status, location, etag=row.etag)


class TransactionList(_TransactionView):
    queryset = Transaction.objects.none()
    filterset_class = _TransactionFilters

    @allow(*EVERYONE)
    @describe("listTransactions", "transactions", {200: TransactionInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List transactions in order of arrival."""
        scope = self.scope
        found = find_case(case, scope)
        rows = _with_job_id(transactions_for(scope, found))
        rows = rows.prefetch_related("case", "reductions")
        return self.page(rows, lambda row: TransactionInfo.of(row, found.currency, scope))

    @allow(*TRADING)
    @describe(
        "submitTransactions",
        "transactions",
        {201: _ANSWER, 202: _ANSWER},
        {"application/json": {"oneOf": [_ONE, _LIST]}},
        parameters=[PREFER, ETAG],
    )
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Submit one transaction, or a list.

        A list is accepted whole or not at all, and comes back under `results`. Answers 201 if
        every transaction is decided, and 202 if one is queued or awaits the other side's approval.
        In a live market, a trader gets 409 `gate_closed` for a period whose gate has closed.
        """
        found = find_case(case, self.scope)
        first = services.submit(found, request.data, self.scope, receipt=receipt)[0]
        if isinstance(request.data, list):
            return self._show_list(found, first.submission)
        row = self.awaited(first)
        return self.show(found, row, 202 if row.status in _UNDECIDED else 201)

    def replay(self, request: Request, location: str, status: int) -> Response:
        if submission := QueryDict(urlsplit(location).query).get("submission"):
            return self._show_list(find_case(self.kwargs["case"], self.scope), submission)
        return super().replay(request, location, status)

    def _show_list(self, case: Case, submission: Any) -> Response:
        submitted = Transaction.objects.filter(submission=submission)
        wait_while(self.request, submitted, _IS_QUEUED, job="job")
        rows, scope = list(_with_job_id(submitted).order_by("pk")), self.scope
        if not rows:
            raise missing("case", case.name)
        body = Transactions(results=[TransactionInfo.of(row, case.currency, scope) for row in rows])
        status = 202 if any(row.status in _UNDECIDED for row in rows) else 201
        return respond(body, status, services.address_of_list(case, rows[0]))


class OneTransaction(_TransactionView):
    @allow(*EVERYONE)
    @describe("getTransaction", "transactions", {200: TransactionInfo}, parameters=[PREFER, ETAG])
    def get(self, request: Request, case: str, id: str) -> Response:
        """Read a transaction."""
        found = find_case(case, self.scope)
        row = find(transactions_for(self.scope, found), "transaction", key=id)
        return self.show(found, self.awaited(row))


class Approve(_TransactionView):
    @allow(*TRADING)
    @describe(
        "approveTransaction",
        "transactions",
        {200: TransactionInfo, 202: TransactionInfo},
        parameters=[PREFER, ETAG],
    )
    @conditional
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, case: str, id: str) -> Response:
        """Agree to a transaction that the other side proposed.

        It takes its place in the booking order now. Answers 200 if it is decided, and 202 if not.
        """
        found = find_case(case, self.scope)
        row = services.approve(found, id, self.scope, if_match(request), receipt=receipt)
        row = self.awaited(row)
        return self.show(found, row, 202 if row.status in _UNDECIDED else 200)


class Cancel(_TransactionView):
    @allow(*TRADING)
    @describe(
        "cancelTransaction", "transactions", {200: TransactionInfo}, Cancellation, parameters=[ETAG]
    )
    @conditional
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, case: str, id: str) -> Response:
        """Cancel a transaction, or its periods from `start` to `end`.

        Either side may while it awaits approval; after that, only a key that acts for both. A
        confirmed one frees its capacity and is refunded what that saves today, unless other
        bookings would then no longer fit, or the refund is below `min_refund`. Only a confirmed
        one can be cancelled in part, and more than once. In a live market a trader must do so
        before the gate, and gets no fees back; `unbacked` and `credit` refuse it as well.
        """
        found, body = find_case(case, self.scope), optional_body(request)
        row = services.cancel_as(self.scope, found, id, if_match(request), body, receipt=receipt)
        return self.show(found, row)


class Refund(ApiView):
    @allow(*TRADING)
    @describe("getRefund", "transactions", {200: RefundInfo}, parameters=_GIVEN_UP)
    def get(self, request: Request, case: str, id: str) -> Response:
        """See what cancelling a confirmed transaction, or a part of it, would refund now.

        Nothing is held, so send the amount as the cancellation's `min_refund` to be sure of it.
        """
        found = find_case(case, self.scope)
        return respond(services.refund_as(self.scope, found, id, query_of(request)))
