"""Periods as the times at which they start."""

import contextlib
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from tieline_solvers.model import Horizon

from .text import moment


def period_time(horizon: Horizon, period: int) -> str:
    return moment(horizon.period_start(period), horizon.time_zone)


def period_labels(horizon: Horizon, periods: range) -> list[str]:
    """No two are the same, even where the clock is set back."""
    return [period_time(horizon, period) for period in periods]


def day_of(horizon: Horizon, instant: datetime) -> date:
    """The local day of the horizon that is nearest to an instant."""
    last = horizon.period_start(horizon.periods - 1)
    return min(max(instant, horizon.start), last).astimezone(ZoneInfo(horizon.time_zone)).date()


def periods_of_day(horizon: Horizon, day: date) -> range:
    zone = ZoneInfo(horizon.time_zone)
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    # In UTC, since Python subtracts two times of one zone by their wall clocks.
    return horizon.touched(*(each.astimezone(ZoneInfo("UTC")) for each in (start, end)))


def asked_day(horizon: Horizon, text: str) -> date | None:
    """None unless the text is a day that the horizon touches."""
    with contextlib.suppress(ValueError, OverflowError):
        if periods_of_day(horizon, day := date.fromisoformat(text)):
            return day
    return None
