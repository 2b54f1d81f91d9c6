"""A case cut to some of its periods."""

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from ..errors import InvalidCase, Problem
from .fields import Document, Time
from .horizon import Horizon
from .series import CASE_TABLES, PROFILES, Series

if TYPE_CHECKING:
    from .case import Case, Transaction

D = TypeVar("D", bound=Document)

_TIME: TypeAdapter[datetime | None] = TypeAdapter(Time | None)


def window_periods(
    horizon: Horizon, start: datetime | str | None, end: datetime | str | None
) -> range:
    """The periods between two boundaries, or `InvalidCase` at `start` or `end`."""
    times, problems = [], []
    for key, given in (("start", start), ("end", end)):
        try:
            times.append(_TIME.validate_python(given))
        except ValidationError:
            message = f'must be a time with its UTC offset, such as "2027-01-04T00:00:00Z": {given}'
            problems.append(Problem((key,), message))
    if problems := problems or list(horizon.span_problems(times[0], times[1], ())):
        raise InvalidCase(problems)
    return horizon.span(*times)


def cut(case: "Case", periods: range) -> "Case":
    horizon = case.horizon
    if len(periods) == horizon.periods:
        return case
    parts: dict[str, Any] = {
        table: tuple(_cut_profiles(one, PROFILES[kind], periods) for one in getattr(case, table))
        for kind, table in CASE_TABLES.items()
    }
    parts["horizon"] = shorter = horizon.part(periods)
    parts["series"] = tuple(cut_series(case.series, horizon, periods))
    parts["outages"] = tuple(outage for outage in case.outages if outage.periods(shorter))
    parts["transactions"] = tuple(_cut_transactions(case, periods))
    for table in ("reservations", "positions", "takings"):
        parts[table] = tuple(
            one.model_copy(update={"period": one.period - periods.start})
            for one in getattr(case, table)
            if one.period in periods
        )
    return case.model_copy(update=parts)


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def _cut_profiles(element: D, fields: tuple[str, ...], periods: range) -> D:
    profiles = {field: getattr(element, field) for field in fields}
    lists = {f: p[periods.start : periods.stop] for f, p in profiles.items() if type(p) is tuple}
    return element.model_copy(update=lists) if lists else element


def cut_series(series: tuple[Series, ...], horizon: Horizon, periods: range) -> Iterator[Series]:
    for one in series:
        own = one.periods(horizon)
        if kept := overlap(own, periods):
            values = one.values[kept.start - own.start : kept.stop - own.start]
            start = horizon.period_start(kept.start)
            yield one.model_copy(update={"start": start, "end": None, "values": values})


def _cut_transactions(case: "Case", periods: range) -> Iterator["Transaction"]:
    horizon = case.horizon
    for transaction, name in zip(case.transactions, case.transaction_ids(), strict=True):
        own, whole_mw = horizon.span(transaction.start, transaction.end), transaction.mw_in(horizon)
        kept = overlap(own, periods)
        kept_mw = whole_mw[kept.start - own.start :][: len(kept)]
        if not kept_mw.any():
            continue
        start, end = map(horizon.period_start, (kept.start, kept.stop))
        update: dict[str, Any] = {"id": name, "start": start, "end": end}
        if transaction.profile_mw is not None:
            update |= {"profile_mw": tuple(kept_mw.tolist()), "mw": float(kept_mw.max())}
        if transaction.max_cost is not None:
            update["max_cost"] = transaction.max_cost * float(kept_mw.sum() / whole_mw.sum())
        yield transaction.model_copy(update=update)
