from typing import Any
from uuid import UUID

import django_filters
from django.db.models import Q, QuerySet, Sum
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.filters import TimeFilter
from tieline.api.parsers import optional_body
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, missing, respond
from tieline.cases.views import find_case
from tieline.jobs.views import find_job
from tieline_solvers.host import money_text, parse

from ..models import Posting, Settlement
from .schemas import Balance, PostingInfo, SettledPart, SettlementInfo, SettleRange
from .settling import settle, settled_periods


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


def _settled(uid: UUID, entry: str | None = None) -> Response:
    rows = Settlement.objects.filter(job__uid=uid).select_related("entry", "job__case")
    parts = [one for one in rows.order_by("pk") if entry in (None, str(one.entry_id))]
    if not parts:
        raise missing("settled job", uid) if entry is None else missing("entry", entry)
    last, case = parts[-1].entry, parts[-1].job.case
    sums = _balances(Posting.objects.filter(entry__settlement__in=parts)).order_by("account")
    spans = {one.entry_id: case.horizon.part(settled_periods(one)) for one in parts}
    return respond(
        SettlementInfo(
            job=uid,
            entry=last.pk,
            parts=[SettledPart(entry=pk, start=s.start, end=s.end) for pk, s in spans.items()],
            currency=case.currency,
            balances={row["account"]: money_text(row["minor"], case.currency) for row in sums},
            settled_at=last.created_at,
        )
    )


_ENTRY = OpenApiParameter("entry", int, description="Only the part that made this entry.")


class Settle(ApiView):
    @allow(Role.OPERATOR)
    @describe("getSettlement", "jobs", {200: SettlementInfo}, parameters=[_ENTRY])
    def get(self, request: Request, id: UUID) -> Response:
        """Read what settling a job has posted, summed over its parts."""
        return _settled(id, request.GET.get("entry"))

    @allow(Role.OPERATOR)
    @describe("settleJob", "jobs", {201: SettlementInfo}, SettleRange)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Post a job's charges and reservations, exactly once: all, or from `start` to `end`.

        Refused if the result is not `solved`, if the case or its bookings have changed in those
        periods since the job's snapshot, or if the same delivery has been settled.
        """
        job, asked = find_job(id), parse(SettleRange, optional_body(request))
        entry = settle(job, asked.start, asked.end, receipt=receipt).entry_id
        return self.replay(request, f"{request.path}?entry={entry}", 201)

    def replay(self, request: Request, location: str, status: int) -> Response:
        response = _settled(self.kwargs["id"], location.partition("?entry=")[2] or None)
        response.status_code, response["Location"] = status, request.path
        return response
