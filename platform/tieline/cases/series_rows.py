"""Reads and writes series by element and range of time. Writers hold the case's lock.

No row crosses a multiple of `PERIODS_PER_ROW`. So the rows of a window are found by their first
period alone, and reading or changing a day costs the same however long the horizon is.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

from django.db.models import QuerySet

from tieline_solvers.host import SeriesKey, overlap
from tieline_solvers.model import Cost, Horizon, Series

from .models import Case, SeriesRow

# Stored rows rest on this number.
PERIODS_PER_ROW = 96
KEY = ("kind", "market", "element", "field")
_ROWS_PER_STATEMENT = 500


def slot_of(key: SeriesKey) -> SeriesKey:
    """Series with one slot cannot meet. `cost` and `cost_linear` both set the cost."""
    return key._replace(field="cost") if key.field == "cost_linear" else key


def key_of(row: SeriesRow) -> SeriesKey:
    return SeriesKey(row.kind, row.market or None, row.element, row.field)


def rows_in(case: Case, periods: range) -> QuerySet[SeriesRow]:
    earliest = periods.start - periods.start % PERIODS_PER_ROW
    return SeriesRow.objects.filter(
        case=case, first__gte=earliest, first__lt=periods.stop, stop__gt=periods.start
    )


def joined(rows: Iterable[SeriesRow], horizon: Horizon, periods: range) -> tuple[Series, ...]:
    """One series for each unbroken run within the periods, in order of element and time."""
    found = []
    ordered = sorted(
        rows, key=lambda row: (row.kind, row.market, row.element, row.field, row.first)
    )
    for key, own in groupby(ordered, key_of):
        runs: list[tuple[int, list[Any]]] = []
        for row in own:
            kept = overlap(row.periods, periods)
            if not runs or runs[-1][0] + len(runs[-1][1]) != kept.start:
                runs.append((kept.start, []))
            runs[-1][1].extend(row.values[kept.start - row.first : kept.stop - row.first])
        found += [
            Series(**key._asdict(), start=horizon.period_start(first), values=values)
            for first, values in runs
        ]
    return tuple(found)


def without(series: Sequence[Series], others: Sequence[Series], horizon: Horizon) -> list[Series]:
    """What is left of some series outside the periods that others cover."""
    covered = defaultdict(list)
    for other in others:
        covered[slot_of(other.key)].append(other.periods(horizon))
    left = []
    for one in series:
        own = one.periods(horizon)
        for gap in gaps(own, covered.get(slot_of(one.key), ())):
            values = one.values[gap.start - own.start : gap.stop - own.start]
            start = horizon.period_start(gap.start)
            left.append(one.model_copy(update={"start": start, "end": None, "values": values}))
    return left


def gaps(whole: range, covered: Iterable[range]) -> Iterator[range]:
    first = whole.start
    for span in sorted(covered, key=lambda span: span.start):
        if gap := range(first, min(span.start, whole.stop)):
            yield gap
        first = max(first, span.stop)
    if gap := range(first, whole.stop):
        yield gap


def hull(spans: Iterable[range]) -> range:
    starts, stops = zip(*((span.start, span.stop) for span in spans), strict=True)
    return range(min(starts), max(stops))


def add(case: Case, series: Iterable[Series], *, is_profile: bool = False) -> None:
    """The periods must hold no values yet."""
    horizon, rows = case.horizon, []
    for one in series:
        own, columns = one.periods(horizon), one.key._asdict() | {"market": one.key.market or ""}
        values = [v.model_dump(mode="json") if isinstance(v, Cost) else v for v in one.values]
        cuts = range(
            (own.start // PERIODS_PER_ROW + 1) * PERIODS_PER_ROW, own.stop, PERIODS_PER_ROW
        )
        rows += [
            SeriesRow(
                case=case,
                is_profile=is_profile,
                first=first,
                stop=stop,
                values=values[first - own.start : stop - own.start],
                **columns,
            )
            for first, stop in pairwise([own.start, *cuts, own.stop])
        ]
    SeriesRow.objects.bulk_create(rows, batch_size=_ROWS_PER_STATEMENT)


def clear(case: Case, series: Sequence[Series]) -> None:
    """Removes the stored values of the periods that these series cover."""
    if not series:
        return
    horizon, slots = case.horizon, {slot_of(one.key) for one in series}
    near = rows_in(case, hull(one.periods(horizon) for one in series)).filter(is_profile=False)
    rows = [row for row in near if slot_of(key_of(row)) in slots]
    SeriesRow.objects.filter(pk__in=[row.pk for row in rows]).delete()
    stored = joined(rows, horizon, range(horizon.periods))
    add(case, without(stored, series, horizon))
