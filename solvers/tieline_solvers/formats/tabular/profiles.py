"""Tables of values per period, which hold profiles and series.

A wide table has a column for each element and field. A long one has a column that names the
element, and a column per field.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ...errors import Path
from ...model import Horizon
from ...model.horizon import time_text
from ...model.series import LIMITS, SeriesKey
from ..options import ReadingOptions
from .cells import is_missing, read_text
from .clock import Clock
from .column_units import column_unit
from .downloads import as_rows
from .headings import KINDS, Owners, names_a_field, profile_fields
from .layout import NO_LIMIT_WORDS
from .profile_header import Header
from .resampling import Resampler, Share
from .sheets import Row, Sheet
from .table import Findings, Table, key_of
from .time_columns import time_role
from .units import Unit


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
    return names_a_field(name) or key_of(name) in KINDS or bool(time_role(name))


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
    table = Table(as_rows(sheet, knows), knows, options, found)
    if not table.rows:
        return []
    header = Header(table, owners)
    header.check()
    table.number_columns = list(header.keys)
    units = {at: column_unit(table, at, key.field, timed=True) for at, key in header.keys.items()}
    found.stop_if_faulty()
    clock = Clock(table, horizon, header.times)
    resampler, profiles = Resampler(table, horizon, clock), []
    for members, rows in _groups(header):
        periods = resampler.shares(clock.slots(rows))
        for profile in members:
            _fill(profile, periods, units[profile.column])
        profiles += members
    clock.warn_of_zone()
    found.stop_if_faulty()
    resampler.report()
    return [profile for profile in profiles if profile.by_period or header.kind is None]


def _groups(header: Header) -> list[tuple[list[Profile], list[Row]]]:
    """The profiles that share rows, with those rows."""
    table = header.table
    if header.kind is None:
        every = [Profile(key, table, at) for at, key in header.keys.items()]
        if not table.sheet.is_sparse:
            return [(every, table.rows)]
        return [([one], [r for r in table.rows if r[1][one.column] != ""]) for one in every]
    owner, market = header.roles["element"], header.roles.get("market")
    rows = defaultdict(list)
    for number, cells in table.rows:
        try:
            home = None if market is None else read_text(cells[market]) or None
            element = header.owners.named(header.kind, home, read_text(cells[owner]))
        except ValueError as error:
            table.found.fault(table.place(number, owner), str(error))
        else:
            rows[element].append((number, cells))
    fields = [(at, key.field) for at, key in header.keys.items()]
    return [
        ([Profile(SeriesKey(header.kind, *element, name), table, at) for at, name in fields], own)
        for element, own in rows.items()
    ]


def _fill(profile: Profile, periods: dict[int, list[Share]], unit: Unit | None) -> None:
    table, column, marked = profile.table, profile.column, []
    for period, shares in periods.items():
        profile.rows[period] = row = shares[0].number
        try:
            values = []
            for share in shares:
                row = share.number
                if not is_missing(cell := share.cells[column]):
                    values.append(_value(profile, cell, unit, share.row_hours))
                elif cell:
                    marked.append(row)
            if len(values) == len(shares):
                profile.by_period[period] = _mean(values, shares)
            elif values:
                row = next(share.number for share in shares if is_missing(share.cells[column]))
                raise ValueError("has no value, so its period cannot be averaged")
        except ValueError as error:
            table.found.fault(table.place(row, column), str(error))
    if marked:
        table.found.warnings.append(
            f"{table.place(marked[0], column)} is marked as having no value "
            f"({len(set(marked)):,} such cells in all). These were taken as empty."
        )


def _value(profile: Profile, cell: Any, unit: Unit | None, hours: float) -> float | None:
    is_word = isinstance(cell, str) and cell.lower() in NO_LIMIT_WORDS
    if is_word and (profile.key.kind, profile.key.field) in LIMITS:
        return None
    number = profile.table.numbers.read(cell)
    if unit is None:
        return number
    return unit.scaled(number) / (hours if unit.quantity == "energy" else 1)


def _mean(values: list[float | None], shares: list[Share]) -> float | None:
    if len(set(values)) == 1:
        return values[0]
    numbers = [value for value in values if value is not None]
    if len(numbers) < len(values):
        raise ValueError("its period has a limit for only part of the time")
    weighted = zip(numbers, shares, strict=True)
    return sum(number * share.seconds for number, share in weighted) / sum(
        share.seconds for share in shares
    )
