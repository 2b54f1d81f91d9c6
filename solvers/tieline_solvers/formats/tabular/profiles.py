"""Tables of values per period.

A wide table has a column per profile, headed `ID.FIELD` or `KIND:ID.FIELD`. A long one has a
column that names the market, tie line or participant, and a column per field.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

from ...errors import Path, suggest
from ...model import Horizon
from ...model.horizon import time_text
from ..options import ReadingOptions
from .cells import read_text
from .layout import LAYOUTS
from .sheets import Sheet
from .table import Findings, Table, key_of

OWNERS = {"markets": "market", "tie_lines": "tie_line", "participants": "participant"}
_OWNER_KEYS = {key_of(kind): part for part, kind in OWNERS.items()}
TIME_KEYS = ("time", "timestamp", "datetime", "date", "start")

Ids = Mapping[str, list[str]]


@dataclass
class Profile:
    """`part` is the list of the case that holds its owner."""

    part: str
    id: str
    key: str
    table: Table
    column: int
    by_period: dict[int, float] = field(default_factory=dict)
    rows: dict[int, int] = field(default_factory=dict)

    def values(self) -> list[float]:
        return [self.by_period[period] for period in range(len(self.by_period))]

    def place(self, path: Path) -> str:
        row = self.rows.get(path[0]) if path and isinstance(path[0], int) else None
        return self.table.place(row or self.table.header_row, self.column)


@functools.cache
def profile_keys(part: str) -> dict[str, str]:
    columns = LAYOUTS[part].columns
    return {key: column.name for key, column in columns.items() if column.kind == "profile"}


def knows(name: str) -> bool:
    key = key_of(name)
    named = any(key.endswith(tuple(profile_keys(part))) for part in OWNERS)
    return named or key in ("period", *TIME_KEYS, *_OWNER_KEYS)


class _Owners:
    """Finds an id as it is written or, failing that, in another case or spacing."""

    def __init__(self, ids: Ids) -> None:
        self.ids = ids
        self._exact = {(part, name) for part in OWNERS for name in ids[part]}
        self._loose: dict[tuple[str, str], list[str]] = defaultdict(list)
        for part, name in sorted(self._exact):
            self._loose[part, key_of(name)].append(name)

    def __contains__(self, owner: tuple[str, str]) -> bool:
        return owner in self._exact

    def of_heading(self, heading: str) -> tuple[str, str, str]:
        candidates = list(_splits(heading))
        exact = [found for found in candidates if found[:2] in self._exact]
        explicit = [found for found in exact if heading == column_heading(*found)]
        loose = {
            (part, name, key)
            for part, written, key in candidates
            for name in self._loose.get((part, key_of(written)), ())
        }
        matches = explicit or exact or sorted(loose)
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(f'"{column_heading(*match)}"' for match in matches[:4])
            raise ValueError(f"fits more than one profile; write {choices}")
        if not candidates:
            raise ValueError('must name an id and a profile, such as "plant-a.capacity_mw"')
        part, name, key = candidates[-1]
        hint = suggest(name, self.ids[part][:200])
        raise ValueError(f'the case has nothing named "{name}" that takes a {key}{hint}')


def column_heading(part: str, name: str, key: str) -> str:
    return f"{OWNERS[part]}:{name}.{key}"


def _splits(heading: str) -> Iterator[tuple[str, str, str]]:
    for part, kind in OWNERS.items():
        for key in profile_keys(part).values():
            ending = r"[.: _]\s*" + r"[\W_]{0,3}".join(key.split("_")) + r"\)?\Z"
            if found := re.search(ending, heading[:300], re.IGNORECASE):
                name = heading[: found.start()]
                yield part, name, key
                prefix, colon, rest = name.partition(":")
                if colon and key_of(prefix) == key_of(kind):
                    yield part, rest, key


def read_profiles(
    sheet: Sheet, horizon: Horizon, ids: Ids, options: ReadingOptions, found: Findings
) -> list[Profile]:
    """Profiles with a value for each period of the horizon; raises for any fault so far."""
    table = Table(sheet, knows, options, found)
    if not table.rows:
        return []
    keys = {position: key_of(name) for position, name in table.names.items()}
    roles = [
        [position for position, key in keys.items() if key in names]
        for names in (("period",), TIME_KEYS, _OWNER_KEYS)
    ]
    for position in (extra for positions in roles for extra in positions[1:]):
        table.header_fault(position, "another column already does this job")
    period, time, owner = (positions[0] if positions else None for positions in roles)
    if period is None and time is None:
        table.header_fault(None, 'needs a column "time", or "period" counted from 0')
    table.time_columns = roles[1]
    table.number_columns = [at for at in keys if at not in (period, time, owner)]
    if not table.number_columns:
        table.header_fault(None, 'needs a column of values, such as "plant-a.capacity_mw"')
    profiles: dict[tuple[str, str, str], Profile] = {}
    targets = _targets(table, _Owners(ids), owner, profiles)
    found.stop_if_faulty()
    clock = _Clock(table, horizon, period, time)
    for number, cells in table.rows:
        at = clock.period(number, cells, None if owner is None else str(cells[owner]))
        if at is None:
            continue
        for profile in targets(number, cells):
            try:
                profile.by_period[at] = table.numbers.read(cells[profile.column])
                profile.rows[at] = number
            except ValueError as error:
                empty = cells[profile.column] == ""
                found.fault(
                    table.place(number, profile.column), "is empty" if empty else str(error)
                )
    table.warn_of_zone(clock.zone)
    found.stop_if_faulty()
    for profile in profiles.values():
        if len(profile.by_period) < horizon.periods:
            gap = next(p for p in range(horizon.periods) if p not in profile.by_period)
            found.fault(
                profile.place(()),
                f'"{profile.id}" has values for {len(profile.by_period)} of the {horizon.periods} '
                f"periods; the first missing is {gap}, {time_text(horizon.period_start(gap))}",
            )
    found.stop_if_faulty()
    return list(profiles.values())


def _targets(
    table: Table, owners: _Owners, owner: int | None, profiles: dict[tuple[str, str, str], Profile]
) -> Callable[[int, list[Any]], list[Profile]]:
    """Checks the header, and gives a function from a row to the profiles that it adds to."""
    if owner is None:
        for position in table.number_columns:
            try:
                target = owners.of_heading(read_text(table.names[position]))
            except ValueError as error:
                table.header_fault(position, str(error))
                continue
            if profiles.setdefault(target, Profile(*target, table, position)).column != position:
                table.header_fault(position, "this profile is given twice")
        every = list(profiles.values())
        return lambda _, __: every
    part = _OWNER_KEYS[key_of(table.names[owner])]
    keys: dict[int, str] = {}
    for position in table.number_columns:
        key = profile_keys(part).get(key_of(table.names[position]))
        if key is None or key in keys.values():
            names = ", ".join(profile_keys(part).values())
            table.header_fault(position, f"each further column must be another one of {names}")
        else:
            keys[position] = key

    def of_row(number: int, cells: list[Any]) -> list[Profile]:
        try:
            if (part, name := read_text(cells[owner])) not in owners:
                raise ValueError(f'unknown {OWNERS[part]} "{name[:100]}"')
        except ValueError as error:
            table.found.fault(table.place(number, owner), str(error))
            return []
        return [
            profiles.setdefault((part, name, key), Profile(part, name, key, table, position))
            for position, key in keys.items()
            if cells[position] != ""
        ]

    return of_row


class _Clock:
    """Tells the period of each row, and sees that no owner has one twice."""

    def __init__(self, table: Table, horizon: Horizon, period: int | None, time: int | None):
        self._table, self._horizon, self._period, self._time = table, horizon, period, time
        self.zone = ZoneInfo(horizon.time_zone)
        self._rows: dict[tuple[str | None, int], int] = {}

    def period(self, number: int, cells: list[Any], owner: str | None) -> int | None:
        table, column, period = self._table, self._period, -1
        try:
            if column is not None:
                period = table.numbers.whole(cells[column])
                if not 0 <= period < self._horizon.periods:
                    raise ValueError(
                        f"the case's periods run from 0 to {self._horizon.periods - 1}"
                    )
            if self._time is not None:
                column = self._time
                # Of the hour that comes twice when clocks go back, the earlier row is the first.
                timed = self._at(cells[column], repeated=False)
                if (owner, timed) in self._rows or period not in (-1, timed):
                    timed = self._at(cells[column], repeated=True)
                if period not in (-1, timed):
                    raise ValueError(f"is the start of period {timed}, not of period {period}")
                period = timed
            if (first := self._rows.setdefault((owner, period), number)) != number:
                raise ValueError(f"row {first} is already for this period")
        except ValueError as error:
            table.found.fault(table.place(number, column), str(error))
            return None
        return period

    def _at(self, cell: Any, *, repeated: bool) -> int:
        horizon = self._horizon
        time = self._table.times.read(cell, self.zone, repeated=repeated)
        if not horizon.start <= time < horizon.end:
            span = f"{time_text(horizon.start)} to {time_text(horizon.end)}"
            raise ValueError(f"{time_text(time)} is outside the horizon, {span}")
        if time != horizon.period_start(period := horizon.period_at(time)):
            minutes = horizon.period_minutes
            raise ValueError(f"{time_text(time)} does not start a period of {minutes} minutes")
        return period
