"""What is booked on a grid in one period."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ..model import Case
from ..model.reservation import MW_DECIMALS

Amounts = tuple[tuple[str, float], ...]


def _summed(amounts: Iterable[tuple[str, float]]) -> Amounts:
    totals: dict[str, float] = defaultdict(float)
    for element, mw in amounts:
        totals[element] = round(totals[element] + round(mw, MW_DECIMALS), MW_DECIMALS)
    return tuple(sorted((element, mw) for element, mw in totals.items() if mw))


class Bookings(NamedTuple):
    """The sums of the reservations, by element."""

    loads_mw: Amounts = ()
    """Booked load per bus, negative for an injection."""
    floors_mw: Amounts = ()
    """Sold output per generator."""

    def plus(self, more: "Bookings") -> "Bookings":
        return Bookings(*(_summed(a + b) if b else a for a, b in zip(self, more, strict=True)))


def bookings_of(case: Case) -> dict[str | None, dict[int, Bookings]]:
    """By market and period, where there are any."""
    held: dict[tuple[str | None, int], dict[str, list[tuple[str, float]]]] = {}
    for one in case.reservations:
        if one.kind in ("load", "floor"):
            kinds = held.setdefault((one.market, one.period), defaultdict(list))
            kinds[one.kind].append((one.element, one.mw))
    found: dict[str | None, dict[int, Bookings]] = defaultdict(dict)
    for (market, period), kinds in held.items():
        found[market][period] = Bookings(_summed(kinds["load"]), _summed(kinds["floor"]))
    return found
