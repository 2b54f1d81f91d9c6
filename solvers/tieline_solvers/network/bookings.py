"""What is booked on a grid in one period."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ..model import Case, Reservation
from ..model.areas import Area
from ..model.caching import once_per_object
from ..model.reservation import MW_DECIMALS

Amounts = tuple[tuple[str, float], ...]


def _summed(amounts: Iterable[tuple[str, float]], start: Amounts = ()) -> Amounts:
    totals = dict(start)
    for element, mw in amounts:
        totals[element] = round(totals.get(element, 0.0) + round(mw, MW_DECIMALS), MW_DECIMALS)
    return tuple(sorted([item for item in totals.items() if item[1]]))


class Bookings(NamedTuple):
    """The sums of the reservations, by element."""

    loads_mw: Amounts = ()
    """Booked load per bus, negative for an injection."""
    floors_mw: Amounts = ()
    """Sold output per generator."""
    exports_mw: Amounts = ()
    """Booked net export per market of a joined grid."""
    purchases_mw: Amounts = ()
    """Per bus, the net purchases of the owner of its load."""

    def plus(self, more: "Bookings") -> "Bookings":
        return Bookings(*[_summed(b, a) if b else a for a, b in zip(self, more, strict=True)])


_KINDS = ("load", "floor", "export", "purchase")


@once_per_object
def _held(case: Case) -> dict[str | None, list[Reservation]]:
    by_market = defaultdict(list)
    for held in case.reservations:
        if held.kind in _KINDS:
            by_market[held.market].append(held)
    return dict(by_market)


def bookings_of(case: Case, area: Area) -> dict[int, Bookings]:
    """By period, where there are any."""
    return summed_bookings((one for m in area.market_ids for one in _held(case).get(m, ())), area)


def summed_bookings(reservations: Iterable[Reservation], area: Area) -> dict[int, Bookings]:
    """By period, of those that lie in the area's grid."""
    amounts: dict[int, dict[str, list[tuple[str, float]]]] = defaultdict(lambda: defaultdict(list))
    for held in reservations:
        if held.market not in area.market_ids:
            continue
        if held.kind != "export":
            name = area.name_of(held.market, held.element)
            amounts[held.period][held.kind].append((name, held.mw))
        elif area.is_joined and area.keeps_schedule:
            amounts[held.period][held.kind].append((held.element, held.mw))
    return {
        period: Bookings(*(_summed(kinds[kind]) for kind in _KINDS))
        for period, kinds in amounts.items()
    }
