"""Brings other layouts of a time series to one row for each time, under a named column."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

from ..limits import MAX_ROWS, refuse
from .cells import is_missing
from .hour_numbers import hour_number
from .sheets import Known, Row, Sheet, column_letter
from .time_columns import time_role
from .times import clock_text, is_time, time_of_day

MATRIX_VALUES = "values"
_FEWEST_HOURS = 23


def as_rows(sheet: Sheet, known: Known) -> Sheet:
    """The sheet itself, if it needs no change."""
    if not sheet.rows or sheet.origins:
        return sheet
    at = sheet.header_position(known)
    (number, header), body = sheet.rows[at], sheet.rows[at + 1 :]
    # pandas leaves the heading of an index with no name empty.
    if body and header[0] == "" and is_time(body[0][1][0]):
        named = any(time_role(str(cell)) == "start" for cell in header)
        header = ["date" if named else "time", *header[1:]]
        sheet = replace(sheet, rows=[*sheet.rows[:at], (number, header), *body], header_at=at)
    across = [position for position, cell in enumerate(header) if _is_time_of_day(cell)]
    if len(across) < _FEWEST_HOURS or not any(time_role(str(cell)) for cell in header):
        return sheet
    return _from_matrix(sheet, at, across)


def _is_time_of_day(cell: Any) -> bool:
    start = str(clock_text(cell)).replace("\u2013", "-").partition("-")[0].strip()
    return hour_number(clock_text(cell)) is not None or time_of_day(start) is not None


def _from_matrix(sheet: Sheet, at: int, across: list[int]) -> Sheet:
    """A row for each day and a column for each hour. An empty cell gives no row."""
    header_row, header = sheet.rows[at]
    labels = {position: str(clock_text(header[position])) for position in across}
    if time_of_day(labels[across[-1]]) == timedelta():
        labels[across[-1]] = "24:00"
    kept = [position for position in range(len(header)) if position not in labels]
    numbers = [hour_number(label) for label in labels.values()]
    within_day = "time" if None in numbers else "hour" if 0 in numbers else "hour ending"
    names = ["date" if time_role(str(header[p])) == "start" else header[p] for p in kept]
    rows: list[Row] = [*sheet.rows[:at], (header_row, [*names, within_day, MATRIX_VALUES])]
    origins = {}
    for number, cells in sheet.rows[at + 1 :]:
        if any(cell != "" for cell in cells[len(header) :]):
            refuse(f"{sheet.place}, row {number}", "has more cells than the header")
        if len(rows) > MAX_ROWS:
            refuse(sheet.place, f"has more than the limit of {MAX_ROWS:,} values")
        if cells == header:
            continue
        cells = cells + [""] * (len(header) - len(cells))
        for position, label in labels.items():
            if not is_missing(cells[position]):
                made = header_row + len(rows)
                origins[made] = f"row {number}, column {column_letter(position)} ({label})"
                rows.append((made, [*(cells[p] for p in kept), label, cells[position]]))
    units = {unit: row for p in across for unit, row in sheet.units.get(p, {}).items()}
    return replace(sheet, rows=rows, header_at=at, origins=origins, units={len(kept) + 1: units})
