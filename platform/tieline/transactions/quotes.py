"""Routes and prices a request with nothing booked."""

import uuid
from typing import Any

from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.access.services import scope_of
from tieline.api.problems import Forbidden
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import EVERYTHING, Scope
from tieline.cases.locking import lock
from tieline.cases.models import Case
from tieline.cases.snapshots import State, load_definition
from tieline.jobs.kinds import JobKind
from tieline.jobs.models import Job
from tieline.jobs.publishing import announce
from tieline_solvers import Result, model

from . import market_rules
from .admission import Admission
from .models import Quote
from .requests import parse_one, terms_of
from .routing import PricedDecision, decisions, failure, routing_job, state_for

QUOTE = "quote"


def ask_quote(
    case: Case, body: Any, scope: Scope = EVERYTHING, *, receipt: PendingReceipt = NO_RECEIPT
) -> Quote:
    """A quote always gets a new id, so the same body can be quoted often and then booked."""
    request = parse_one(case, body, scope)
    _refuse_if_revealing(case, request, scope)
    market_rules.require_open(case, [request], scope, timezone.now())
    with atomic():
        job = routing_job(lock(case.pk), QUOTE)
        job.save()
        announce(job)
        quote = Quote.objects.create(
            key=str(uuid.uuid4()), job=job, asked_by_id=scope.key_id, **terms_of(case, request)
        )
        receipt.complete(reverse("quote", args=[case.name, quote.key]))
    return quote


def _refuse_if_revealing(case: Case, request: model.Transaction, scope: Scope) -> None:
    """The other side never hears of a quote, so it must tell nothing that is theirs."""
    if request.max_cost is not None and not scope.acts_for(request.buyer):
        raise Forbidden("Only the buyer may ask for a quote with a max_cost.")
    if request.energy_price is None and not scope.acts_for(request.seller):
        # The generator is held at its sales, so the prices of two sizes differ by its own cost.
        parties = load_definition(case.definition_id).participants
        if any(party.id == request.seller and party.generator for party in parties):
            raise Forbidden(
                "Give an energy_price. Without one, the quote would show the seller's costs.",
                "needs_energy_price",
            )


class QuoteJob(JobKind):
    def load(self, job: Job) -> State:
        return state_for(job, list(job.quotes.all()))

    def prepare(self, state: State, result: Result) -> dict[str, PricedDecision]:
        return decisions(result, load_definition(state.definition))

    def commit(
        self, case: Case, job: Job, state: State, prepared: dict[str, PricedDecision]
    ) -> None:
        [decided] = prepared.values()
        quote = job.quotes.get()
        # The other side's credit is not the asker's business.
        asker = scope_of(quote.asked_by) if quote.asked_by else EVERYTHING
        own = list(filter(asker.acts_for, (quote.seller, quote.buyer)))
        decided = Admission(case, own).decide(quote, decided)
        job.quotes.update(outcome=decided.outcome, decided_at=timezone.now())

    def on_failure(self, case: Case, job: Job, reason: str) -> None:
        job.quotes.update(outcome=failure(reason), decided_at=timezone.now())
