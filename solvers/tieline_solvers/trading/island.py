"""Groups of microgrids that can trade with each other, and how such a group ends up."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model import Case, Grid, Market, Participant, per_period
from ..model.fields import Floats
from ..model.grid_index import index_grid
from ..network.dc import DcNetwork, dc_network
from .feeder import Feeder
from .microgrid import Microgrid, Plan, Tariffs
from .options import TradingOptions


@dataclass(frozen=True)
class Clearing:
    """Plans whose orders add up to nothing in every period."""

    plans: list[Plan]
    prices: Floats
    """Per microgrid and period."""
    lower_bound: float


@dataclass(frozen=True)
class MarketTerms:
    """What every microgrid of an island knows: the feeder and the operator's prices."""

    feeder: Feeder
    loss_price: Floats
    tariffs: Tariffs
    hours: float

    def delivery_cost(self, orders_mw: Floats) -> float:
        work = self.feeder.potentials(orders_mw) * self.feeder.by_node(orders_mw)
        return float(work.sum(axis=0) @ self.loss_price) / 2 * self.hours

    def surcharges(self, orders_mw: Floats, prices: Floats) -> Floats:
        """What each microgrid's trades cost it beyond their value at its own price."""
        feeder, extra = self.feeder, np.zeros(len(self.feeder.members))
        potentials = feeder.potentials(orders_mw)
        node_prices = feeder.by_node(prices) / feeder.members[:, None]
        for period in np.flatnonzero(self.loss_price):
            rise = potentials[:, period, None] - potentials[:, period]
            dearer = node_prices[:, period] - node_prices[:, period, None]
            per_mwh = dearer + rise * self.loss_price[period] / 2
            extra += (feeder.weight * rise.clip(0) * per_mwh) @ feeder.members
        return extra[feeder.node] * self.hours

    def arbitrage(self, node_prices: Floats) -> float:
        """The most that trades could earn, after delivery, from the differences in prices."""
        lossy = self.loss_price > 0
        spread = (node_prices - node_prices[0])[:, lossy]
        earned = (spread * (self.feeder.laplacian @ spread)).sum(axis=0) / self.loss_price[lossy]
        return float(earned.sum()) / 2 * self.hours

    def posted(self, node_prices: Floats) -> Floats:
        """Prices per microgrid, projected on the range that the operator leaves."""
        return node_prices.clip(self.tariffs.buying, self.tariffs.selling)[self.feeder.node]


@dataclass(frozen=True)
class Island:
    market: str
    microgrids: list[Microgrid]
    terms: MarketTerms

    @property
    def periods(self) -> int:
        return len(self.terms.loss_price)

    @property
    def has_storage(self) -> bool:
        return any(grid.battery for grid in self.microgrids)

    @cached_property
    def unit_mw(self) -> float:
        """A typical microgrid's size. Tolerances are shares of it."""
        demand = np.mean([grid.demand_mw.max() for grid in self.microgrids])
        return float(demand or np.mean([grid.battery_mw for grid in self.microgrids]) or 1.0)

    def free_directions(self) -> Floats:
        return np.zeros((len(self.microgrids), self.periods))

    def alone(self, microgrid: Microgrid) -> "Island":
        terms = MarketTerms(
            _NO_FEEDER, np.zeros(self.periods), self.terms.tariffs, self.terms.hours
        )
        return Island(self.market, [microgrid], terms)


_NO_FEEDER = Feeder.lossless(1)


def members(case: Case) -> Iterator[tuple[int, Market, list[Participant]]]:
    """Each market that has participants, after its position."""
    parties = defaultdict(list)
    for party in case.participants:
        parties[party.market].append(party)
    for position, market in enumerate(case.markets):
        if market.id in parties:
            yield position, market, parties[market.id]


def bus_positions(grid: Grid, parties: list[Participant]) -> list[int]:
    position, index = dc_network(grid).bus_position, index_grid(grid)
    return [position[index.bus_of(party) or ""] for party in parties]


def substations(network: DcNetwork, grid: Grid) -> dict[int, int]:
    """The bus at which the operator feeds each island that it reaches."""
    marked = [bus for bus in grid.buses if bus.reference] or network.buses[:1]
    buses = [network.bus_position[bus.id] for bus in reversed(marked) if bus.in_service]
    return {int(network.island[bus]): bus for bus in buses}


def islands(case: Case, options: TradingOptions) -> Iterator[Island]:
    periods, hours = case.horizon.periods, case.horizon.period_hours
    never = np.full(periods, np.inf)
    for _, market, parties in members(case):
        tariff = per_period(market.tariff, periods)
        feed_in = market.feed_in_tariff
        offered = Tariffs(tariff, -never if feed_in is None else per_period(feed_in, periods))
        loss_price = market.tariff if market.loss_price is None else market.loss_price
        loss_prices = np.abs(per_period(loss_price or 0.0, periods))
        for group, feeder, fed in _groups(case.grid_of(market), parties, options.peers):
            tariffs = offered if fed and options.dso else Tariffs(never, -never)
            microgrids = [Microgrid(party, tariffs, hours) for party in group]
            yield Island(market.id, microgrids, MarketTerms(feeder, loss_prices, tariffs, hours))


def _groups(
    grid: Grid | None, parties: list[Participant], peers: bool
) -> Iterator[tuple[list[Participant], Feeder, bool]]:
    """Those who can trade, their feeder, and whether the operator reaches them."""
    if grid is None:
        for group in [parties] if peers else [[party] for party in parties]:
            yield group, Feeder.lossless(len(group)), True
        return
    network, buses = dc_network(grid), np.array(bus_positions(grid, parties))
    fed, rows_of = substations(network, grid), defaultdict(list)
    for row, bus in enumerate(buses):
        rows_of[network.island[bus] if peers else row].append(row)
    for rows in rows_of.values():
        feeder = Feeder.between(network, buses[rows], grid.base_mva) if rows[1:] else _NO_FEEDER
        yield [parties[row] for row in rows], feeder, network.island[buses[rows[0]]] in fed
