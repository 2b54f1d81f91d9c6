"""Time zones as files name them, and local times around a change of the clocks."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

CENTRAL_EUROPE = "Europe/Brussels"
# Each name's zone, and whether it is that zone's summer time.
_NAMES = {
    name: (zone, is_summer)
    for zone, winter, summer in (
        ("Europe/Lisbon", "wet", "west"),
        (CENTRAL_EUROPE, "cet", "cest"),
        (CENTRAL_EUROPE, "mez", "mesz"),
        ("Europe/Athens", "eet", "eest"),
    )
    for name, is_summer in ((winter, False), (summer, True))
}
LABEL = "|".join(_NAMES)
ZONE = rf"(?:(?:utc|gmt)(?: ?[-+] ?[01]?\d(?::[0-5]\d)?)?|(?:{LABEL})(?:/(?:{LABEL}))?)"
_IN_TITLE = re.compile(rf"(?:time|zeit)\D{{0,40}}?\b({ZONE})\b", re.IGNORECASE)
# Files use these for the local clock and for standard time all year, and some name two zones.
AMBIGUOUS_ZONE = re.compile(r"\b(?:[ECMP][SDP]T|A[ECW][SD]T|NZ[SD]T|[BIJK]ST)\b")
_REGION_AND_CITY = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")


def zone_named(name: str) -> tzinfo:
    """For text that fits `ZONE`. "CET" stands for the clocks there, in summer too."""
    name = name.lower().replace(" ", "")
    if name[:3] not in ("utc", "gmt"):
        return ZoneInfo(_NAMES[name.partition("/")[0]][0])
    hours, _, minutes = name[4:].partition(":")
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-offset if "-" in name else offset)


def zone_in_title(title: str) -> tzinfo | None:
    """From a line such as "All times in UTC" or "Time zone: Europe/London"."""
    if (named := _REGION_AND_CITY.search(title)) and named[0] in available_timezones():
        return ZoneInfo(named[0])
    found = _IN_TITLE.search(title)
    return zone_named(found[1]) if found else None


def instants(time: datetime, zone: tzinfo) -> tuple[datetime, datetime]:
    """In UTC, by the offset before and after a change of the clocks; mostly the same twice.

    The first is the earlier if the time comes twice, and the later if it is skipped.
    """
    if time.tzinfo:
        return (utc := time.astimezone(UTC)), utc
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return first, second


def labelled(time: datetime, label: str) -> datetime:
    """A local time with a name such as "cest" after it, which must fit the season."""
    name, is_summer = _NAMES[label]
    for fold in (0, 1):
        local = time.replace(tzinfo=ZoneInfo(name), fold=fold)
        if bool(local.dst()) == is_summer:
            return time.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
    raise ValueError(f'clocks do not show {label.upper()} at {time}; write the offset, as "+01:00"')


def skipped(time: datetime, zone: tzinfo) -> str:
    return f"{time} does not exist in {zone}, because clocks go forward"
