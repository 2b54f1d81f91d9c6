"""What makes series, outages and contingencies agree with their case."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import Path, Problem, suggest
from .case import Case, Contingency
from .grid import Cost
from .horizon import time_text
from .rules import cost_problems, duplicate_ids, unknown
from .series import GRID_TABLES, LIMITS, SERIES_FIELDS, Outage, Series, SeriesKey, element_text
from .timeline import elements_of, values_of
from .window import overlap

_NON_NEGATIVE = {
    "load_factor",
    "loss_price",
    "demand_mw",
    "capacity_mw",
    "reverse_capacity_mw",
    "limit_mw",
    "emergency_limit_mw",
}


def series_problems(case: Case) -> Iterator[Problem]:
    """Of each series alone."""
    for position, series in enumerate(case.series):
        path = ("series", position)
        if series.kind is None or series.field is None:
            continue
        yield from _element_problems(case, series, path)
        if series.field not in (fields := SERIES_FIELDS[series.kind]):
            hint = suggest(series.field, fields) or f"; its fields are: {', '.join(fields)}"
            message = f'a {series.kind} has no series of "{series.field}"{hint}'
            yield Problem((*path, "field"), message)
        elif isinstance(series.values, tuple) and case.horizon.is_usable:
            yield from _time_problems(case, series, path)
            yield from _value_problems(case, series, (*path, "values"))


def outage_problems(case: Case) -> Iterator[Problem]:
    yield from duplicate_ids(case.outages, ("outages",))
    for position, outage in enumerate(case.outages):
        path, horizon = ("outages", position), case.horizon
        yield from _element_problems(case, outage, path)
        if outage.start and outage.end and outage.end <= outage.start:
            yield Problem((*path, "end"), "must be later than the start")
        elif horizon.is_usable and not outage.periods(horizon):
            key = "start" if outage.start and outage.start >= horizon.end else "end"
            message = f"{time_text(getattr(outage, key))} leaves the outage outside {horizon.text}"
            yield Problem((*path, key), message)


def contingency_problems(case: Case) -> Iterator[Problem]:
    if case.contingencies is not None and case.security == "none":
        yield Problem(("contingencies",), 'have no effect unless security is "n-1"')
    for position, lost in enumerate(case.contingencies or ()):
        path = ("contingencies", position)
        yield from _element_problems(case, lost, path)
        tie = elements_of(case, "tie_line").get(lost.element) if lost.kind == "tie_line" else None
        if tie is not None and not tie.is_ac:
            yield Problem((*path, "element"), f'"{tie.id}" has no x_pu; only AC lines are studied')


def _element_problems(
    case: Case, item: Series | Outage | Contingency, path: Path
) -> Iterator[Problem]:
    if item.kind is None or item.element is None:
        return
    noun, markets = item.kind.replace("_", " "), elements_of(case, "market")
    known, where = elements_of(case, item.kind, item.market), ""
    if item.kind in GRID_TABLES:
        if item.market is None:
            yield Problem((*path, "market"), f"is required for a {noun}")
            return
        if item.market not in markets:
            yield unknown("market", item.market, markets, (*path, "market"))
            return
        where = f' in the grid of market "{item.market}"'
    if (element := known.get(item.element)) is None:
        problem = unknown(noun, item.element, known, (*path, "element"), where)
        start = None if isinstance(item, Contingency) else item.start or case.horizon.start
        yield Problem(
            problem.path, problem.message + (f" (from {time_text(start)})" if start else "")
        )
    elif item.kind == "tie_line" and item.market is not None:
        yield Problem((*path, "market"), "must be left out for a tie line")
    elif not where and item.market not in (None, getattr(element, "market", element.id)):
        yield Problem((*path, "market"), f'{noun} "{item.element}" is not in this market')


def _time_problems(case: Case, series: Series, path: Path) -> Iterator[Problem]:
    horizon = case.horizon
    if series.start is not None and (fault := horizon.boundary_fault(series.start)):
        yield Problem((*path, "start"), f"the {series.key} cannot start then: {fault}")
        return
    periods = series.periods(horizon)
    if periods.stop > horizon.periods:
        yield Problem(
            (*path, "values", horizon.periods - periods.start),
            f"the {series.key} has a value for {time_text(horizon.end)}, which is outside "
            f"{horizon.text}; {horizon.periods - periods.start} of its {len(periods)} values fit",
        )
    elif series.end is not None and series.end != (end := horizon.period_start(periods.stop)):
        yield Problem((*path, "end"), f"the {len(periods)} values end at {time_text(end)}")


def _value_problems(case: Case, series: Series, path: Path) -> Iterator[Problem]:
    def at(position: int, message: str, steps: Path = ()) -> Problem:
        period = series.periods(case.horizon).start + position
        return Problem((*path, position, *steps), f"{message} ({_when(case, series.key, period)})")

    values: tuple[Any, ...] = series.values
    if (series.field == "cost") != isinstance(values[0], Cost):
        form = 'a cost such as {"linear": 30}' if series.field == "cost" else "a number"
        yield at(0, f"must be {form}")
    elif series.field == "cost":
        for position, cost in enumerate(values):
            yield from (at(position, p.message, p.path) for p in cost_problems(cost, ()))
    else:
        numbers = np.array(values, dtype=float)
        if (series.kind, series.field) not in LIMITS:
            for position in np.flatnonzero(np.isnan(numbers))[:1].tolist():
                yield at(position, "must be a number; to leave a gap, give two series")
        if series.field in _NON_NEGATIVE:
            for position in np.flatnonzero(numbers < 0)[:1].tolist():
                yield at(position, f"must not be negative, but is {numbers[position]:g}")


def _when(case: Case, key: SeriesKey, period: int) -> str:
    return f"{key} at {case.horizon.period_text(period)}"


def clash_problems(case: Case) -> Iterator[Problem]:
    """Between series, and with their elements' own values. The case is otherwise valid."""
    spans: dict[SeriesKey, list[tuple[range, int]]] = defaultdict(list)
    for position, series in enumerate(case.series):
        # Both set the cost, so they must not meet either.
        key = series.key._replace(field="cost") if series.field == "cost_linear" else series.key
        spans[key].append((series.periods(case.horizon), position))
        element = elements_of(case, series.kind, series.market)[series.element]
        if series.field == "cost_linear" and element.cost and element.cost.points:
            advice = '; give a series of "cost" instead' * (series.kind == "generator")
            message = f"{element_text(*key[:3])} has a piecewise cost with no linear term{advice}"
            yield Problem(("series", position, "field"), message)
    overlaps = [problem for key in spans for problem in _overlaps(case, key, spans[key])]
    yield from overlaps
    bounded = {key[:3] for key in spans if key.field in ("min_mw", "max_mw")}
    for element_key in () if overlaps else sorted(bounded):
        yield from _crossed_limits(case, *element_key, spans)


def _overlaps(case: Case, key: SeriesKey, spans: list[tuple[range, int]]) -> Iterator[Problem]:
    for (a, first), (b, second) in pairwise(sorted(spans, key=lambda span: span[0].start)):
        if both := overlap(a, b):
            start, end = map(case.horizon.period_text, (both.start, both.stop))
            yield Problem(
                ("series", max(first, second)),
                f"overlaps series {min(first, second)}: both give the {key} from {start} to {end}",
            )


def _crossed_limits(
    case: Case,
    kind: str,
    market: str | None,
    name: str,
    spans: dict[SeriesKey, list[tuple[range, int]]],
) -> Iterator[Problem]:
    keys = [SeriesKey(kind, market, name, field) for field in ("min_mw", "max_mw")]
    low_mw, high_mw = (values_of(case, key) for key in keys)
    element = elements_of(case, kind, market)[name]
    gains = (low_mw < 0) & bool(getattr(element, "loss_factor", 0))
    crossed = (low_mw > high_mw) & element.in_service
    for period in np.flatnonzero(crossed | gains)[:1].tolist():
        span, position = next(s for key in keys for s in spans.get(key, ()) if period in s[0])
        more = int(crossed.sum()) - 1
        fault = (
            f"is {low_mw[period]:g}, above its max_mw ({high_mw[period]:g})"
            + f", as in {more} more period{'s' * (more > 1)}" * (more > 0)
            if crossed[period]
            else "is negative, and a reverse flow would gain its loss_factor"
        )
        path = ("series", position, "values", period - span.start)
        yield Problem(path, f"the {_when(case, keys[0], period)} {fault}")
