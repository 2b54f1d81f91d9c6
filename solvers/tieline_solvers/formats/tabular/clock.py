"""The period that each row of a table stands for."""

from collections.abc import Hashable
from typing import Any
from zoneinfo import ZoneInfo

from ...model import Horizon
from ...model.horizon import time_text
from .table import Table


class Clock:
    """Tells the period of each row, and sees that no owner has one twice."""

    def __init__(self, table: Table, horizon: Horizon, period: int | None, time: int | None):
        self._table, self._horizon, self._period, self._time = table, horizon, period, time
        self.zone = ZoneInfo(horizon.time_zone)
        self._rows: dict[tuple[Hashable, int], int] = {}

    def period(self, number: int, cells: list[Any], owner: Hashable) -> int | None:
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
