"""Hours that are numbered within their day, from 1 for the hour that ends at 01:00."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any

from .cells import shown
from .zones import instants

HOUR = timedelta(hours=1)
_NUMBER = re.compile(r"(?:he|h|hr|hour|stunde)?[ _]?(\d\d?)(?:\.0|:00(?::00)?)? ?[abx*]?", re.ASCII)
_EXTRA_HOUR = 25


def hour_number(cell: Any) -> int | None:
    """From 7, "HE07" or "07:00". The hour that comes twice may be marked, as "3B"."""
    found = _NUMBER.fullmatch(str(cell).lower())
    return int(found[1]) if found and int(found[1]) <= _EXTRA_HOUR else None


def read_hour(cell: Any, first: int) -> int:
    """Counted from 1, where the table counts from `first`."""
    if (number := hour_number(cell)) is None or number < first:
        raise ValueError(f"{shown(cell)} is not an hour from {first} to {first + 24}")
    return number + 1 - first


def hours_in(day: date, zone: tzinfo) -> float:
    return (_midnight(day + timedelta(days=1), zone) - _midnight(day, zone)) / HOUR


def _midnight(day: date, zone: tzinfo) -> datetime:
    return instants(datetime.combine(day, time()), zone)[0]


def hour_starts(day: date, numbers: list[int], zone: tzinfo) -> tuple[list[datetime], str]:
    """The start of each of one day's hours, and how they were counted if the clocks change.

    Markets differ then. Some count on to 23 or 25. Others go by the clock, and so skip a number
    or give one twice, or call the repeated hour 25 and list it in its place.
    """
    length, midnight = hours_in(day, zone), datetime.combine(day, time())
    if _EXTRA_HOUR in numbers and length <= 24:
        raise ValueError(f"{day} has no hour 25 in {zone}")
    in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    counts_on = 24 not in numbers if length < 24 else _EXTRA_HOUR in numbers and in_order
    if length == 24 or counts_on:
        starts = [_midnight(day, zone) + (number - 1) * HOUR for number in numbers]
        return starts, "" if length == 24 else "as a count of the hours since midnight"
    clock = [instants(midnight + hour * HOUR, zone) for hour in range(24)]
    repeated = max(second for first, second in clock if first != second or length < 24)
    step = -1 if numbers[0] > numbers[-1] else 1
    starts, seen = [], set()
    for number in numbers[::step]:
        pair = (repeated, repeated) if number == _EXTRA_HOUR else clock[number - 1]
        starts.append(max(pair) if number in seen else min(pair))
        seen.add(number)
    how = ", with 25 for the hour that comes again" * (_EXTRA_HOUR in numbers)
    return starts[::step], f"by the clock{how}"
