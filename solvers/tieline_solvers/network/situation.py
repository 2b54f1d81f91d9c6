"""What a market's grid must serve in one period."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ..model import Case, Market, per_period
from ..model.reservation import MW_DECIMALS

Amounts = tuple[tuple[str, float], ...]


def _summed(amounts: Iterable[tuple[str, float]]) -> Amounts:
    totals: dict[str, float] = defaultdict(float)
    for element, mw in amounts:
        totals[element] = round(totals[element] + round(mw, MW_DECIMALS), MW_DECIMALS)
    return tuple(sorted((element, mw) for element, mw in totals.items() if mw))


class Situation(NamedTuple):
    """Equal situations have equal dispatches, so this is the key for solving each once."""

    load_factor: float = 1.0
    loads_mw: Amounts = ()
    """Booked load per bus, negative for an injection."""
    floors_mw: Amounts = ()
    """Sold output per generator."""

    def plus(
        self, loads_mw: Iterable[tuple[str, float]], floors_mw: Iterable[tuple[str, float]] = ()
    ) -> "Situation":
        return Situation(
            self.load_factor,
            _summed((*self.loads_mw, *loads_mw)),
            _summed((*self.floors_mw, *floors_mw)),
        )


def situations(case: Case) -> dict[str, list[Situation]]:
    """For each market with a grid, its situation in each period, reservations included."""
    booked: dict[str | None, dict[int, dict[str, list[tuple[str, float]]]]] = {}
    for held in case.reservations:
        if held.kind in ("load", "floor"):
            kinds = booked.setdefault(held.market, {}).setdefault(held.period, defaultdict(list))
            kinds[held.kind].append((held.element, held.mw))
    found = {}
    for market in case.markets:
        if market.grid is not None:
            found[market.id] = periods = _unbooked(market, case.horizon.periods)
            for period, kinds in booked.get(market.id, {}).items():
                periods[period] = periods[period].plus(kinds["load"], kinds["floor"])
    return found


def _unbooked(market: Market, periods: int) -> list[Situation]:
    if isinstance(market.load_factor, float):
        return [Situation(market.load_factor)] * periods
    return [Situation(factor) for factor in per_period(market.load_factor, periods).tolist()]
