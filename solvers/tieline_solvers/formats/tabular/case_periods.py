"""Puts a whole case's tables of profiles and series into its document."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ...model import Case, Horizon, Reservation, Transaction
from ...model.horizon import time_text
from ...model.listing import list_names
from ...model.period_lists import runs
from ...model.series import CASE_TABLES, GRID_TABLES, SeriesKey
from .headings import Owner, column_heading, profile_fields
from .layout import IN_PROFILES, SHAPE
from .profiles import Profile, check_as_lists
from .series import as_series, timelines
from .table import Findings

Item = dict[str, Any]


def _transaction_ids(document: Item) -> list[str]:
    """The names by which a checked case will know them."""
    parts: Item = {
        "transactions": [Transaction.model_construct(**row) for row in document["transactions"]],
        "reservations": [Reservation.model_construct(**row) for row in document["reservations"]],
    }
    return Case.model_construct(**parts).transaction_ids()


def owners_in(document: Item, kind: str) -> Iterator[Owner]:
    if kind == "transaction":
        yield from ((None, name) for name in _transaction_ids(document))
    elif kind in CASE_TABLES:
        yield from ((None, item["id"]) for item in document[CASE_TABLES[kind]])
    else:
        for market in document["markets"]:
            items = document["grids"].get(market.get("grid"), {}).get(GRID_TABLES[kind], ())
            yield from ((market["id"], item["id"]) for item in items)


def add_profiles(
    document: Item, profiles: list[Profile], horizon: Horizon, found: Findings
) -> None:
    check_as_lists(profiles, horizon, found)
    positions = {
        kind: {item["id"]: at for at, item in enumerate(document[part])}
        for kind, part in CASE_TABLES.items()
    }
    for profile in profiles:
        kind, _, name, field = profile.key
        part, at = CASE_TABLES[kind], positions[kind][name]
        if document[part][at].get(field, IN_PROFILES) != IN_PROFILES:
            cell = found.origins[part, at]((field,))
            found.fault(profile.place(()), f'already has a value; write "{IN_PROFILES}" in {cell}')
        document[part][at][field] = profile.values()
        found.origins[part, at, field] = profile.place
    for kind, part in CASE_TABLES.items():
        for at, owner in enumerate(document[part]):
            for field in profile_fields(kind):
                if owner.get(field) == IN_PROFILES:
                    heading = column_heading(SeriesKey(kind, None, owner["id"], field))
                    message = f'the table "profiles" has no values for "{heading}"'
                    found.fault(found.origins[part, at]((field,)), message)


def add_series(
    document: Item, columns: list[Profile], spans: list[Item], horizon: Horizon, found: Findings
) -> None:
    """The columns of transactions become their shapes."""
    lines = timelines(columns, found)
    names = _transaction_ids(document)
    for at, (name, request) in enumerate(zip(names, document["transactions"], strict=True)):
        key = SeriesKey("transaction", None, name, SHAPE)
        if (line := lines.pop(key, None)) and line.by_period:
            _add_shape(request, at, line.column, horizon, found)
        elif request.get(SHAPE) == IN_PROFILES:
            message = f'the table "series" has no values for "{column_heading(key)}"'
            found.fault(found.origins["transactions", at]((SHAPE,)), message)
    document["series"] = []
    for at, (series, place) in enumerate(as_series(lines, horizon, spans)):
        document["series"].append(series)
        found.origins["series", at] = place
    warn_of_gaps(columns, horizon, found)


def _add_shape(request: Item, at: int, column: Profile, horizon: Horizon, found: Findings) -> None:
    if request.get(SHAPE, IN_PROFILES) != IN_PROFILES:
        found.fault(column.place(()), f"is also given in {found.origins['transactions', at](())}")
    periods = range(min(column.by_period), max(column.by_period) + 1)
    column.report_gap(periods, horizon, "write 0 for a period with no delivery")
    for key, period, default in (
        ("start", periods.start, 0),
        ("end", periods.stop, horizon.periods),
    ):
        time = horizon.period_start(period)
        if key in request and datetime.fromisoformat(request[key]) != time:
            message = f"the values in {column.place(())} {key} at {time_text(time)}"
            found.fault(found.origins["transactions", at]((key,)), message)
        elif period != default:
            request[key] = time_text(time)
    request[SHAPE] = column.values()
    found.origins["transactions", at, SHAPE] = lambda path: column.place(
        tuple(periods.start + step for step in path[:1] if isinstance(step, int))
    )


def warn_of_gaps(columns: list[Profile], horizon: Horizon, found: Findings) -> None:
    """Hourly rows for a case of quarter-hours would otherwise pass unnoticed."""
    if empty := [column.table.names[column.column] for column in columns if not column.by_period]:
        found.warnings.append(f"These columns of series hold no values: {list_names(empty)}.")
    for column in columns:
        if len(stretches := list(runs(column.rows))) > 1:
            found.warnings.append(
                f"{column.table.sheet.place} skips periods, the first at "
                f"{horizon.period_text(stretches[0].stop)}. A row stands for one period of "
                f"{horizon.period_minutes} minutes, and the others keep their values."
            )
            return
