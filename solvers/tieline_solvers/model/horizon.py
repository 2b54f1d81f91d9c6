"""The delivery periods of a case."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from ..errors import Path, Problem
from .fields import Document, Id, Time, Whole


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'unknown time zone "{name}"; use one such as "Europe/Berlin"') from None
    return name


TimeZone = Annotated[Id, AfterValidator(_known_zone)]


def time_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


class Horizon(Document):
    """Equal periods, counted from 0 in UTC: a local day has 92, 96 or 100 quarter-hours."""

    start: Time = datetime(1970, 1, 1, tzinfo=UTC)
    periods: Whole = Field(1, ge=1, le=110_000)
    period_minutes: Whole = Field(60, ge=1, le=1440)
    time_zone: TimeZone = "UTC"

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def end(self) -> datetime:
        return self.period_start(self.periods)

    def period_start(self, period: int) -> datetime:
        return self.start + timedelta(minutes=self.period_minutes * period)

    def period_at(self, time: datetime) -> int:
        """The number of the period that holds this time."""
        return (time - self.start) // timedelta(minutes=self.period_minutes)

    def span(self, start: datetime | None, end: datetime | None) -> range:
        """The periods between two boundaries, which default to the horizon's own."""
        return range(self.period_at(start or self.start), self.period_at(end or self.end))

    def touched(self, start: datetime | None, end: datetime | None) -> range:
        """The horizon's periods that share any moment with a time, whatever its ends."""
        stop = -((self.start - (end or self.end)) // timedelta(minutes=self.period_minutes))
        first = min(max(self.period_at(start or self.start), 0), self.periods)
        return range(first, max(min(stop, self.periods), first))

    def part(self, periods: range) -> "Horizon":
        """The horizon of these periods alone."""
        start = self.period_start(periods.start)
        return self.model_copy(update={"start": start, "periods": len(periods)})

    def period_text(self, period: int) -> str:
        """A period's start for a message, in the horizon's time zone."""
        local = self.period_start(period).astimezone(ZoneInfo(self.time_zone or "UTC"))
        return local.isoformat().replace("+00:00", "Z")

    def when(self, period: int) -> str:
        """A period as part of a sentence: by its time, unless the case never gave a start."""
        if self.start == type(self).model_fields["start"].default:
            return f"in period {period}"
        return f"at {self.period_text(period)}"

    @property
    def text(self) -> str:
        return f"the horizon, {time_text(self.start)} to {time_text(self.end)}"

    @property
    def is_usable(self) -> bool:
        """False in what is left of an invalid document."""
        return bool(self.start and self.periods and self.period_minutes)

    def boundary_fault(self, time: datetime) -> str | None:
        """Why a time is not one of the horizon's boundaries."""
        if not self.start <= time <= self.end:
            return f"{time_text(time)} is outside {self.text}"
        if time == self.period_start(period := self.period_at(time)):
            return None
        near = " and ".join(time_text(self.period_start(period + step)) for step in (0, 1))
        return f"{time_text(time)} is not on a period boundary; the nearest are {near}"

    def span_problems(
        self, start: datetime | None, end: datetime | None, path: Path
    ) -> Iterator[Problem]:
        """What keeps two times from being the boundaries of some periods."""
        times = {"start": start, "end": end}
        faults = {key: time and self.boundary_fault(time) for key, time in times.items()}
        yield from (Problem((*path, key), fault) for key, fault in faults.items() if fault)
        if not any(faults.values()) and not self.span(start, end):
            yield Problem((*path, "end"), "must be later than the start")
