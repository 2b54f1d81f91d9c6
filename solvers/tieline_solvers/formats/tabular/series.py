"""Series as columns of values per period, and back. A run of filled cells is one series."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...errors import InvalidCase, Path
from ...model import Cost, Horizon
from ...model.horizon import time_text
from ...model.parsing import parse
from ...model.period_lists import runs
from ...model.series import GRID_TABLES, Series, SeriesKey
from .headings import COST_POINT, COST_TERMS, point_field
from .layout import SeriesSpan
from .profiles import Profile
from .table import Findings

Item = dict[str, Any]
Place = Callable[[Path], str]


@dataclass
class Timeline:
    """The values of one field of a series, by period. `column` tells where they stand."""

    by_period: dict[int, Any]
    column: Profile

    def series(self, span: Item, periods: range) -> tuple[Item, Place]:
        def place(path: Path) -> str:
            offset = path[1] if path[1:] and isinstance(path[1], int) else 0
            return self.column.place((periods.start + offset,))

        return span | {"values": [self.by_period[period] for period in periods]}, place


def span_of(key: SeriesKey, periods: range, horizon: Horizon) -> Item:
    """A series' document without its values, with no key that has its default."""
    span = {name: value for name, value in key._asdict().items() if value is not None}
    if periods.start:
        span["start"] = time_text(horizon.period_start(periods.start))
    return span


def quantity_of(key: SeriesKey) -> SeriesKey:
    """All the fields of a cost set the same thing."""
    return key._replace(field="cost") if key.field.startswith("cost") else key


def timelines(profiles: list[Profile], found: Findings) -> dict[SeriesKey, Timeline]:
    """A generator's columns of cost terms and points are gathered into whole costs."""
    lines: dict[SeriesKey, Timeline] = {}
    costs: dict[SeriesKey, dict[str, Profile]] = defaultdict(dict)
    seen: dict[SeriesKey, Profile] = {}
    for profile in profiles:
        key = profile.key
        if (first := seen.setdefault(key, profile)) is not profile:
            found.fault(profile.place(()), f"is also given in {first.place(())}")
        if key.kind == "generator" and key.field.startswith("cost"):
            costs[key._replace(field="cost")][key.field] = profile
            if key.field != "cost_linear":
                lines.setdefault(key._replace(field="cost"), Timeline({}, profile))
                continue
        lines[key] = Timeline(dict(profile.by_period), profile)
    for key, columns in costs.items():
        others = [column for name, column in columns.items() if name != "cost_linear"]
        for period in sorted({period for column in others for period in column.by_period}):
            given = {
                name: c.by_period[period] for name, c in columns.items() if period in c.by_period
            }
            try:
                lines[key].by_period[period] = _cost(given)
            except ValueError as error:
                found.fault(columns[next(iter(given))].place((period,)), str(error))
            if "cost_linear" in given:
                del lines[key._replace(field="cost_linear")].by_period[period]
    found.stop_if_faulty()
    return lines


def _cost(given: Item) -> Item:
    if not any(map(COST_POINT.match, given)):
        if missing := [name for name in COST_TERMS if name not in given]:
            raise ValueError(f"is part of a whole cost, which also needs {' and '.join(missing)}")
        return {name.removeprefix("cost_"): given[name] for name in COST_TERMS}
    if not given.keys().isdisjoint(COST_TERMS):
        raise ValueError("a cost has either points or terms, but this row fills both")
    numbers = range(1, (len(given) + 1) // 2 + 1)
    pairs = [[point_field(number, axis) for axis in ("mw", "cost")] for number in numbers]
    if missing := [name for pair in pairs for name in pair if name not in given]:
        raise ValueError(f"is part of a piecewise cost, which also needs {missing[0]}")
    return {"points": [[given[name] for name in pair] for pair in pairs]}


def as_series(
    lines: dict[SeriesKey, Timeline], horizon: Horizon, spans: Iterable[Item] = ()
) -> list[tuple[Item, Place]]:
    """Each span whose cells are all filled makes a series. The rest are cut at the gaps."""
    left = {key: set(line.by_period) for key, line in lines.items()}
    found = []
    for span in spans:
        try:
            cut = parse(SeriesSpan, span)
        except InvalidCase:
            continue
        key = SeriesKey(
            cut.kind, cut.market if cut.kind in GRID_TABLES else None, cut.element, cut.field
        )
        first = horizon.period_at(cut.start or horizon.start)
        periods = range(first, first + cut.periods)
        fits = cut.start in (None, horizon.period_start(first)) and cut.end in (
            None,
            horizon.period_start(periods.stop),
        )
        if fits and left.get(key, set()).issuperset(periods):
            left[key].difference_update(periods)
            own = {name: value for name, value in span.items() if name != "periods"}
            found.append(lines[key].series(own, periods))
    return found + [
        lines[key].series(span_of(key, periods, horizon), periods)
        for key in lines
        for periods in runs(left[key])
    ]


def columns_of(series: Iterable[Series], horizon: Horizon) -> dict[SeriesKey, dict[int, Any]]:
    """The cells of each column, by period."""
    columns: dict[SeriesKey, dict[int, Any]] = defaultdict(dict)
    for one in series:
        key = one.key
        for period, value in zip(one.periods(horizon), one.values, strict=True):
            if isinstance(value, Cost):
                for name, number in _cost_cells(value):
                    columns[key._replace(field=name)][period] = number
            else:
                columns[key][period] = value
    return columns


def _cost_cells(cost: Cost) -> Iterator[tuple[str, float]]:
    for number, (mw, total) in enumerate(cost.points or (), start=1):
        yield point_field(number, "mw"), mw
        yield point_field(number, "cost"), total
    if not cost.points:
        yield from zip(COST_TERMS, (cost.quadratic, cost.linear, cost.fixed), strict=True)


def spans_to_keep(series: Iterable[Series], horizon: Horizon) -> list[Item]:
    """How the series are cut and ordered; nothing if their columns alone tell that."""
    spans, periods_of = [], defaultdict[SeriesKey, list[int]](list)
    for one in series:
        span = one.model_dump(mode="json", exclude={"values"})
        spans.append(span | {"periods": len(one.values)})
        periods_of[one.key] += one.periods(horizon)
    implied = [
        span_of(key, run, horizon) | {"periods": len(run)}
        for key, periods in periods_of.items()
        for run in runs(periods)
    ]
    # Whole costs share a column with linear ones, which can change their order.
    return [] if spans == implied and all(key.field != "cost" for key in periods_of) else spans


def without(
    series: Iterable[Series], lines: dict[SeriesKey, Timeline], horizon: Horizon
) -> list[Series]:
    """What is left of the series in the periods for which the timelines give no value."""
    kept = []
    for one in series:
        is_cost = one.field in ("cost", "cost_linear")
        keys = (
            [one.key._replace(field=name) for name in ("cost", "cost_linear")]
            if is_cost
            else [one.key]
        )
        given = [lines[key].by_period for key in keys if key in lines]
        own = one.periods(horizon)
        for part in (
            runs(p for p in own if not any(p in values for values in given)) if given else [own]
        ):
            values = one.values[part.start - own.start : part.stop - own.start]
            change = {"start": horizon.period_start(part.start), "end": None, "values": values}
            kept.append(one if part == own else one.model_copy(update=change))
    return kept
