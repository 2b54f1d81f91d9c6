import django_filters
from django.urls import reverse
from drf_spectacular.utils import PolymorphicProxySerializer
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.filters import CountFilter
from tieline.api.schema import REFERENCE, describe
from tieline.api.views import ApiView, find, respond
from tieline.api.waiting import PREFER, wait_until
from tieline.cases.models import Case
from tieline.cases.views import find_case
from tieline_solvers import model

from .models import Quote, Status, Transaction
from .quotes import ask_quote
from .schemas import QuoteInfo, TransactionInfo, Transactions
from .services import submit

_QUOTE_WAIT_S = 30
_ONE = {"$ref": REFERENCE + model.Transaction.__name__}
_ONE_OR_LIST = {
    "application/json": {"oneOf": [_ONE, {"type": "array", "items": _ONE, "minItems": 1}]}
}
_ANSWER = PolymorphicProxySerializer("Submitted", [TransactionInfo, Transactions], None)  # type: ignore[list-item]


class _TransactionFilters(django_filters.FilterSet):  # type: ignore[misc]
    status = django_filters.ChoiceFilter(choices=Status.choices)
    seller = django_filters.CharFilter()
    buyer = django_filters.CharFilter()
    from_sequence = CountFilter("sequence", "gte")
    to_sequence = CountFilter("sequence", "lte")


class TransactionList(ApiView):
    queryset = Transaction.objects.none()
    filterset_class = _TransactionFilters
    ordering = "sequence"

    @describe("listTransactions", "transactions", {200: TransactionInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List transactions in order of arrival."""
        found = find_case(case)
        rows = Transaction.objects.filter(case=found).select_related("job")
        return self.page(rows, lambda row: TransactionInfo.of(row, found.currency))

    @describe(
        "submitTransactions",
        "transactions",
        {201: _ANSWER, 202: _ANSWER},
        _ONE_OR_LIST,
        parameters=[PREFER],
    )
    def post(self, request: Request, case: str) -> Response:
        """Submit one transaction, or a list.

        A list is accepted whole or not at all, and comes back under `results`. Answers 201 if
        every transaction is decided, and 202 if not.
        """
        found = find_case(case)
        submitted = submit(found, request.data)
        first, last = submitted[0].sequence, submitted[-1].sequence
        rows = Transaction.objects.filter(case=found, sequence__range=(first, last))
        wait_until(request, lambda: not rows.filter(sequence=last, status=Status.QUEUED).exists())
        shown = [
            TransactionInfo.of(row, found.currency)
            for row in rows.select_related("job").order_by("sequence")
        ]
        status = 202 if shown[-1].status == "queued" else 201
        if not isinstance(request.data, list):
            return respond(shown[0], status, reverse("transaction", args=[case, shown[0].id]))
        location = (
            f"{reverse('transactions', args=[case])}?from_sequence={first}&to_sequence={last}"
        )
        return respond(Transactions(results=shown), status, location)


class OneTransaction(ApiView):
    @describe("getTransaction", "transactions", {200: TransactionInfo}, parameters=[PREFER])
    def get(self, request: Request, case: str, id: str) -> Response:
        """Read a transaction."""
        found = find_case(case)
        rows = Transaction.objects.filter(case=found)
        wait_until(request, lambda: not rows.filter(key=id, status=Status.QUEUED).exists())
        row = find(rows.select_related("job"), "transaction", key=id)
        return respond(TransactionInfo.of(row, found.currency))


def _await_quote(request: Request, case: Case, key: str, default_s: int) -> QuoteInfo:
    rows = Quote.objects.filter(case=case)
    wait_until(request, lambda: not rows.filter(key=key, decided_at=None).exists(), default_s)
    return QuoteInfo.of(find(rows.select_related("job"), "quote", key=key), case.currency)


class Quotes(ApiView):
    @describe(
        "askQuote",
        "transactions",
        {200: QuoteInfo, 202: QuoteInfo},
        model.Transaction,
        parameters=[PREFER],
    )
    def post(self, request: Request, case: str) -> Response:
        """Route and price a transaction, with nothing booked.

        Waits up to 30 seconds unless `Prefer` says otherwise, and answers 202 after that.
        """
        found = find_case(case)
        quote = _await_quote(request, found, ask_quote(found, request.data).key, _QUOTE_WAIT_S)
        status = 202 if quote.status == "queued" else 200
        return respond(quote, status, reverse("quote", args=[case, quote.id]))


class OneQuote(ApiView):
    @describe("getQuote", "transactions", {200: QuoteInfo}, parameters=[PREFER])
    def get(self, request: Request, case: str, id: str) -> Response:
        """Read a quote."""
        return respond(_await_quote(request, find_case(case), id, 0))
