from typing import Any

import django_filters
from django.db.models import Q, QuerySet, Sum
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.filters import TimeFilter
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView
from tieline.cases.views import find_case
from tieline_solvers.host import money_text

from ..models import Posting
from .schemas import Balance, PostingInfo


class PostingFilters(django_filters.FilterSet):  # type: ignore[misc]
    market = django_filters.CharFilter(
        method="in_books", help_text="The market whose books hold the charge."
    )
    account = django_filters.CharFilter()
    kind = django_filters.CharFilter()
    transaction = django_filters.CharFilter("entry__transaction")
    job = django_filters.UUIDFilter("entry__job__uid")
    start = TimeFilter("delivery_start", "gte", help_text="Periods that begin at or after this.")
    end = TimeFilter("delivery_start", "lt", help_text="Periods that begin before this.")

    def in_books(self, rows: QuerySet[Posting], _: str, market: str) -> QuerySet[Posting]:
        return rows.filter(Q(market=market) | Q(other_market=market))


def visible_postings(scope: Scope) -> Q:
    own = scope.rows(market="market", account="account")
    return own | scope.rows(market="other_market") if scope.role == Role.MARKET else own


def balances_of(postings: QuerySet[Posting]) -> QuerySet[Posting, Any]:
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
        return self.page(balances_of(postings), present)
