from typing import Any
from uuid import UUID

import django_filters
from django.db.models import QuerySet, Sum
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.filters import TimeFilter
from tieline.api.schema import describe
from tieline.api.views import ApiView, respond
from tieline.cases.views import find_case
from tieline.jobs.views import find_job
from tieline_solvers.model.money import money_text

from .models import Posting
from .schemas import Balance, PostingInfo, SettlementInfo
from .settling import settle


class _PostingFilters(django_filters.FilterSet):  # type: ignore[misc]
    market = django_filters.CharFilter(help_text="The market whose books hold the charge.")
    account = django_filters.CharFilter()
    kind = django_filters.CharFilter()
    transaction = django_filters.CharFilter("entry__transaction")
    job = django_filters.UUIDFilter("entry__job__uid")
    start = TimeFilter("delivery_start", "gte", help_text="Periods that begin at or after this.")
    end = TimeFilter("delivery_start", "lt", help_text="Periods that begin before this.")


def _balances(postings: QuerySet[Posting]) -> QuerySet[Posting, Any]:
    return postings.values("account").annotate(minor=Sum("amount_minor"))


class Ledger(ApiView):
    queryset = Posting.objects.none()
    filterset_class = _PostingFilters

    @describe("listPostings", "ledger", {200: PostingInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List postings, oldest first."""
        found = find_case(case)
        postings = Posting.objects.filter(case=found).select_related("entry__job")
        return self.page(postings, lambda posting: PostingInfo.of(posting, found.currency))


class Balances(ApiView):
    queryset = Posting.objects.none()
    filterset_class = _PostingFilters
    ordering = "account"

    @describe("listBalances", "ledger", {200: Balance}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List each account's sum over the postings that pass the filters."""
        found = find_case(case)

        def present(row: dict[str, Any]) -> Balance:
            balance = money_text(row["minor"], found.currency)
            return Balance(account=row["account"], balance=balance, currency=found.currency)

        return self.page(_balances(Posting.objects.filter(case=found)), present)


class Settle(ApiView):
    @describe("settleJob", "jobs", {201: SettlementInfo})
    def post(self, request: Request, id: UUID) -> Response:
        """Post a job's charges and reservations, exactly once.

        Refused if the result is not `solved`, if the case or its bookings have changed since the
        job's snapshot, or if the same delivery has been settled.
        """
        job = find_job(id)
        entry, currency = settle(job).entry, job.case.currency
        rows = _balances(entry.postings.all()).order_by("account")
        body = SettlementInfo(
            job=job.uid,
            entry=entry.pk,
            currency=currency,
            balances={row["account"]: money_text(row["minor"], currency) for row in rows},
            settled_at=entry.created_at,
        )
        return respond(body, 201)
