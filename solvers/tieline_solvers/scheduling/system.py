"""A case as a flow network: markets are nodes, and each tie line is two arcs.

Arc 2t is tie line t forward and arc 2t + 1 its reverse. A MWh pays a market's wheeling fee as
it enters, from a seller or over an arc, so each market on its path is paid once.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import Case, Limit
from ..model.columns import objects
from ..model.fields import Floats, Ints
from ..model.grid_index import components
from ..model.offers import asking_prices, buys, profiles_mw, sells
from ..model.reservation import MW_DECIMALS
from ..network.places import Place, ends_of, place_of

UNITS_PER_MW: int = 10**MW_DECIMALS
_LP_TOLERANCE_MW, _SUM_ROUNDING = 1e-7, 1e-14


def units(values: Floats) -> list[int]:
    """Whole billionths, which add up exactly. No limit becomes more than any case can need."""
    whole = np.rint(values.clip(max=1e15) * UNITS_PER_MW)
    if np.abs(whole).max(initial=0) < 2**63:
        numbers: list[int] = whole.astype(np.int64).tolist()
        return numbers
    return list(map(int, whole.tolist()))


class Period(NamedTuple):
    """The MW that change with time: per buyer, per seller and per arc."""

    demand_mw: Floats
    capacity_mw: Floats
    free_mw: Floats

    @property
    def tolerance_mw(self) -> float:
        """What the LP's tolerance and rounding may leave over, which counts as nothing."""
        return max(_LP_TOLERANCE_MW, _SUM_ROUNDING * float(self.demand_mw.sum()))


class Flow(NamedTuple):
    """Per seller and per arc."""

    sold_mw: Floats
    carried_mw: Floats


class Delivery(NamedTuple):
    """Power from one seller over one path, in `units`."""

    seller: int
    arcs: tuple[int, ...]
    amount: int


class Graph:
    """Nodes at which sellers and buyers are, and arcs between them. Costs are per MWh."""

    size: int
    tail: Ints
    head: Ints
    arc_cost: Floats
    seller_node: Ints
    seller_cost: Floats
    buyer_node: Ints

    def cost_per_hour(self, flow: Flow) -> float:
        return float(self.seller_cost @ flow.sold_mw + self.arc_cost @ flow.carried_mw)


class System(Graph):
    def __init__(self, case: Case) -> None:
        self.case, self.size = case, len(case.markets)
        self.buyers = [party for party in case.participants if buys(party)]
        self.sellers = [party for party in case.participants if sells(party)]
        at = {market.id: position for position, market in enumerate(case.markets)}
        self.buyer_node = np.array([at[p.market] for p in self.buyers], dtype=np.int64)
        self.seller_node = np.array([at[p.market] for p in self.sellers], dtype=np.int64)
        ends = [(at[tie.from_market], at[tie.to_market]) for tie in case.tie_lines]
        pairs = np.array(ends, dtype=np.int64).reshape(-1, 2)
        self.tail = pairs.ravel()
        self.head = pairs[:, ::-1].ravel()

        self.tie_ids = objects(tie.id for tie in case.tie_lines)
        self.wheeling_fee = np.array([m.wheeling_fee for m in case.markets], dtype=float)
        self.tie_fee = np.array([tie.fee for tie in case.tie_lines], dtype=float)
        self.arc_cost = self.tie_fee.repeat(2) + self.wheeling_fee[self.head]
        self._asking_prices = asking_prices(case, self.sellers)
        self._set_prices(0)

        count = case.horizon.periods
        demand_mw = profiles_mw([party.demand_mw for party in self.buyers], count)
        capacity_mw = profiles_mw([party.capacity_mw for party in self.sellers], count)
        free_mw = np.array(list(case.free_tie_capacity_mw().values())).reshape(-1, count)
        self.periods = list(map(Period, demand_mw, capacity_mw, free_mw.T.round(MW_DECIMALS)))

    def _set_prices(self, period: int) -> None:
        self.asking_price: Floats = self._asking_prices[period]
        self.seller_cost = self.asking_price + self.wheeling_fee[self.seller_node]

    def priced_in(self, period: int) -> "System":
        """With the sellers' prices of that period. A new system has those of the first."""
        if not self.case.series or (self._asking_prices[period] == self.asking_price).all():
            return self
        system = copy.copy(self)
        system._set_prices(period)
        return system

    def market_demand_mw(self, period: Period) -> Floats:
        return np.bincount(self.buyer_node, period.demand_mw, self.size).astype(float)

    @cached_property
    def seller_as_buyer(self) -> Ints:
        """Each seller's position among the buyers, or -1 if it buys nothing."""
        position = {party.id: buyer for buyer, party in enumerate(self.buyers)}
        return np.array([position.get(party.id, -1) for party in self.sellers], dtype=np.int64)

    @cached_property
    def crossings(self) -> Ints:
        """The arcs that lead from one synchronous area to another, which a trade reserves."""
        is_ac = np.array([tie.is_ac for tie in self.case.tie_lines], dtype=bool).repeat(2)
        if not is_ac.any():
            return np.arange(len(self.tail))
        area = components(self.size, self.tail[is_ac], self.head[is_ac])
        return np.flatnonzero(area[self.tail] != area[self.head])

    @cached_property
    def seller_places(self) -> list[Place]:
        return [place_of(self.case, party, selling=True) for party in self.sellers]

    @cached_property
    def buyer_places(self) -> list[Place]:
        return [place_of(self.case, party, selling=False) for party in self.buyers]

    @cached_property
    def arc_places(self) -> list[tuple[Place, Place]]:
        return [ends_of(tie, reverse=back) for tie in self.case.tie_lines for back in (False, True)]

    def shortages(self, short_mw: Floats) -> list[Limit]:
        names = {at: self.case.markets[at].id for at in np.flatnonzero(short_mw).tolist()}
        return [
            Limit(kind="shortage", id=name, market=name, excess_mw=short_mw[at])
            for at, name in names.items()
        ]

    def full_line(self, arc: int | np.integer, free_mw: float, excess_mw: float) -> Limit:
        return Limit(
            kind="tie_line",
            id=self.case.tie_lines[arc // 2].id,
            market=self.case.markets[self.tail[arc]].id,
            limit_mw=free_mw,
            excess_mw=excess_mw,
        )
