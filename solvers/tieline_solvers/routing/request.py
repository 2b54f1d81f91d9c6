"""One transaction, seen against the book: what each leg would cost it and could carry."""

import math

import numpy as np

from ..model import Limit, Participant, Transaction
from ..model.fields import Floats
from ..model.grid_index import index_grid
from ..model.reservation import RESOLUTION_MW
from .book import Book
from .borders import END, START, Leg, Legs
from .transit import Capability, CostIncrease, Transfer, Transit


class Request:
    """A leg's cost is its market's fee and rise in generation cost, and its exit's fee."""

    def __init__(self, book: Book, transaction: Transaction) -> None:
        self.book, self.transaction, self.mw = book, transaction, transaction.mw
        self.arcs = book.borders.arcs
        self.seller = book.participants[transaction.seller]
        self.buyer = book.participants[transaction.buyer]
        self.span = book.case.horizon.span(transaction.start, transaction.end)
        self.hours = book.case.horizon.period_hours
        self.mwh = self.mw * self.hours * len(self.span)
        self.free_mw: Floats = book.free_mw[:, self.span.start : self.span.stop].min(axis=1)
        self.legs: Legs = book.borders.legs(self.seller.market, self.buyer.market)
        self._transits: dict[str, Transit] = {}
        self._increases: dict[tuple[str, Transfer], list[CostIncrease] | None] = {}

    def market_of(self, leg: Leg) -> str:
        return self.seller.market if leg.entry == START else self.arcs[leg.entry].to_market

    def _transit(self, market: str) -> Transit | None:
        if market not in self.book.states:
            return None
        if market not in self._transits:
            states = self.book.states[market]
            self._transits[market] = Transit(market, self.book.opf, states, self.span)
        return self._transits[market]

    def _bus_of(self, party: Participant) -> str | None:
        grid = self.book.case.grid_of(self.book.markets[party.market])
        return index_grid(grid).bus_of(party) if grid else None

    def transfer(self, leg: Leg) -> Transfer | None:
        """What the leg does to its market's dispatch; None in a market with no grid."""
        exit_bus = self._bus_of(self.buyer) if leg.exit == END else self.arcs[leg.exit].from_bus
        if exit_bus is None:
            return None
        if leg.entry != START:
            return Transfer(self.arcs[leg.entry].to_bus, exit_bus)
        if self.seller.generator is None:
            return Transfer(self.seller.bus, exit_bus)
        return Transfer(None, exit_bus, self.seller.generator)

    def increases(self, leg: Leg) -> list[CostIncrease] | None:
        market, transfer = self.market_of(leg), self.transfer(leg)
        transit = self._transit(market)
        if transit is None or transfer is None:
            return [CostIncrease(list(self.span), 0.0, 0.0)]
        if (market, transfer) not in self._increases:
            increases = transit.increases(transfer, self.mw, is_source=leg.entry == START)
            self._increases[market, transfer] = increases
        return self._increases[market, transfer]

    def cost(self, leg: Leg) -> float:
        """What the buyer would pay for the leg; infinite if it does not fit."""
        if leg.exit != END and self.free_mw[leg.exit] < self.mw - RESOLUTION_MW:
            return math.inf
        if (increases := self.increases(leg)) is None:
            return math.inf
        per_mwh = self.book.markets[self.market_of(leg)].wheeling_fee
        per_mwh += 0.0 if leg.exit == END else self.arcs[leg.exit].tie.fee
        cost = (
            sum(increase.congestion * len(increase.periods) for increase in increases) * self.hours
        )
        if leg.entry == START and self.transaction.energy_price is not None:
            per_mwh += self.transaction.energy_price
        else:
            cost += (
                sum(increase.energy * len(increase.periods) for increase in increases) * self.hours
            )
        return cost + per_mwh * self.mwh

    def cost_bounds(self) -> Floats:
        """A lower bound on each leg's cost, with no solve beyond the markets' present dispatch.

        Optimal cost is convex in load, so it rises by at least (exit price - entry price) * MW.
        A seller's floor would make that bound useless, so the source's legs are solved.
        """
        legs, borders = self.legs, self.book.borders
        if self.seller.market == self.buyer.market:
            return np.array([self.cost(legs.at(0))])
        # Two spare places at the end let START and END serve as indices.
        entry_price, exit_price = np.zeros((2, len(self.arcs) + 2))
        for position in np.unique(legs.market[legs.entry != START]).tolist():
            market = self.book.case.markets[position].id
            entering, leaving = borders.entering[market], borders.leaving[market]
            entry_price[entering] = self._prices(market, [self.arcs[a].to_bus for a in entering])
            exit_price[leaving] = self._prices(market, [self.arcs[a].from_bus for a in leaving])
        exit_price[END] = self._prices(self.buyer.market, [self._bus_of(self.buyer)])[0]
        tie_fees = np.array([*(arc.tie.fee for arc in self.arcs), 0.0, 0.0])
        tie_fees[:-2][self.free_mw < self.mw - RESOLUTION_MW] = np.inf
        wheeling_fees = np.array([market.wheeling_fee for market in self.book.case.markets])
        bounds: Floats = (exit_price[legs.exit] - entry_price[legs.entry]) * self.mw * self.hours
        bounds += (wheeling_fees[legs.market] + tie_fees[legs.exit]) * self.mwh
        bounds[np.isnan(bounds)] = np.inf
        for position in np.flatnonzero(legs.entry == START).tolist():
            bounds[position] = self.cost(legs.at(position))
        return bounds

    def _prices(self, market: str, buses: list[str | None]) -> list[float]:
        """Prices added over the periods; NaN where no power can pass."""
        transit = self._transit(market)
        if transit is None:
            return [0.0] * len(buses)
        return transit.summed_prices(buses)

    def capability(self, leg: Leg) -> Capability:
        """The most that the leg could carry, and all that holds it below the request."""
        market, transfer = self.market_of(leg), self.transfer(leg)
        transit = self._transit(market)
        capabilities = [transit.capability(transfer, self.mw)] if transit and transfer else []
        if leg.exit != END and math.isfinite(free_mw := float(self.free_mw[leg.exit])):
            arc = self.arcs[leg.exit]
            period = min(self.span, key=self.book.free_mw[leg.exit].__getitem__)
            limit = Limit(
                kind="tie_line",
                id=arc.tie.id,
                market=market,
                period=period,
                limit_mw=arc.tie.capacities_mw(self.book.case.horizon.periods)[arc.reverse][period],
                excess_mw=round(self.mw - free_mw, 6),
            )
            capabilities.append(Capability(max(free_mw, 0.0), [limit]))
        limits = [
            limit
            for capability in capabilities
            if capability.mw < self.mw - RESOLUTION_MW
            for limit in capability.limits
        ]
        return Capability(
            min((capability.mw for capability in capabilities), default=math.inf), limits
        )
