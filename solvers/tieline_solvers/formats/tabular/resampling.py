"""Lays the rows of a table over the periods of a case."""

from collections import defaultdict
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from ...model import Horizon
from .clock import Clock, Slot
from .hour_numbers import HOUR
from .table import Table

_MINUTE = timedelta(minutes=1)
# Rows that lie further apart than a period are held only at a resolution that markets use.
_RESOLUTIONS = [minutes * _MINUTE for minutes in (5, 10, 15, 30, 60)]
_ROWS_TO_SHOW_A_RESOLUTION = 4


class Share(NamedTuple):
    """The part of a period that one row covers."""

    number: int
    cells: list[Any]
    seconds: float
    row_hours: float


class _Stretch(NamedTuple):
    start: datetime
    end: datetime
    slot: Slot


class Resampler:
    """Takes the horizon's part of the rows. No period is covered twice, or only in part."""

    def __init__(self, table: Table, horizon: Horizon, clock: Clock) -> None:
        self._table, self._horizon, self._clock = table, horizon, clock
        self._start, self._end = horizon.start, horizon.end
        self._period = horizon.period_minutes * _MINUTE
        self._outside: dict[int, _Stretch] = {}
        self._lengths: set[timedelta] = set()

    def shares(self, slots: list[Slot]) -> dict[int, list[Share]]:
        """By period, for the rows of one element."""
        periods: dict[int, list[Share]] = defaultdict(list)
        last: _Stretch | None = None
        faults = len(self._table.found.problems)
        for stretch in self._stretches(slots):
            start, end = max(stretch.start, self._start), min(stretch.end, self._end)
            if start >= end:
                self._outside[stretch.slot.number] = stretch
            elif last and stretch.start < last.end:
                self._fault(stretch.slot.number, self._given_twice(last.slot, stretch.slot))
            else:
                last = stretch
                self._spread(stretch, start, end, periods)
        if len(self._table.found.problems) == faults:
            self._check_covered(periods)
        return periods

    def _stretches(self, slots: list[Slot]) -> list[_Stretch]:
        open_ended = [slot for slot in slots if not (slot.start and slot.end)]
        times = sorted({time for slot in open_ended if (time := slot.start or slot.end)})
        step = self._step(times)
        are_starts = len(times) > 1 and open_ended[0].start is not None
        if are_starts and times[0] - self._start == step and times[-1] == self._end:
            self._table.header_fault(
                self._clock.column,
                "a time marks the start of a period, but these run from the end of the first to "
                'the end of the last; if they mark ends, head the column "end"',
            )
        stretches = []
        for slot in slots:
            try:
                if start := slot.start or (slot.end and slot.end - step):
                    stretches.append(_Stretch(start, slot.end or start + step, slot))
            except OverflowError:
                self._fault(slot.number, "is out of range")
        return sorted(stretches, key=lambda stretch: stretch.start)

    def _step(self, times: list[datetime]) -> timedelta:
        """How long a row lasts that gives one time alone. Further away, the file may differ."""
        near = [time for time in times if self._start - time < HOUR and time <= self._end]
        steps = [later - one for one, later in pairwise(near if near[1:] else times)]
        step = min(steps, default=self._period)
        if step <= self._period:
            return step
        is_whole = len(times) * step == self._end - self._start
        is_shown = is_whole or len(times) >= _ROWS_TO_SHOW_A_RESOLUTION
        return step if step in _RESOLUTIONS and is_shown else self._period

    def _spread(
        self, stretch: _Stretch, start: datetime, end: datetime, periods: dict[int, list[Share]]
    ) -> None:
        slot, length = stretch.slot, stretch.end - stretch.start
        first, late = divmod(start - self._start, self._period)
        count, rest = divmod(end - start, self._period)
        if late + (end - start) > self._period and (late or rest):
            which, time = ("start", start) if late else ("end", end)
            told = f"does not {which} a period of {self._horizon.period_minutes} minutes"
            self._fault(slot.number, f"{self._text(time)} {told}")
            return
        self._lengths.add(length)
        seconds = min(end - start, self._period).total_seconds()
        share = Share(slot.number, slot.cells, seconds, length / HOUR)
        for period in range(first, first + max(count, 1)):
            periods[period].append(share)

    def _check_covered(self, periods: dict[int, list[Share]]) -> None:
        whole = self._period.total_seconds()
        covered = {at: round(sum(one.seconds for one in own), 3) for at, own in periods.items()}
        if short := [period for period, seconds in covered.items() if seconds < whole]:
            self._fault(
                periods[short[0]][0].number,
                f"the rows cover only {covered[short[0]] / 60:g} of the {whole / 60:g} minutes "
                f"from {self._horizon.period_text(short[0])}"
                + f", and {len(short) - 1:,} more periods have a gap too"
                * (len(short) > 1),
            )

    def _given_twice(self, first: Slot, second: Slot) -> str:
        table = self._table
        differing = (
            f'; the two differ in the column "{name}", so keep the rows of one'
            for at, name in table.names.items()
            if at not in (*table.number_columns, *self._clock.columns)
            and first.cells[at] != second.cells[at]
        )
        return f"{table.row_name(first.number)} is already for this period{next(differing, '')}"

    def _fault(self, row: int, message: str) -> None:
        self._table.found.fault(self._table.place(row, self._clock.column), message)

    def _text(self, time: datetime) -> str:
        try:
            return time.astimezone(self._clock.zone).isoformat().replace("+00:00", "Z")
        except OverflowError:
            return time.isoformat()

    def report(self) -> None:
        """Warns of rows that were left out, held or averaged. Raises if none is in the horizon."""
        found, place = self._table.found, self._table.sheet.place
        horizon = f"the horizon, {self._text(self._start)} to {self._text(self._end)}"
        if self._outside and not self._lengths:
            first = min(stretch.start for stretch in self._outside.values())
            last = max(stretch.end for stretch in self._outside.values())
            told = f"the rows run from {self._text(first)} to {self._text(last)}"
            is_undated = self._start.timestamp() == 0
            hint = "; the case has no dates yet, so set its horizon first" * is_undated
            self._fault(min(self._outside), f"{told}, all outside {horizon}{hint}")
            found.stop_if_faulty()
        if self._outside:
            found.warnings.append(
                f"Rows of {place} outside {horizon}, are left out: {len(self._outside):,} in all, "
                f"from {self._table.row_name(min(self._outside))}."
            )
        for lengths, done in (
            ([n for n in self._lengths if n > self._period], "Each holds for all its periods"),
            ([n for n in self._lengths if n < self._period], "Each period takes their mean"),
        ):
            if lengths:
                minutes = " or ".join(f"{length / _MINUTE:g}" for length in sorted(lengths)[:4])
                found.warnings.append(
                    f"Rows of {place} stand for {minutes} minutes, and the case's periods for "
                    f"{self._horizon.period_minutes}. {done}."
                )
