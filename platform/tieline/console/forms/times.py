"""Times as they are typed: on the case's own clock, unless they state a UTC offset."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from django.core.exceptions import ValidationError

from tieline_solvers.model import Horizon

from .base import MOST_SUGGESTIONS, Suggesting
from .notation import Notation


def typed(time: datetime, zone: str) -> str:
    """With an offset only in the hour that the clocks repeat."""
    local = time.astimezone(ZoneInfo(zone))
    shown = local.replace(tzinfo=None) if _is_plain(local) else local
    return shown.isoformat(" ", "auto" if local.second or local.microsecond else "minutes")


def _is_plain(local: datetime) -> bool:
    return local.replace(fold=0).utcoffset() == local.replace(fold=1).utcoffset()


def local_times(zone: str) -> Notation:
    def read(text: str) -> str:
        try:
            time = datetime.fromisoformat(text.strip())
        except ValueError:
            raise ValidationError("Write it like 2027-01-04 08:00.") from None
        if time.tzinfo is None:
            time = time.replace(tzinfo=ZoneInfo(zone))
            if not _is_plain(time):
                raise ValidationError(
                    f"The clocks change then in {zone}. Add the UTC offset, as in "
                    f"{time.isoformat(' ', 'minutes')}."
                )
        return time.isoformat()

    def write(value: str | datetime) -> str:
        time = datetime.fromisoformat(value) if isinstance(value, str) else value
        return typed(time.astimezone(UTC), zone)

    return Notation(read, write, f"{zone} time.")


def boundary_box(horizon: Horizon, placeholder: str = "") -> Suggesting:
    """Offers the boundaries of the horizon's periods."""
    count = horizon.periods + 1 if horizon.periods < MOST_SUGGESTIONS else 0
    times = (
        horizon.period_start(at).astimezone(ZoneInfo(horizon.time_zone)) for at in range(count)
    )
    return Suggesting([(typed(t, horizon.time_zone), f"{t:%A}") for t in times], placeholder)
