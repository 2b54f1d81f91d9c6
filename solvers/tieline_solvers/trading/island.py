"""Groups of microgrids that can trade with each other, and how such a group ends up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model import Case, Market
from ..model.fields import Floats
from .feeder import NO_FEEDER, Feeder
from .microgrid import Microgrid, Plan, Tariffs
from .options import TradingOptions
from .topology import groups, members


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
    """Microgrids on one feeder, for the periods in which no outage changes it."""

    market: str
    microgrids: list[Microgrid]
    terms: MarketTerms
    first: int = 0
    """The case's number for its first period."""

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
        terms = MarketTerms(NO_FEEDER, np.zeros(self.periods), self.terms.tariffs, self.terms.hours)
        return Island(self.market, [microgrid], terms, self.first)


def given_prices(case: Case, market: Market, field: str) -> Floats:
    """NaN in the periods that have none."""
    return case.values("market", market.id, field)


def loss_prices(case: Case, market: Market) -> Floats:
    """The tariff's magnitude stands in where none is given; NaN if there is neither."""
    own, tariff = (given_prices(case, market, field) for field in ("loss_price", "tariff"))
    return np.where(np.isnan(own), np.abs(tariff), own)


def islands(case: Case, options: TradingOptions) -> Iterator[Island]:
    hours = case.horizon.period_hours
    for _, market, parties in members(case):
        selling = np.nan_to_num(given_prices(case, market, "tariff"), nan=np.inf)
        buying = np.nan_to_num(given_prices(case, market, "feed_in_tariff"), nan=-np.inf)
        loss_price = np.nan_to_num(loss_prices(case, market))
        for group in groups(case, market, parties, options.peers):
            span = slice(group.span.start, group.span.stop)
            never = np.full(len(group.span), np.inf)
            tariffs = Tariffs(never, -never)
            if group.is_fed and options.dso:
                tariffs = Tariffs(selling[span], buying[span])
            microgrids = [Microgrid(case, party, tariffs, span) for party in group.parties]
            terms = MarketTerms(group.feeder, loss_price[span], tariffs, hours)
            yield Island(market.id, microgrids, terms, span.start)
