from collections import Counter
from typing import Any

import django_filters
from django.db.models import Q, QuerySet, Sum
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.filters import TimeFilter, left_to_the_view
from tieline.api.pagination import Unpacked
from tieline.api.rules import EVERYONE, Role, Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView
from tieline.cases.models import Case
from tieline.cases.views import find_case
from tieline_solvers.host import money_text

from ..models import Posting
from .postings import SINGLE, Selection, in_books_of, periods_between
from .schemas import Balance, PostingInfo


class TimeRangeFilters(django_filters.FilterSet):  # type: ignore[misc]
    """A row may hold many periods, so the view applies these as it unpacks the rows."""

    start = TimeFilter(method=left_to_the_view, help_text="Periods that begin at or after this.")
    end = TimeFilter(method=left_to_the_view, help_text="Periods that begin before this.")


def asked_periods(view: ApiView, case: Case) -> range:
    return periods_between(case.horizon, view.filter_value("start"), view.filter_value("end"))


class PostingFilters(TimeRangeFilters):
    market = django_filters.CharFilter(
        method="in_books", help_text="The market whose books hold the charge."
    )
    account = django_filters.CharFilter()
    kind = django_filters.CharFilter()
    transaction = django_filters.CharFilter("entry__transaction")
    job = django_filters.UUIDFilter("entry__job__uid")

    def in_books(self, rows: QuerySet[Posting], _: str, market: str) -> QuerySet[Posting]:
        return rows.filter(in_books_of(market))


def visible_postings(scope: Scope) -> Q:
    own = scope.rows(market="market", account="account")
    return own | scope.rows(market="other_market") if scope.role == Role.MARKET else own


def _asked(view: ApiView, postings: Selection) -> Selection:
    """Those that the caller may see, and that pass the filters."""
    own = postings.narrowed(lambda rows: view.filtered(rows.filter(visible_postings(view.scope))))
    return own.during(view.filter_value("start"), view.filter_value("end"))


def page_of_postings(view: ApiView, postings: Selection, currency: str) -> Response:
    asked = _asked(view, postings).narrowed(lambda rows: rows.select_related("entry__job"))
    return view.paged(
        Unpacked(asked.page), lambda shown: (PostingInfo.of(row, currency) for row in shown)
    )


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
        postings = Selection.of(Posting.objects.filter(case=found), found.horizon)
        return page_of_postings(self, postings, found.currency)


class Balances(ApiView):
    queryset = Posting.objects.none()
    filterset_class = PostingFilters
    ordering = "account"

    @allow(*EVERYONE)
    @describe("listBalances", "ledger", {200: Balance}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List each account's sum over the postings that pass the filters."""
        found = find_case(case, self.scope)
        rows = self.filtered(Posting.objects.filter(visible_postings(self.scope), case=found))
        start, end = self.filter_value("start"), self.filter_value("end")
        sums, bundled_minor = balances_of(rows), Counter[str]()
        if start or end:
            sums, bundled_minor = _in_parts(Selection.of(rows, found.horizon).during(start, end))

        def present(row: dict[str, Any]) -> Balance:
            balance = money_text(row["minor"] + bundled_minor[row["account"]], found.currency)
            return Balance(account=row["account"], balance=balance, currency=found.currency)

        return self.paged(sums, lambda shown: map(present, shown))


def _in_parts(postings: Selection) -> tuple[QuerySet[Posting, Any], Counter[str]]:
    """Every account with the sum of its single rows, and what bundles add to each."""
    bundled_minor: Counter[str] = Counter()
    one_of_each = {}
    for row, bundle in postings.bundled():
        bundled_minor[row.account] += int(bundle.minor.sum())
        one_of_each[row.account] = row.pk
    rows = postings.singles | Posting.objects.filter(pk__in=list(one_of_each.values()))
    sums = rows.values("account").annotate(minor=Sum("amount_minor", filter=SINGLE, default=0))
    return sums, bundled_minor
