"""Reads postings one by one or by time, whether they have a row each or lie in bundles."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from django.db.models import F, Q, QuerySet

from tieline_solvers.host import overlap
from tieline_solvers.model import Horizon

from ..models import Posting
from .bundles import Bundle

SINGLE = Q(first_id__isnull=True)
_BUNDLES_PER_QUERY = 200


class Posted(NamedTuple):
    """A posting, in a fraction of a model's memory."""

    id: int
    entry_id: int
    account: str
    counterparty: str
    market: str
    kind: str
    period: int
    delivery_start: datetime
    mwh: float
    amount_minor: int


def periods_between(horizon: Horizon, start: datetime | None, end: datetime | None) -> range:
    """Those of the horizon that begin at or after one time, and before another."""

    def before(time: datetime) -> int:
        period = horizon.period_at(time)
        return min(max(period + (horizon.period_start(period) < time), 0), horizon.periods)

    return range(before(start or horizon.start), before(end or horizon.end))


def books_of(market: str) -> tuple[Q, Q]:
    """A market's own charges, and those that other markets have with it. Each has its index."""
    return Q(market=market), Q(other_market=market)


def in_books_of(market: str) -> Q:
    own, shared = books_of(market)
    return own | shared


def bundles_of(rows: QuerySet[Posting]) -> QuerySet[Posting]:
    """Filter and order them by `last_id`, which is their id in a form that no index holds.

    Given the id itself, SQLite would walk the index of all postings to find the few bundles.
    """
    return rows.filter(first_id__isnull=False).annotate(last_id=F("pk") + 0)


def bundles_in(bundles: QuerySet[Posting], periods: range) -> QuerySet[Posting]:
    """Those that may hold postings for these periods."""
    return bundles.filter(last_period__gte=periods.start, period__lt=periods.stop)


def opened(bundles: QuerySet[Posting], by: str = "first_id") -> Iterator[tuple[Posting, Bundle]]:
    """In the order of a unique column. They are fetched as they are asked for."""
    ahead = bundles = bundles.order_by(by)
    column, beyond = by.removeprefix("-"), "lt" if by.startswith("-") else "gt"
    while True:
        some = list(ahead[:_BUNDLES_PER_QUERY])
        yield from ((row, Bundle.unpack(row.packed or b"")) for row in some)
        if len(some) < _BUNDLES_PER_QUERY:
            return
        ahead = bundles.filter(**{f"{column}__{beyond}": getattr(some[-1], column)})


def one_by_one(
    rows: QuerySet[Posting], horizon: Horizon, periods: range | None = None
) -> Iterator[Posted]:
    """In no order. Sorted, they are as they were written: each charge's payer, then its payee."""
    start_of = cache(horizon.period_start)
    if periods is not None:
        reach = Q(period__gte=periods.start) | Q(last_period__gte=periods.start)
        rows = rows.filter(reach, period__lt=periods.stop)
    for *row, packed in rows.values_list(*Posted._fields, "packed").iterator():
        if packed is None:
            yield Posted._make(row)
            continue
        bundle, same = Bundle.unpack(packed), row[1:6]
        bundle = bundle if periods is None else bundle.within([periods])
        for pk, period, minor, mwh in bundle.postings():
            yield Posted._make((pk, *same, period, start_of(period), mwh, minor))


@dataclass(frozen=True)
class Selection:
    """Some of a case's postings."""

    horizon: Horizon
    singles: QuerySet[Posting]
    bundles: QuerySet[Posting]
    spans_of: Callable[[Posting], Sequence[range]]
    """The periods that count of a bundle."""

    @classmethod
    def of(cls, rows: QuerySet[Posting], horizon: Horizon) -> "Selection":
        whole = [range(horizon.periods)]
        return cls(horizon, rows.filter(SINGLE), bundles_of(rows), lambda _: whole)

    def narrowed(self, narrow: Callable[[QuerySet[Posting]], QuerySet[Posting]]) -> "Selection":
        """By anything but time, id or amount: by what the postings of a bundle share."""
        return replace(self, singles=narrow(self.singles), bundles=narrow(self.bundles))

    def during(self, start: datetime | None, end: datetime | None) -> "Selection":
        """Those for the periods that begin in this time."""
        if not (start or end):
            return self
        periods = periods_between(self.horizon, start, end)
        singles = self.singles.filter(delivery_start__gte=start) if start else self.singles
        return Selection(
            self.horizon,
            singles.filter(delivery_start__lt=end) if end else singles,
            bundles_in(self.bundles, periods),
            lambda row: [overlap(span, periods) for span in self.spans_of(row)],
        )

    def bundled(self) -> Iterator[tuple[Posting, Bundle]]:
        """What counts of each bundle, if anything does."""
        for row, bundle in opened(self.bundles):
            if len((own := bundle.within(self.spans_of(row))).ids):
                yield row, own

    def page(self, position: str | None, backwards: bool, most: int) -> list[Posting]:
        """The postings next to an id, for `Unpacked`. Those from bundles are not to be saved."""
        singles, bundles, sign = self.singles, self.bundles, -1 if backwards else 1
        if position is not None:
            singles = singles.filter(**{"pk__lt" if backwards else "pk__gt": position})
            bundles = bundles.filter(**{"first_id__lt" if backwards else "last_id__gt": position})
        # Ids times the sign, so that the next ones are the lowest.
        found: list[tuple[int, Posting, Any]] = [
            (sign * row.pk, row, None)
            for row in singles.order_by("-pk" if backwards else "pk")[:most]
        ]
        for row, whole in opened(bundles, "-last_id" if backwards else "first_id"):
            if len(found) == most and (sign * whole.ids).min() > found[-1][0]:
                break
            bundle = whole.within(self.spans_of(row))
            if position is not None:
                bundle = bundle.where(sign * bundle.ids > sign * int(position))
            nearest = list(bundle.postings())[::sign][:most]
            found += [(sign * one[0], row, one) for one in nearest]
            found = sorted(found, key=lambda one: one[0])[:most]
        return [row if one is None else self._taken_out(row, *one) for _, row, one in found]

    def _taken_out(self, row: Posting, pk: int, period: int, minor: int, mwh: float) -> Posting:
        posting = copy.copy(row)
        posting.pk, posting.period, posting.amount_minor, posting.mwh = pk, period, minor, mwh
        posting.delivery_start = self.horizon.period_start(period)
        return posting
