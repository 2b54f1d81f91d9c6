"""The delivery periods of a case."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from .fields import Document, Id, Time, Whole


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'unknown time zone "{name}"; use one such as "Europe/Berlin"') from None
    return name


def time_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


class Horizon(Document):
    """Equal periods, counted from 0 in UTC: a local day has 92, 96 or 100 quarter-hours."""

    start: Time = datetime(1970, 1, 1, tzinfo=UTC)
    periods: Whole = Field(1, ge=1, le=110_000)
    period_minutes: Whole = Field(60, ge=1, le=1440)
    time_zone: Annotated[Id, AfterValidator(_known_zone)] = "UTC"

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
