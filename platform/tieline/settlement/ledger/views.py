from typing import Any
from uuid import UUID

import django_filters
from django.db.models import Q, QuerySet, Sum
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.filters import TimeFilter
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline.cases.views import find_case
from tieline.jobs.views import find_job
from tieline_solvers.host import money_text

from ..models import Posting, Settlement
from .schemas import Balance, PostingInfo, SettlementInfo
from .settling import settle


class PostingFilters(django_filters.FilterSet):  # type: ignore[misc]
    market = django_filters.CharFilter(help_text="The market whose books hold the charge.")
    account = django_filters.CharFilter()
    kind = django_filters.CharFilter()
    transaction = django_filters.CharFilter("entry__transaction")
    job = django_filters.UUIDFilter("entry__job__uid")
    start = TimeFilter("delivery_start", "gte", help_text="Periods that begin at or after this.")
    end = TimeFilter("delivery_start", "lt", help_text="Periods that begin before this.")


def visible_postings(scope: Scope) -> Q:
    return scope.rows(market="market", account="account")


def _balances(postings: QuerySet[Posting]) -> QuerySet[Posting, Any]:
    return postings.values("account").annotate(minor=Sum("amount_minor"))


class Ledger(ApiView):
    queryset = Posting.objects.none()
    filterset_class = PostingFilters

    @allow(*EVERYONE)
    @describe("listPostings", "ledger", {200: PostingInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List postings, oldest first."""
        found = find_case(case, self.scope)
        postings = Posting.objects.filter(visible_postings(self.scope), case=found)
        return self.page(
            postings.select_related("entry__job"), lambda row: PostingInfo.of(row, found.currency)
        )


class Balances(ApiView):
    queryset = Posting.objects.none()
    filterset_class = PostingFilters
    ordering = "account"

    @allow(*EVERYONE)
    @describe("listBalances", "ledger", {200: Balance}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List each account's sum over the postings that pass the filters."""
        found = find_case(case, self.scope)

        def present(row: dict[str, Any]) -> Balance:
            balance = money_text(row["minor"], found.currency)
            return Balance(account=row["account"], balance=balance, currency=found.currency)

        postings = Posting.objects.filter(visible_postings(self.scope), case=found)
        return self.page(_balances(postings), present)


def _settled(settlement: Settlement) -> SettlementInfo:
    entry, currency = settlement.entry, settlement.job.case.currency
    rows = _balances(entry.postings.all()).order_by("account")
    return SettlementInfo(
        job=settlement.job.uid,
        entry=entry.pk,
        currency=currency,
        balances={row["account"]: money_text(row["minor"], currency) for row in rows},
        settled_at=entry.created_at,
    )


class Settle(ApiView):
    @allow(Role.OPERATOR)
    @describe("getSettlement", "jobs", {200: SettlementInfo})
    def get(self, request: Request, id: UUID) -> Response:
        """Read what settling a job has posted."""
        return respond(_settled(find(Settlement.objects.all(), "settled job", job__uid=id)))

    @allow(Role.OPERATOR)
    @describe("settleJob", "jobs", {201: SettlementInfo})
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Post a job's charges and reservations, exactly once.

        Refused if the result is not `solved`, if the case or its bookings have changed since the
        job's snapshot, or if the same delivery has been settled.
        """
        return respond(_settled(settle(find_job(id), receipt=receipt)), 201, request.path)
