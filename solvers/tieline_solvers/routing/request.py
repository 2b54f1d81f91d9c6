"""One transaction, seen against the book: what each leg would cost it and could carry."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..model import Limit, Transaction
from ..model.areas import Area
from ..model.fields import Floats
from ..model.reservation import RESOLUTION_MW
from ..network.state import GridState
from .book import Book
from .borders import END, START, Leg, Legs
from .capability import Bottleneck, Capability, LargestTransfer
from .crossing import Crossing, bus_of
from .fees import Fee
from .transfer import Transfer
from .transit import Redispatch, Transit


class Request:
    """A leg's cost is its area's fees and rise in generation cost, and its exit's fee."""

    def __init__(self, book: Book, transaction: Transaction) -> None:
        self.book, self.transaction, horizon = book, transaction, book.case.horizon
        self.arcs = book.borders.arcs
        self.seller = book.participants[transaction.seller]
        self.buyer = book.participants[transaction.buyer]
        self.source, self.target = (
            book.borders.area_of[p.market] for p in (self.seller, self.buyer)
        )
        self.span, self.hours = (
            horizon.span(transaction.start, transaction.end),
            horizon.period_hours,
        )
        self.profile_mw = transaction.mw_in(horizon)
        """For each period of the span."""
        self.moved_mw = {
            p: mw for p, mw in zip(self.span, self.profile_mw.tolist(), strict=True) if mw
        }
        self.mwh = float(self.profile_mw.sum()) * self.hours
        self.free_mw: Floats = book.free_mw[:, self.span.start : self.span.stop]
        self._fits = np.asarray((self.free_mw >= self.profile_mw - RESOLUTION_MW).all(axis=1))
        self._transits: dict[str, Transit] = {}
        self._costs: dict[Leg, float] = {}
        self._redispatch: dict[Transfer, list[Redispatch] | None] = {}

    @cached_property
    def legs(self) -> Legs:
        return self.book.borders.legs(self.source.id, self.target.id)

    def crossing(self, leg: Leg) -> Crossing:
        return self.book.crossing(leg, self.seller.id, self.buyer.id)

    def markets_of(self, leg: Leg) -> tuple[str, str]:
        """Where the leg enters its area, and where it leaves."""
        return (crossing := self.crossing(leg)).entry, crossing.exit

    def area_of(self, leg: Leg) -> Area:
        return self.crossing(leg).area

    def _transit(self, area: Area) -> Transit:
        if area.id not in self._transits:
            states = self.book.states[area.id]
            self._transits[area.id] = Transit(
                self.book.opf, self.book.valuer, states, self.moved_mw
            )
        return self._transits[area.id]

    def redispatch(self, leg: Leg) -> list[Redispatch] | None:
        """None if the leg's area cannot carry it."""
        if (transfer := self.crossing(leg).transfer) is None:
            alike: dict[float, list[int]] = {}
            for period, mw in self.moved_mw.items():
                alike.setdefault(mw, []).append(period)
            return [Redispatch(periods, mw, 0.0, [0.0]) for mw, periods in alike.items()]
        if transfer not in self._redispatch:
            transit = self._transit(self.area_of(leg))
            self._redispatch[transfer] = transit.redispatch(transfer)
        return self._redispatch[transfer]

    def _on_grid(self, leg: Leg, period: int) -> tuple[Mapping[str, float], list[Fee]]:
        area = (crossing := self.crossing(leg)).area
        return crossing.on(self.book.states[area.id][period].network if area.is_joined else None)

    def tie_shares(self, leg: Leg, period: int) -> Mapping[str, float]:
        """Of the leg's own flow, on the tie lines inside its area."""
        return self._on_grid(leg, period)[0]

    def fees(self, leg: Leg, period: int) -> list[Fee]:
        return self._on_grid(leg, period)[1]

    def cost(self, leg: Leg) -> float:
        """What the buyer would pay for the leg; infinite if it does not fit."""
        if leg not in self._costs:
            self._costs[leg] = self._cost(leg)
        return self._costs[leg]

    def _cost(self, leg: Leg) -> float:
        if (leg.exit != END and not self._fits[leg.exit]) or (
            alike := self.redispatch(leg)
        ) is None:
            return math.inf
        agreed_price = self.transaction.energy_price if leg.entry == START else None
        cost = 0.0
        for one in alike:
            per_mwh = sum([fee.share * fee.per_mwh for fee in self.fees(leg, one.periods[0])])
            energy = one.energy if agreed_price is None else agreed_price * one.mw
            cost += (energy + sum(one.congestion) + per_mwh * one.mw) * len(one.periods)
        return cost * self.hours

    def cost_bounds(self) -> Floats:
        """A lower bound on each leg's cost, with no solve beyond the areas' present dispatch.

        Optimal cost is convex in load, so it rises by at least (exit price - entry price) * MW.
        A seller's floor would make that bound useless, so the source's legs are solved. So are
        those of an area in which a loop flow could earn a negative fee, and those that end at a
        buyer who covers its own load.
        """
        legs, borders = self.legs, self.book.borders
        if self.source is self.target:
            return np.array([self.cost(legs.at(0))])
        # Two spare places at the end let START and END serve as indices.
        at_entry, at_exit = np.zeros((2, len(self.arcs) + 2))
        for position in np.unique(legs.area[legs.entry != START]).tolist():
            area = borders.areas[position]
            entering, leaving = borders.entering[area.id], borders.leaving[area.id]
            ends = [(self.arcs[arc].to_market, self.arcs[arc].to_bus) for arc in entering]
            ends += [(self.arcs[arc].from_market, self.arcs[arc].from_bus) for arc in leaving]
            priced = self._priced(area, ends)
            at_entry[entering], at_exit[leaving] = priced[: len(entering)], priced[len(entering) :]
        end = self.buyer.market, bus_of(self.book.case, borders, self.buyer)
        at_exit[END] = self._priced(self.target, [end])[0]
        tie_fees = np.array([*(arc.tie.fee for arc in self.arcs), 0.0, 0.0])
        tie_fees[:-2][~self._fits] = np.inf
        entry_fees = [self.book.markets[arc.to_market].wheeling_fee for arc in self.arcs]
        bounds: Floats = (at_exit[legs.exit] - at_entry[legs.entry]) * self.hours
        bounds += (np.array([*entry_fees, 0.0, 0.0])[legs.entry] + tie_fees[legs.exit]) * self.mwh
        bounds[np.isnan(bounds)] = np.inf
        solved = (legs.entry == START) | borders.pays_for_loop_flows[legs.area]
        solved |= (legs.exit == END) & self.buyer.owns_load
        for position in np.flatnonzero(solved).tolist():
            bounds[position] = self.cost(legs.at(position))
        return bounds

    def _priced(self, area: Area, buses: list[tuple[str, str | None]]) -> Floats:
        if area.id not in self.book.states:
            return np.zeros(len(buses))
        return self._transit(area).priced(
            [area.name_of(market, bus or "") for market, bus in buses]
        )

    def peak_within(self, available_mw: Floats) -> Floats:
        """The peak of the requested shape that each period lets through; takes rows too."""
        moves = self.profile_mw > 0
        scale = self.transaction.mw / np.where(moves, self.profile_mw, 1.0)
        return np.where(moves, available_mw * scale, np.inf)

    def tightest(self, available_mw: Floats) -> int:
        """The position in the span of the first period in which least of the request fits."""
        peaks_mw = self.peak_within(available_mw)
        return int(np.argmax((peaks_mw <= peaks_mw.min() + RESOLUTION_MW) & (self.profile_mw > 0)))

    def capability(self, leg: Leg) -> Capability:
        """The most that the leg could carry, and all that holds it below the request."""
        found = Capability(np.full(len(self.span), np.inf), [])
        if transfer := self.crossing(leg).transfer:
            found = self._grid_capability(self.area_of(leg), transfer)
        return found if leg.exit == END else found.and_then(self._tie_capability(leg.exit))

    def backing(self) -> Capability:
        """What the seller's plant and the buyer's demand leave, with all that they have booked."""
        backing, own = self.book.backing, slice(self.span.start, self.span.stop)
        found = Capability(np.full(len(self.span), np.inf), [])
        for kind, party, sign, most_mw in (
            ("sales", self.seller, 1, backing.most_sold_mw(self.seller)),
            ("purchases", self.buyer, -1, backing.most_bought_mw(self.buyer)),
        ):
            if most_mw is None:
                continue
            available_mw = (most_mw[own] - sign * backing.net_sold_mw[party.id][own]).clip(0)
            found = found.and_then(
                self._held_by(kind, party.id, party.market, available_mw, most_mw)
            )
        return found

    def _shortfall(self, available_mw: Floats) -> tuple[int, float, float] | None:
        """The tightest period, the peak that fits, and the MW too many in that period."""
        at = self.tightest(available_mw)
        if (excess_mw := float(self.profile_mw[at] - available_mw[at])) <= RESOLUTION_MW:
            return None
        return self.span[at], float(self.peak_within(available_mw)[at]), round(excess_mw, 6)

    def _grid_capability(self, area: Area, transfer: Transfer) -> Capability:
        largest, states = LargestTransfer(transfer, self.book.opf), self.book.states[area.id]
        own: list[GridState] = states[self.span.start : self.span.stop]
        known = {state: largest.mw(state) for state in dict.fromkeys(own)}
        available_mw = np.array([known[state] for state in own])
        if (short := self._shortfall(available_mw)) is None:
            return Capability(available_mw, [])
        period, peak_mw, excess_mw = short
        limits = [area.placed(limit, period) for limit in largest.limits(states[period], excess_mw)]
        return Capability(available_mw, [Bottleneck(peak_mw, limits)])

    def _tie_capability(self, number: int) -> Capability:
        arc, available_mw = self.arcs[number], self.free_mw[number].clip(0)
        limits_mw = arc.tie.capacities_mw(self.book.case.horizon.periods)[arc.reverse]
        return self._held_by("tie_line", arc.tie.id, arc.from_market, available_mw, limits_mw)

    def _held_by(
        self, kind: str, name: str, market: str, available_mw: Floats, limits_mw: Floats
    ) -> Capability:
        if (short := self._shortfall(available_mw)) is None:
            return Capability(available_mw, [])
        period, peak_mw, excess_mw = short
        limit = Limit(
            kind=kind,
            id=name,
            market=market,
            period=period,
            limit_mw=limits_mw[period],
            excess_mw=excess_mw,
        )
        return Capability(available_mw, [Bottleneck(peak_mw, [limit])])
