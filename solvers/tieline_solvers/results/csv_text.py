"""The tables of a stored result as CSV, piece by piece."""

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic_core import to_json

from ..formats import write_csv
from ..model import Horizon
from .stored import StoredResult
from .tabulation import Label, blocks_of, wide_cells

# A wide table is gathered for as many periods at a time as make this many cells.
_CELLS_AT_ONCE = 1_000_000
_ROWS_AT_ONCE = 20


def csv_columns(result: StoredResult, table: str) -> list[str]:
    return _header(result, table, result.wide_labels(table))


def _header(result: StoredResult, table: str, labels: Sequence[Label] | None) -> list[str]:
    layout = result.tables[table]
    names = [c.name for c in layout.columns] if labels is None else list(map("/".join, labels))
    return ["time"] * layout.is_timed + names


def csv_text(
    result: StoredResult, table: str, horizon: Horizon, periods: range | None = None
) -> Iterator[bytes]:
    """The table that `frames()` has under this name. `horizon` is the one that was solved."""
    labels, first = result.wide_labels(table), result.first_period
    zone = ZoneInfo(horizon.time_zone)
    every = range(first, first + horizon.periods)
    times = {
        period: horizon.period_start(period - first).astimezone(zone).isoformat()
        for period in periods or every
    }
    yield write_csv([_header(result, table, labels)])
    if labels is None:
        runs = _long_rows(
            result.within(periods) if periods and periods != every else result, table, times
        )
    else:
        runs = _wide_rows(result, table, labels, times)
    for rows in runs:
        yield write_csv(rows).removeprefix(BOM_UTF8)


def _long_rows(result: StoredResult, table: str, times: dict[int, str]) -> Iterator[Iterable[Any]]:
    layout = result.tables[table]
    for block in blocks_of(result.outline, layout, result.first_period):
        columns = [
            cells if column.shape.type else list(map(_flat, cells))
            for column in layout.columns
            for cells in [block.column(column.name).tolist()]
        ]
        if layout.is_timed:
            columns.insert(0, list(map(times.get, columns[0])))
        yield zip(*columns, strict=True)


def _wide_rows(
    result: StoredResult, table: str, labels: Sequence[Label], times: dict[int, str]
) -> Iterator[Iterable[Any]]:
    periods, step = range(min(times), max(times) + 1), max(_CELLS_AT_ONCE // (len(labels) + 1), 1)
    for start in range(0, len(periods), step):
        window = periods[start : start + step]
        cells = wide_cells(result.within(window).outline, result.tables[table], labels, window)
        for at in range(0, len(window), _ROWS_AT_ONCE):
            some = cells[at : at + _ROWS_AT_ONCE]
            if some.dtype == object:
                rows = [list(map(_flat, row)) for row in some.tolist()]
            else:
                rows = np.where(np.isnan(some), np.array(None), some).tolist()
            yield ([times[period], *row] for period, row in zip(window[at:], rows, strict=False))


def _flat(value: Any) -> Any:
    return to_json(value).decode() if isinstance(value, list | dict) else value
