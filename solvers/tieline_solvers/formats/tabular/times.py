"""Dates and times as people write them. A bad cell raises `ValueError` with the reason."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from typing import Any

from .cells import shown
from .zones import LABEL, instants, labelled, skipped

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?(?P<c>\d{1,4}))"
    r"(?:(?P<joint>t|,? )(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?"
    rf" ?(?:\(?(?:(?P<utc>z|utc|gmt)|(?P<label>{LABEL}))\)?)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?",
    re.ASCII,
)
_COMPACT = re.compile(r"\d{8}T\d{4,6}(Z|[-+]\d{4})?", re.ASCII)
_BETWEEN = re.compile(r" (?:[-\u2013\u2014]|to|bis) |(?<=:\d\d)\u2013|(?<=Z|\d)/(?=\d{4}-\d\d-)")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?", re.ASCII)
_FURTHEST_WEST = timedelta(hours=12)


@lru_cache(maxsize=16)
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


def is_day(cell: Any) -> bool:
    """Whether it is a date with no time of day."""
    if isinstance(cell, datetime):
        return cell.time() == time()
    found = _match(cell) if isinstance(cell, str) else None
    return isinstance(cell, date) or bool(found and not found["hour"])


def is_time(cell: Any) -> bool:
    """Whether it looks like a date, a time on a date, or a span of these."""
    if not isinstance(cell, str):
        return isinstance(cell, date)
    return bool(_match(_BETWEEN.split(cell)[0]) or _COMPACT.fullmatch(cell))


def time_of_day(cell: Any) -> timedelta | None:
    """The time since midnight, of text with no date."""
    if not (found := _TIME_OF_DAY.fullmatch(str(cell).lower())):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    return timedelta(hours=hour, minutes=int(found[2]), seconds=int(found[3] or 0))


def clock_text(cell: Any) -> Any:
    """A workbook's time of day as text. It holds 24:00 as a duration, or as its first date."""
    if isinstance(cell, datetime) and cell.date() == date(1900, 1, 1):
        cell = timedelta(days=1, hours=cell.hour, minutes=cell.minute)
    elif isinstance(cell, time):
        cell = datetime.combine(date.min, cell, None) - datetime.combine(date.min, time())
    if not isinstance(cell, timedelta):
        return cell
    minutes, seconds = divmod(round(cell.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)


def _clock(found: re.Match[str]) -> timedelta:
    return timedelta(hours=int(found["hour"] or 0), minutes=int(found["minute"] or 0))


def _offset(found: re.Match[str]) -> timedelta:
    return timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))


def _ends_in_dash(found: re.Match[str]) -> bool:
    """Such as "08:00-09:00", which is a span of time or an offset from UTC."""
    return found["sign"] == "-" and not (found["utc"] or found["half"] or found["label"])


def _is_offset_of(zone: tzinfo, found: re.Match[str]) -> bool:
    walls = (datetime.combine(day, time()) + _clock(found) for day in _days(found).values())
    local = (wall.replace(tzinfo=zone, fold=fold) for wall in walls for fold in (0, 1))
    return bool(_offset(found)) and any(one.utcoffset() == -_offset(found) for one in local)


def _are_spans(dashed: list[re.Match[str]], zone: tzinfo) -> bool:
    """Whether a table's times that end as "08:00-09:00" does are spans rather than offsets."""
    with suppress(OverflowError):
        if all(_is_offset_of(zone, found) for found in dashed):
            return False
    ends = {_offset(found) for found in dashed}
    lengths = {(_offset(found) - _clock(found)) % timedelta(days=1) for found in dashed}
    if max(ends, default=_FURTHEST_WEST) > _FURTHEST_WEST or (len(ends) > 1 and len(lengths) == 1):
        return True
    # Programs write a "T" or the seconds, and people write neither.
    typed = [found for found in dashed if found["joint"] != "t" and not found["second"]]
    return bool(typed) and all(not _offset(f) or _offset(f) > _clock(f) for f in typed)


class Times:
    """Reads one table's times. Those that fit one reading decide for those that fit several."""

    def __init__(self, order: str | None, cells: Callable[[], Iterable[Any]]) -> None:
        self._given, self._cells = order, cells
        self._has_spans: dict[tzinfo, bool] = {}
        self.assumed_zone = False

    @cached_property
    def _orders_left(self) -> set[str]:
        orders = {"dmy", "mdy", "ymd"}
        for cell in self._cells():
            parts = _BETWEEN.split(cell) if isinstance(cell, str) else ()
            ends = [found for found in map(_match, parts) if found and len(found["a"]) < 3]
            for found in ends:
                orders &= set(_days(found)) or orders
            if len(ends) == 2 and _clock(ends[0]) > _clock(ends[1]):
                # A span over midnight ends on the next day.
                first, last = map(_days, ends)
                fit = {o for o in orders if o in first.keys() & last.keys()}
                orders = {o for o in fit if (last[o] - first[o]).days == 1} or orders
        return orders

    def span(self, cell: Any, zone: tzinfo) -> tuple[str, str] | None:
        """The start and the end, if the cell holds both. The end may be a time of day alone."""
        if not isinstance(cell, str):
            return None
        if len(parts := _BETWEEN.split(cell)) == 2 and is_time(parts[0]):
            return parts[0], parts[1]
        if not ((found := _match(cell)) and _ends_in_dash(found)):
            return None
        if zone not in self._has_spans:
            every = (_match(other) for other in self._cells() if isinstance(other, str))
            dashed = [other for other in every if other and _ends_in_dash(other)]
            self._has_spans[zone] = _are_spans(dashed or [found], zone)
        if not (self._has_spans[zone] or (_are_spans([found], zone) and not self._has_offsets)):
            return None
        return found.string[: found.start("sign")], f"{found['hours']}:{found['minutes'] or '00'}"

    @cached_property
    def _has_offsets(self) -> bool:
        """Whether one ending recurs that cannot be the end of a span."""
        every = (_match(cell) for cell in self._cells() if isinstance(cell, str))
        dashed = [found for found in every if found and _ends_in_dash(found)]
        few = len({_offset(found) for found in dashed}) <= 2
        return few and any(timedelta() < _offset(found) <= _clock(found) for found in dashed)

    def read(self, cell: Any, zone: tzinfo) -> datetime:
        """One moment, in UTC."""
        if self.span(cell, zone):
            raise ValueError(
                f"{shown(cell)} looks like a span of time; give its start and its end in their own "
                'columns, or write a UTC offset as in "2027-01-04T08:00-09:00"'
            )
        try:
            first, second = instants(written := self.written(cell), zone)
        except OverflowError:
            raise ValueError(f"{shown(cell)} is out of range") from None
        if first > second:
            raise ValueError(skipped(written, zone))
        if first < second:
            raise ValueError(f'{written} comes twice in {zone}; add the offset, such as "+01:00"')
        return first

    def written(self, cell: Any) -> datetime:
        """With no zone unless the cell gives one."""
        moment = self._as_written(cell)
        self.assumed_zone |= moment.tzinfo is None
        return moment

    def _as_written(self, cell: Any) -> datetime:
        if isinstance(cell, date):
            moment = datetime.fromisoformat(cell.isoformat())
            # A workbook holds a time as a fraction of a day, which rounding leaves a little off.
            return (moment + timedelta(milliseconds=500)).replace(microsecond=0)
        if isinstance(cell, str) and _COMPACT.fullmatch(cell):
            return datetime.fromisoformat(cell)
        found = _match(cell) if isinstance(cell, str) else None
        if found is None:
            raise ValueError(f'{shown(cell)} is not a time such as "2027-01-04 13:00"')
        hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
        second = float((found["second"] or "0").replace(",", "."))
        offset = _offset(found)
        late = (hour, minute, second) > (24, 0, 0) or (found["half"] and hour > 12)
        if late or minute > 59 or second >= 60 or offset.days:
            raise ValueError(f"{shown(cell)} is not a time of day")
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "pm")
        zone = timezone(-offset if found["sign"] == "-" else offset)
        written = zone if found["sign"] or found["utc"] else None
        midnight = datetime.combine(self._day(found), datetime.min.time(), written)
        moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
        return labelled(moment, found["label"]) if found["label"] and not written else moment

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
