"""Groups of microgrids that can trade with each other, and how such a group ends up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import Case, Market
from ..model.fields import Floats
from .feeder import NO_FEEDER, Feeder
from .microgrid import Microgrid, Plan, Tariffs
from .options import TradingOptions
from .topology import Group, groups, members, tied_by_batteries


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
    stretches: tuple["Stretch", ...] = ()
    """Where batteries tie several islands together, those. Their terms then count, not its own."""

    @property
    def parts(self) -> tuple["Stretch", ...]:
        return self.stretches or (Stretch(list(range(len(self.microgrids))), slice(None), self),)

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
        terms = MarketTerms(NO_FEEDER, np.zeros(self.periods), microgrid.tariffs, self.terms.hours)
        return Island(self.market, [microgrid], terms, self.first)


class Stretch(NamedTuple):
    """An island within a larger one: which of its microgrids, and which of its periods."""

    rows: list[int]
    span: slice
    island: Island


def given_prices(case: Case, market: Market, field: str) -> Floats:
    """NaN in the periods that have none."""
    return case.values("market", market.id, field)


def loss_prices(case: Case, market: Market) -> Floats:
    """The tariff's magnitude stands in where none is given; NaN if there is neither."""
    own, tariff = (given_prices(case, market, field) for field in ("loss_price", "tariff"))
    return np.where(np.isnan(own), np.abs(tariff), own)


def islands(case: Case, options: TradingOptions) -> Iterator[Island]:
    """Those of each microgrid come in order of time."""
    for _, market, parties in members(case):
        selling, buying = (given_prices(case, market, key) for key in ("tariff", "feed_in_tariff"))
        offered = Tariffs(
            np.where(np.isnan(selling) | (not options.dso), np.inf, selling),
            np.where(np.isnan(buying) | (not options.dso), -np.inf, buying),
        )
        loss_price = np.nan_to_num(loss_prices(case, market))
        for family in tied_by_batteries(groups(case, market, parties, options.peers)):
            own = [_island(case, market, group, offered, loss_price) for group in family]
            yield _joined(case, family, own) if own[1:] else own[0]


def _no_operator(periods: int) -> Tariffs:
    return Tariffs(np.full(periods, np.inf), np.full(periods, -np.inf))


def _island(
    case: Case, market: Market, group: Group, offered: Tariffs, loss_price: Floats
) -> Island:
    span, tariffs = slice(group.span.start, group.span.stop), _no_operator(len(group.span))
    if group.is_fed:
        tariffs = Tariffs(offered.selling[span], offered.buying[span])
    microgrids = [Microgrid(case, party, tariffs, span) for party in group.parties]
    terms = MarketTerms(group.feeder, loss_price[span], tariffs, case.horizon.period_hours)
    return Island(market.id, microgrids, terms, span.start)


def _joined(case: Case, family: list[Group], own: list[Island]) -> Island:
    """One island for the whole horizon, made of those that its outages leave."""
    periods, parties = case.horizon.periods, {p.id: p for group in family for p in group.parties}
    row = {name: at for at, name in enumerate(parties)}
    tariffs, stretches = [_no_operator(periods) for _ in parties], []
    for group, island in zip(family, own, strict=True):
        rows, span = [row[p.id] for p in group.parties], slice(group.span.start, group.span.stop)
        stretches.append(Stretch(rows, span, island))
        for at in rows:
            tariffs[at].selling[span], tariffs[at].buying[span] = island.terms.tariffs
    microgrids = [Microgrid(case, p, tariffs[row[p.id]], slice(None)) for p in parties.values()]
    terms = MarketTerms(NO_FEEDER, np.zeros(periods), _no_operator(periods), own[0].terms.hours)
    return Island(own[0].market, microgrids, terms, 0, tuple(stretches))
