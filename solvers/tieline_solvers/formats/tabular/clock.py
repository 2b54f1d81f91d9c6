"""The time that each row of a table stands for."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from ...model import Horizon
from .cells import is_missing, shown
from .hour_numbers import HOUR, hour_number, hour_starts, read_hour
from .row_order import Stamp, late_midnights, order_repeated
from .sheets import Row
from .table import Table
from .time_columns import zone_in_heading
from .times import Times, clock_text, is_day, time_of_day
from .zones import AMBIGUOUS_ZONE, instants, skipped

DAY = timedelta(days=1)
_SPAN_OF_DAY = re.compile(r"(\d\d?:\d\d) ?[-\u2013] ?(\d\d?:\d\d)", re.ASCII)
_MIDNIGHT = re.compile(r"(?<![\d:+-])(0?0|24):00", re.ASCII)


@dataclass(slots=True)
class Slot:
    """A row and its time in UTC. Its start or its end is None if the row does not tell it."""

    number: int
    cells: list[Any]
    start: datetime | None
    end: datetime | None = None


class Clock:
    """Reads the columns of time, which `roles` gives by their `time_role`."""

    def __init__(self, table: Table, horizon: Horizon, roles: dict[str, int]) -> None:
        self._table, self._horizon, self._roles = table, horizon, dict(roles)
        self._first_hour, self.columns = 1, set(roles.values())
        self._settle_roles()
        roles = self._roles
        self.column = next(
            roles[role] for role in ("start", "hour", "end", "date", "period") if role in roles
        )
        headed = (zone_in_heading(table.meant(at) + " " + table.names[at]) for at in roles.values())
        self._stated_zone = table.stated_zone(next(filter(None, headed), None))
        if self._stated_zone is None:
            self._refuse_ambiguous_zone()
        self.zone: tzinfo = self._stated_zone or ZoneInfo(horizon.time_zone)
        self._times = Times(table.options.date_order, self._time_cells)
        self._marks_ends = "start" not in roles and "end" in roles
        if "start" in roles and not roles.keys() & {"end", "period"}:
            self._marks_ends = self._runs_to_24()

    def _refuse_ambiguous_zone(self) -> None:
        for at in self._roles.values():
            if named := AMBIGUOUS_ZONE.search(self._table.names[at]):
                advice = 'set the option time_zone, such as "America/New_York" or "Etc/GMT+5"'
                self._table.header_fault(at, f"{named[0]} can mean several clocks; {advice}")
                self._table.found.stop_if_faulty()

    def _settle_roles(self) -> None:
        roles, table = self._roles, self._table
        is_ending = "hour ending" in roles
        if is_ending:
            roles["hour"] = roles.pop("hour ending")
        if "hour" not in roles:
            return
        if "period" in roles:
            table.header_fault(roles["hour"], 'the column "period" already does this job')
            table.found.stop_if_faulty()
        numbers = {hour_number(clock_text(cells[roles["hour"]])) for _, cells in table.rows}
        first = clock_text(table.rows[0][1][roles["hour"]])
        if "start" in roles and all(is_day(cells[roles["start"]]) for _, cells in table.rows):
            roles.setdefault("date", roles.pop("start"))
        if roles.keys() & {"start", "end"}:
            del roles["hour"]
        elif numbers == {None} or (":" in str(first) and None in numbers):
            roles["end" if is_ending else "start"] = roles.pop("hour")
        elif not is_ending and 0 in numbers:
            self._first_hour = 0
        elif not is_ending and 24 not in numbers:
            advice = 'head it "hour ending" if 1 is the hour that ends at 01:00'
            table.header_fault(roles["hour"], f"may count from 0 or from 1; {advice}")
            table.found.stop_if_faulty()

    def _runs_to_24(self) -> bool:
        cells = [clock_text(cells[self.column]) for _, cells in self._table.rows]
        midnights = {int(found[1]) for cell in cells if (found := _MIDNIGHT.search(str(cell)))}
        if midnights != {24} or any(self._times.span(c, self.zone) for c in self._time_cells()):
            return False
        with suppress(ValueError, OverflowError):
            # Rows that match the horizon one for one, when read as starts, are starts.
            first = instants(self._times.written(next(self._time_cells(), "")), self.zone)
            if self._horizon.start in first and len(cells) == self._horizon.periods:
                return False
        self._table.found.warnings.append(
            f"The times in {self._table.sheet.place} run to 24:00 and never show 00:00, so each "
            "was read as the end of its row's time."
        )
        return True

    def _time_cells(self) -> Iterator[Any]:
        column = self._roles.get("date", self.column) if "hour" in self._roles else self.column
        for _, cells in self._table.rows:
            with suppress(ValueError):
                yield self._cell(cells, column)
                if "end" in self._roles:
                    yield cells[self._roles["end"]]

    def _cell(self, cells: list[Any], column: int) -> Any:
        """With its date in front, if that has a column of its own."""
        cell = cells[column]
        if self._roles.get("date", column) == column:
            return cell
        day, text = cells[self._roles["date"]], clock_text(cell)
        if isinstance(text, str) and (span := _SPAN_OF_DAY.fullmatch(text)):
            text = f"{span[1]} - {span[2]}"
        elif not (isinstance(text, str) and re.match(r"\d\d?(:|\.\d\d$| ?[aApP][mM])", text)):
            return cell
        if not is_day(day):
            raise ValueError(f'the date {shown(day)} is not a day such as "2027-01-04"')
        return f"{day.isoformat()[:10] if isinstance(day, date) else day} {text}"

    def slots(self, rows: list[Row]) -> list[Slot]:
        """For the rows of one element. A row with a faulty time is reported and left out."""
        if "period" in self._roles:
            return self._each(rows, self._by_period)
        if "hour" in self._roles:
            return self._by_hour(rows)
        stamps = self._each(rows, self._stamp)
        for stamp, fault in (*order_repeated(stamps, self.zone), *late_midnights(stamps)):
            self._table.found.fault(self._table.place(stamp.row[0], self.column), fault)
        if self._marks_ends:
            return [Slot(s.row[0], s.row[1], None, s.time) for s in stamps]
        by_number = {stamp.row[0]: stamp for stamp in stamps}
        # One date cell alone cannot be told from the hour after midnight.
        days = all(is_day(self._cell(s.row[1], self.column)) for s in stamps) and (
            len(stamps) > 1 or any(isinstance(s.row[1][self.column], str) for s in stamps)
        )
        if days and "end" not in self._roles:
            self._warn_of_longer_rows(stamps)
        return self._each(
            [stamp.row for stamp in stamps],
            lambda row: Slot(*row, by_number[row[0]].time, self._end(by_number[row[0]], days)),
            self._roles.get("end"),
        )

    def _warn_of_longer_rows(self, stamps: list[Stamp]) -> None:
        dates = sorted({stamp.written.date() for stamp in stamps})
        if min((later - one for one, later in pairwise(dates)), default=DAY) >= 7 * DAY:
            self._table.warn_once(
                f"The dates in {self._table.sheet.place} are a week or more apart, but each was "
                "read as one day. If a row is a week's or a month's, add a column \"end\"."
            )

    def _each(
        self, rows: list[Row], read: Callable[[Row], Any], column: int | None = None
    ) -> list[Any]:
        results = []
        for row in rows:
            try:
                results.append(read(row))
            except (ValueError, OverflowError) as error:
                told = str(error) if isinstance(error, ValueError) else "is out of range"
                place = self._table.place(row[0], self.column if column is None else column)
                self._table.found.fault(place, told)
        return [result for result in results if result]

    def _by_period(self, row: Row) -> Slot | None:
        table, horizon, column = self._table, self._horizon, self._roles["period"]
        try:
            period = table.numbers.whole(row[1][column])
            if not 0 <= period < horizon.periods:
                raise ValueError(
                    f"the case's periods run from 0 to {horizon.periods - 1}, and period 0 starts "
                    'with the horizon; head hours that count from 1 "hour ending"'
                )
        except ValueError as error:
            table.found.fault(table.place(row[0], column), str(error))
            return None
        start, end = horizon.period_start(period), horizon.period_start(period + 1)
        stamp = self._stamp(row) if self.column != column else None
        if stamp and (end if self._marks_ends else start) not in stamp.choices:
            told = f"period {period}, which starts at {horizon.period_text(period)}"
            raise ValueError(f"is not the time of {told}")
        return Slot(*row, start, end)

    def _stamp(self, row: Row) -> Stamp | None:
        cell = self._cell(row[1], self.column)
        start, end = self._times.span(cell, self.zone) or (cell, None)
        if end is None and self._roles.get("end", self.column) != self.column:
            end = clock_text(row[1][self._roles["end"]])
        written = self._times.written(start)
        first, second = choices = instants(written, self.zone)
        if first > second and not self._marks_ends:
            # Some downloads list the hour that spring skips, with no value.
            if all(is_missing(row[1][at]) for at in self._table.number_columns):
                return None
            raise ValueError(skipped(written, self.zone))
        return Stamp(row, written, choices, end, first)

    def _end(self, stamp: Stamp, is_whole_day: bool) -> datetime | None:
        if stamp.end is None:
            return instants(stamp.written + DAY, self.zone)[0] if is_whole_day else None
        if (clock := time_of_day(stamp.end)) is not None:
            same_day = datetime.combine(stamp.written.date(), time(), stamp.written.tzinfo) + clock
            walls = [same_day, same_day + DAY]
        else:
            walls = [self._times.written(stamp.end)]
        ends = [end for wall in walls for end in instants(wall, self.zone)]
        if stamp.choices[0] != stamp.choices[1]:
            # The first of the two hours is often written to end at 03:00, as the second is.
            ends += [stamp.time + (wall - stamp.written) for wall in walls if not wall.tzinfo]
        end = min((end for end in ends if end > stamp.time), default=None)
        if end is None:
            raise ValueError(f"the end, {shown(stamp.end)}, is not later than the start")
        # An end such as 00:59 or 00:14:59 names the last minute or second within.
        if end.second == 59:
            return end + timedelta(seconds=1)
        is_last_minute = end.minute % 15 == 14 and end - stamp.time > timedelta(minutes=1)
        return end + timedelta(minutes=is_last_minute)

    def _by_hour(self, rows: list[Row]) -> list[Slot]:
        table, days = self._table, defaultdict[date, list[tuple[Row, int]]](list)
        dated = self._each(rows, lambda row: (row[0], self._day(row)), self._roles.get("date"))
        day_of = dict(dated)
        for row, hour in self._each(
            [row for row in rows if row[0] in day_of],
            lambda row: (row, read_hour(clock_text(row[1][self.column]), self._first_hour)),
        ):
            days[day_of[row[0]]].append((row, hour))
        slots = []
        for day, hours in days.items():
            try:
                starts, how = hour_starts(day, [hour for _, hour in hours], self.zone)
            except (ValueError, OverflowError) as error:
                table.found.fault(table.place(hours[-1][0][0], self.column), str(error))
                continue
            slots += [Slot(*row, at, at + HOUR) for (row, _), at in zip(hours, starts, strict=True)]
            if how:
                told = f"The clocks change on {day}. Its hours in {table.sheet.place} were read"
                table.warn_once(f"{told} {how}.")
        return slots

    def _day(self, row: Row) -> date:
        if "date" in self._roles:
            if not is_day(cell := row[1][self._roles["date"]]):
                raise ValueError(f'{shown(cell)} is not a day such as "2027-01-04"')
            return self._times.written(cell).date()
        ends = (self._horizon.start, self._horizon.end - timedelta(seconds=1))
        first, last = (end.astimezone(self.zone).date() for end in ends)
        if first != last:
            self._table.header_fault(self.column, 'needs a column "date" beside it')
            self._table.found.stop_if_faulty()
        self._times.assumed_zone = True
        return first

    def warn_of_zone(self) -> None:
        self._table.times.assumed_zone = self._times.assumed_zone and not self._stated_zone
        self._table.warn_of_zone(self.zone)
