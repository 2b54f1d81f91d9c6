"""Dates and times as people write them. A bad cell raises `ValueError` with the reason."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Any

from .cells import shown

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?(?P<c>\d{1,4}))"
    r"(?:(?:t|,? )(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?",
    re.ASCII,
)
_COMPACT = re.compile(r"\d{8}T\d{4,6}(Z|[-+]\d{4})?", re.ASCII)


def _match(text: str) -> re.Match[str] | None:
    return _TIME.fullmatch(" ".join(text.lower().split()))


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return next((n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), 0)


def _days(found: re.Match[str]) -> dict[str, date]:
    """The day that the text stands for in each order that fits it."""
    a, b, c = found["a"], found["b"], found["c"]
    orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    days = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError):
            if len(year) in (2, 4) and len(day) <= 2 and not (month.isdigit() and month[2:]):
                days[order] = date(int(year) + 2000 * (len(year) == 2), _month(month), int(day))
    return days


def _may_be_span(found: re.Match[str], time_of_day: timedelta, offset: timedelta) -> bool:
    """Such as "04.01.2027 08:00-09:00", whose end would pass for an offset from UTC."""
    if found["sign"] != "-" or found["utc"] or found["half"] or found["second"]:
        return False
    is_iso = len(found["a"]) == 4 and found["a"].isdigit()
    return offset > timedelta(hours=12) or (not is_iso and offset > time_of_day)


class Times:
    """Reads one table's times. Dates that fit one order decide for those that fit several."""

    def __init__(self, order: str | None, cells: Callable[[], Iterable[Any]]) -> None:
        self._given, self._cells = order, cells
        self.assumed_zone = False

    @cached_property
    def _orders_left(self) -> set[str]:
        orders = {"dmy", "mdy", "ymd"}
        for cell in self._cells():
            found = _match(cell) if isinstance(cell, str) else None
            if found and len(found["a"]) < 3:
                orders &= set(_days(found)) or orders
        return orders

    def read(self, cell: Any, zone: tzinfo, *, repeated: bool | None = None) -> datetime:
        """A time in UTC. `repeated` picks from the hour that comes twice when clocks go back."""
        try:
            time = self._as_written(cell)
            if time.tzinfo is None:
                self.assumed_zone = True
                time = _in_zone(time, zone, repeated)
            return time.astimezone(UTC)
        except OverflowError:
            raise ValueError(f"{shown(cell)} is out of range") from None

    def _as_written(self, cell: Any) -> datetime:
        if isinstance(cell, date):
            time = datetime.fromisoformat(cell.isoformat())
            # A workbook holds a time as a fraction of a day, which rounding leaves a little off.
            return (time + timedelta(milliseconds=500)).replace(microsecond=0)
        if isinstance(cell, str) and _COMPACT.fullmatch(cell):
            return datetime.fromisoformat(cell)
        found = _match(cell) if isinstance(cell, str) else None
        if found is None:
            raise ValueError(f'{shown(cell)} is not a time such as "2027-01-04 13:00"')
        hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
        second = float((found["second"] or "0").replace(",", "."))
        offset = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
        late = (hour, minute, second) > (24, 0, 0) or (found["half"] and hour > 12)
        if late or minute > 59 or second >= 60 or offset.days:
            raise ValueError(f"{shown(cell)} is not a time of day")
        if _may_be_span(found, timedelta(hours=hour, minutes=minute), offset):
            raise ValueError(
                f"{shown(cell)} looks like a span of time; give its start alone, or write a UTC "
                'offset as in "2027-01-04T08:00-09:00"'
            )
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "pm")
        zone = timezone(-offset if found["sign"] == "-" else offset)
        written = zone if found["sign"] or found["utc"] else None
        midnight = datetime.combine(self._day(found), datetime.min.time(), written)
        return midnight + timedelta(hours=hour, minutes=minute, seconds=second)

    def _day(self, found: re.Match[str]) -> date:
        days = _days(found)
        in_digits = found["a"].isdigit() and found["b"].isdigit() and len(found["a"]) < 3
        if self._given and (in_digits or len(days) > 1):
            days = {order: day for order, day in days.items() if order == self._given}
        elif len(set(days.values())) > 1:
            # Nobody writes the month first with dots.
            orders = self._orders_left - ({"mdy"} if found["mark"] == "." else set())
            days = {order: day for order, day in days.items() if order in orders} or days
        if not days:
            order = f" in the order {self._given}" if self._given else ""
            raise ValueError(f"{shown(found[0])} is not a date{order}")
        if len(set(days.values())) > 1:
            choices = " or ".join(f"{day} ({order})" for order, day in days.items())
            raise ValueError(
                f"{shown(found[0])} may be {choices}; choose with the date_order option"
            )
        return next(iter(days.values()))


def _in_zone(time: datetime, zone: tzinfo, repeated: bool | None) -> datetime:
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:
        raise ValueError(f"{time} does not exist in {zone}, because clocks go forward")
    if first < second and repeated is None:
        raise ValueError(f'{time} comes twice in {zone}; add the offset, such as "+01:00"')
    return second if repeated else first
