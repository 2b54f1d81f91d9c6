"""Tables of values per period, which hold profiles and series.

A wide table has a column for each element and field. A long one has a column that names the
element, and a column per field.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from ...errors import Path
from ...model import Horizon
from ...model.horizon import time_text
from ...model.series import GRID_TABLES, LIMITS, SeriesKey
from ..options import ReadingOptions
from .cells import read_text
from .clock import Clock
from .headings import FIELDS, KINDS, Owners, field_named, names_a_field, profile_fields
from .layout import NO_LIMIT_WORDS
from .sheets import Sheet
from .table import Findings, Table, key_of

TIME_KEYS = ("time", "timestamp", "datetime", "date", "start")


@dataclass
class Profile:
    """The filled cells of one element and field. None stands for no limit."""

    key: SeriesKey
    table: Table
    column: int
    by_period: dict[int, float | None] = field(default_factory=dict)
    rows: dict[int, int] = field(default_factory=dict)
    """By period, also for the cells that are empty."""

    def values(self) -> list[float | None]:
        return [self.by_period[period] for period in sorted(self.by_period)]

    def place(self, path: Path) -> str:
        """The cell of the period that starts the path, or else the heading."""
        row = self.rows.get(path[0]) if path and isinstance(path[0], int) else None
        return self.table.place(row or self.table.header_row, self.column)

    def fits_a_list(self, horizon: Horizon) -> bool:
        """Whether its element can hold it as a profile of its own."""
        is_whole = len(self.by_period) == horizon.periods and None not in self.by_period.values()
        return is_whole and self.key.field in profile_fields(self.key.kind)

    def report_gap(self, periods: range, horizon: Horizon, advice: str) -> None:
        """A fault for the first of these periods that has no value."""
        if (gap := next((p for p in periods if p not in self.by_period), None)) is None:
            return
        fault = (
            f'"{self.key.element}" has values for {len(self.by_period)} of the {horizon.periods} '
            f"periods; the first missing is {gap}, {time_text(horizon.period_start(gap))}"
        )
        told = "is empty" if gap in self.rows else fault
        self.table.found.fault(self.place((gap,)), f"{told}; {advice}")


def knows(name: str) -> bool:
    return names_a_field(name) or key_of(name) in ("period", *TIME_KEYS, *KINDS)


def check_as_lists(profiles: list[Profile], horizon: Horizon, found: Findings) -> None:
    """Raises unless each can be its element's own profile."""
    advice = 'that takes a table of "series"'
    for profile in profiles:
        unlimited = [period for period, value in profile.by_period.items() if value is None]
        if profile.key.field not in profile_fields(profile.key.kind):
            found.fault(profile.place(()), f"is not a profile; {advice}")
        elif unlimited:
            found.fault(profile.place((unlimited[0],)), f"lifts the limit; {advice}")
        else:
            profile.report_gap(range(horizon.periods), horizon, f"to leave periods out, {advice}")
    found.stop_if_faulty()


def read_profiles(
    sheet: Sheet, horizon: Horizon, owners: Owners, options: ReadingOptions, found: Findings
) -> list[Profile]:
    """In the order of their columns, or in a long table of their rows. Raises for any fault."""
    table = Table(sheet, knows, options, found)
    if not table.rows:
        return []
    keys = {position: key_of(name) for position, name in table.names.items()}
    has_grid_element = any(KINDS.get(key) in GRID_TABLES for key in keys.values())
    markets = ("market",) if has_grid_element else ()
    roles = [
        [position for position, key in keys.items() if key in names]
        for names in (("period",), TIME_KEYS, KINDS.keys() - markets, markets)
    ]
    for position in (extra for positions in roles for extra in positions[1:]):
        table.header_fault(position, "another column already does this job")
    period, time, owner, market = (positions[0] if positions else None for positions in roles)
    if period is None and time is None:
        table.header_fault(None, 'needs a column "time", or "period" counted from 0')
    table.time_columns = roles[1]
    table.number_columns = [at for at in keys if at not in (period, time, owner, market)]
    if not table.number_columns:
        table.header_fault(None, 'needs a column of values, such as "plant-a.capacity_mw"')
    profiles: dict[SeriesKey, Profile] = {}
    if owner is None:
        targets = _wide(table, owners, profiles)
    else:
        targets = _long(table, owners, owner, market, profiles)
    found.stop_if_faulty()
    clock = Clock(table, horizon, period, time)
    for number, cells in table.rows:
        element, in_row = targets(number, cells)
        if in_row and (at := clock.period(number, cells, element)) is not None:
            for profile in in_row:
                _read_cell(profile, at, number, cells[profile.column])
    table.warn_of_zone(clock.zone)
    found.stop_if_faulty()
    return [profile for profile in profiles.values() if profile.by_period or owner is None]


def _read_cell(profile: Profile, period: int, row: int, cell: Any) -> None:
    profile.rows[period] = row
    if cell == "":
        return
    is_word = isinstance(cell, str) and cell.lower() in NO_LIMIT_WORDS
    try:
        if is_word and (profile.key.kind, profile.key.field) in LIMITS:
            profile.by_period[period] = None
        else:
            profile.by_period[period] = profile.table.numbers.read(cell)
    except ValueError as error:
        profile.table.found.fault(profile.place((period,)), str(error))


# From a row to the element that it names, if any, and the profiles that it adds to.
_Targets = Callable[[int, list[Any]], tuple[Hashable, list[Profile]]]


def _wide(table: Table, owners: Owners, profiles: dict[SeriesKey, Profile]) -> _Targets:
    for position in table.number_columns:
        try:
            key = owners.of_heading(read_text(table.names[position]))
        except ValueError as error:
            table.header_fault(position, str(error))
            continue
        if profiles.setdefault(key, Profile(key, table, position)).column != position:
            table.header_fault(position, "this profile is given twice")
    every = list(profiles.values())
    return lambda _, __: (None, every)


def _long(
    table: Table, owners: Owners, owner: int, market: int | None, profiles: dict[SeriesKey, Profile]
) -> _Targets:
    kind = KINDS[key_of(table.names[owner])]
    fields: dict[int, str] = {}
    for position in table.number_columns:
        name = field_named(kind, table.names[position])
        if name is None or name in fields.values():
            names = ", ".join(FIELDS[kind])
            table.header_fault(position, f"each further column must be another one of {names}")
        else:
            fields[position] = name

    def of_row(number: int, cells: list[Any]) -> tuple[Hashable, list[Profile]]:
        try:
            home = None if market is None else read_text(cells[market]) or None
            element = owners.named(kind, home, read_text(cells[owner]))
        except ValueError as error:
            table.found.fault(table.place(number, owner), str(error))
            return None, []
        keys = {position: SeriesKey(kind, *element, name) for position, name in fields.items()}
        return element, [
            profiles.setdefault(key, Profile(key, table, at)) for at, key in keys.items()
        ]

    return of_row
