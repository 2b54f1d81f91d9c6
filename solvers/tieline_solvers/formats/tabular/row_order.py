"""What the order of a table's rows tells of their times. Each function gives the faults."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, tzinfo
from itertools import pairwise
from typing import Any

from .sheets import Row


@dataclass(slots=True)
class Stamp:
    """A row's time as it is written, and the moments in UTC that this can mean."""

    row: Row
    written: datetime
    choices: tuple[datetime, datetime]
    end: Any
    """The cell or text that tells the row's end, if any."""
    time: datetime


def order_repeated(stamps: list[Stamp], zone: tzinfo) -> list[tuple[Stamp, str]]:
    """Tells apart the hour that comes twice in autumn, by the way that its day's rows run."""
    twice = {one.written.date(): one for one in reversed(stamps) if one.time < one.choices[1]}
    told = 'the rows are in no order that tells which is which; add the offset, such as "+01:00"'
    return [
        (first, f"{first.written} comes twice in {zone}, and {told}")
        for day, first in twice.items()
        if not _put_in_order([stamp for stamp in stamps if stamp.written.date() == day])
    ]


def _put_in_order(of_day: list[Stamp]) -> bool:
    walls = [stamp.choices[0] for stamp in of_day]
    for ordered in (of_day, of_day[::-1]):
        seen = set()
        for stamp in ordered:
            stamp.time = stamp.choices[stamp.written in seen]
            seen.add(stamp.written)
        if walls == sorted(walls) or all(a.time <= b.time for a, b in pairwise(ordered)):
            return True
    return False


def late_midnights(stamps: list[Stamp]) -> Iterator[tuple[Stamp, str]]:
    """Some meters close a day with 00:00 of the same date, which would pass for its start."""
    for earlier, last, stamp in zip(stamps, stamps[1:], stamps[2:], strict=False):
        if stamp.written.time() != time() or stamp.end or last.written.hour < 23:
            continue
        if stamp.time < earlier.time < last.time and last.written.date() == stamp.written.date():
            yield stamp, "00:00 follows the last hour of the same date; for its end, write 24:00"
            return
