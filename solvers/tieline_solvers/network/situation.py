"""What a market's grid must serve in one period."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..errors import InvalidCase, Problem
from ..model import Case, Market, per_period
from ..model.reservation import MW_DECIMALS
from .dc import dc_network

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


def dispatch_problems(case: Case) -> Iterator[Problem]:
    """What keeps the markets of a valid case from being dispatched."""
    networks = {}
    for name in dict.fromkeys(market.grid for market in case.markets if market.grid):
        grid = case.grids[name]
        try:
            networks[name] = network = dc_network(grid)
        except InvalidCase as error:
            yield from (Problem(("grids", name, *p.path), p.message) for p in error.problems)
            continue
        missing = {generator.id for generator in network.generators if generator.cost is None}
        if len(missing) == len(network.generators) > 1:
            yield Problem(("grids", name, "generators"), "costs are missing for every generator")
        elif missing:
            for position, generator in enumerate(grid.generators):
                if generator.id in missing:
                    path = ("grids", name, "generators", position, "cost")
                    yield Problem(path, "costs are missing for this generator")
    grids: dict[str | None, str | None] = {market.id: market.grid for market in case.markets}
    for position, held in enumerate(case.reservations):
        if held.mw and (live := networks.get(grids.get(held.market) or "")):
            known = live.bus_position if held.kind == "load" else live.generator_position
            if held.element not in known:
                message = f'"{held.element}" in market "{held.market}" is out of service'
                yield Problem(("reservations", position, "element"), message)
