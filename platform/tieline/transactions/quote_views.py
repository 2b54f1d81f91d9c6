from django.db.models import Q
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline.api.waiting import PREFER, wait_while
from tieline.cases.models import Case
from tieline.cases.views import find_case
from tieline_solvers import model

from .models import Quote
from .quotes import ask_quote
from .schemas import QuoteInfo
from .views import TRADING

_QUOTE_WAIT_S = 30


def _await_quote(request: Request, scope: Scope, case: Case, key: str, default_s: int) -> QuoteInfo:
    rows = Quote.objects.filter(case=case)
    if not scope.is_operator:
        rows = rows.filter(asked_by=scope.key_id)
    wait_while(request, rows.filter(key=key), Q(decided_at=None), default_s, job="job")
    return QuoteInfo.of(find(rows.select_related("job"), "quote", key=key), case.currency, scope)


class Quotes(ApiView):
    @allow(*TRADING)
    @describe(
        "askQuote",
        "transactions",
        {200: QuoteInfo, 202: QuoteInfo},
        model.Transaction,
        parameters=[PREFER],
    )
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Route and price a transaction, with nothing booked.

        Waits up to 30 seconds unless `Prefer` says otherwise, and answers 202 after that. A trader
        must give an `energy_price` for power from another participant's generator.
        """
        found = find_case(case, self.scope)
        key = ask_quote(found, request.data, self.scope, receipt=receipt).key
        quote = _await_quote(request, self.scope, found, key, _QUOTE_WAIT_S)
        status = 202 if quote.status == "queued" else 200
        return respond(quote, status, reverse("quote", args=[case, quote.id]))


class OneQuote(ApiView):
    @allow(*TRADING)
    @describe("getQuote", "transactions", {200: QuoteInfo}, parameters=[PREFER])
    def get(self, request: Request, case: str, id: str) -> Response:
        """Read a quote that this key asked for."""
        return respond(_await_quote(request, self.scope, find_case(case, self.scope), id, 0))
