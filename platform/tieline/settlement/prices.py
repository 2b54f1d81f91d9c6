"""`CASE/prices`: the prices of the settlements that stand. Every role reads them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

import django_filters
from django.db.models import Exists, OuterRef, QuerySet
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.filters import TimeFilter, left_to_the_view
from tieline.api.parsers import given_filters
from tieline.api.rules import EVERYONE, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView
from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline.cases.views import find_case
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline_solvers import InvalidCase, Output, Problem
from tieline_solvers.host import Document, Id, Name, Time

from .models import Delivery, SettlementKind

_Prices = Iterator[tuple[str, int, dict[str, Any]]]
"""A market, a period, and some fields of its `SettledPrices`."""


class SettledPrices(Output):
    """One market's prices per MWh in one period. What has not been settled is null or empty."""

    market: str
    period: int
    start: datetime
    nodal_prices: dict[str, float | None] = {}
    """By bus, from `dispatch`; null in an island with no supply."""
    clearing_price: float | None = None
    """From `congestion`, in the island with the most load."""
    coupling_price: float | None = None
    """From `scheduling`."""
    imbalance_price: float | None = None
    """From `imbalance`; null too if that billed at nodal prices."""


def _by_period(source: str, field: str) -> Callable[[Job, range], _Prices]:
    def read(job: Job, periods: range) -> _Prices:
        stored = results.load(job).without("charges", "reservations").within(periods)
        for market, own in stored.data()["markets"].items():
            yield from ((market, row["period"], {field: row[source]}) for row in own["periods"])

    return read


def _coupling(job: Job, periods: range) -> _Prices:
    stored = results.load(job).without("charges", "reservations", "trades").within(periods)
    for market, prices in stored.data()["prices"].items():
        for period, price in zip(periods, prices, strict=True):
            yield market, period, {"coupling_price": price}


def _imbalance(job: Job, periods: range) -> _Prices:
    solved = results.solved_case(job)
    for market in solved.markets:
        prices = solved.values("market", market.id, "imbalance_price").tolist()
        for period in periods:
            if not math.isnan(price := prices[period - job.first_period]):
                yield market.id, period, {"imbalance_price": price}


# `trading` and `assignment` have only each seller's own price, which is private.
_READERS = {
    "dispatch": _by_period("prices", "nodal_prices"),
    "congestion": _by_period("clearing_price", "clearing_price"),
    "scheduling": _coupling,
    "imbalance": _imbalance,
}


def _priced(case: Case) -> QuerySet[Delivery]:
    """Those that stand: neither replaced nor reversed."""
    rows = Delivery.objects.filter(case=case)
    later = rows.filter(
        name=OuterRef("name"), period=OuterRef("period"), round__gt=OuterRef("round")
    )
    latest = rows.filter(~Exists(later), settlement__job__solver__in=_READERS)
    return latest.exclude(settlement__kind=SettlementKind.REVERSAL)


def settled_prices(case: Case, periods: list[int]) -> Iterator[SettledPrices]:
    """In order of period and market."""
    settled = defaultdict(set)
    rows = _priced(case).filter(period__in=periods)
    for job_id, period in rows.values_list("settlement__job", "period"):
        settled[job_id].add(period)
    found: dict[tuple[int, str], dict[str, Any]] = defaultdict(dict)
    for job in Job.objects.filter(pk__in=settled).defer("log"):
        own = settled[job.pk]
        for market, period, prices in _READERS[job.solver](job, range(min(own), max(own) + 1)):
            if period in own:
                found[period, market] |= prices
    for (period, market), prices in sorted(found.items()):
        start = case.horizon.period_start(period)
        yield SettledPrices(market=market, period=period, start=start, **prices)


class _Query(Document):
    market: Name | None = None
    bus: Id | None = None
    start: Time | None = None
    end: Time | None = None


class _Filters(django_filters.FilterSet):  # type: ignore[misc]
    market = django_filters.CharFilter(method=left_to_the_view)
    bus = django_filters.CharFilter(method=left_to_the_view, help_text="Of the market's grid.")
    start = TimeFilter(method=left_to_the_view, help_text="Only periods that last beyond this.")
    end = TimeFilter(method=left_to_the_view, help_text="Only periods that begin before this.")


def _refuse_unknown(case: Case, asked: _Query) -> None:
    """A mistyped name must not look like a period that is not settled yet."""
    definition = load_definition(case.definition_id)
    markets = [one for one in definition.markets if asked.market in (None, one.id)]
    if asked.market and not markets:
        raise InvalidCase([Problem(("market",), f'unknown market "{asked.market}"')])
    grids = filter(None, map(definition.grid_of, markets))
    if asked.bus and all(bus.id != asked.bus for grid in grids for bus in grid.buses):
        raise InvalidCase([Problem(("bus",), f'unknown bus "{asked.bus}"')])


class Prices(ApiView):
    queryset = Delivery.objects.none()
    filterset_class = _Filters
    ordering = "period"

    @allow(*EVERYONE)
    @describe("listPrices", "ledger", {200: SettledPrices}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List the prices at which periods have been settled, by period and market.

        `limit` counts periods. `bus` leaves that bus alone in `nodal_prices`. A job's prices show
        once it is settled, and those of a resettlement replace them.
        """
        found = find_case(case, self.scope)
        asked = given_filters(request, _Query)
        _refuse_unknown(found, asked)
        periods = found.horizon.touched(asked.start, asked.end)
        rows = _priced(found).filter(period__gte=periods.start, period__lt=periods.stop)

        def present(shown: list[dict[str, int]]) -> Iterator[SettledPrices]:
            for one in settled_prices(found, [row["period"] for row in shown]):
                if asked.bus:
                    one.nodal_prices = {b: p for b, p in one.nodal_prices.items() if b == asked.bus}
                if asked.market in (None, one.market):
                    yield one

        return self.page_at_once(rows.values("period").distinct(), present)
