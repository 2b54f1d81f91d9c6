"""A case with grids as a flow network.

A market with no AC tie line is one node, as in `System`. A synchronous area has a node for each
place where power can enter and each where it can leave, and a *leg* from every one of the first
to every one of the second. A leg costs what routing charges for that transfer's own flow.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import market_account, tie_line_account
from ..model.areas import Area
from ..model.fields import Floats, Ints
from ..network.dc import DcNetwork
from ..network.holdings import Holdings
from ..network.parts import tie_lines
from ..network.places import Place, spread
from ..routing.fees import Fee, fees_in, main_path
from ..routing.transfer import LEAST_SHARE, Transfer
from .schedule import Course, Trades
from .system import Graph, System

MOST_LEGS = 250_000


class _End(NamedTuple):
    """Where a leg starts or ends."""

    place: Place
    arc: int | None = None
    """The controllable line there. With none, the power is sold or bought there."""


class _Leg(NamedTuple):
    area: Area
    entry: _End
    exit: _End


class Mesh(Graph):
    """Its arcs are the system's `crossings`, and then the legs."""

    def __init__(self, system: System, holdings: Holdings) -> None:
        self._system, self._holdings = system, holdings
        self._markets = {market.id: market for market in system.case.markets}
        self._nodes: dict[tuple[bool, _End] | str, int] = {}
        self._ends: dict[Area, tuple[list[_End], list[_End]]] = {
            area: ([], []) for area in holdings.states if area.is_joined
        }
        self.seller_node = self._nodes_of([_End(p) for p in system.seller_places], enters=True)
        self.buyer_node = self._nodes_of([_End(p) for p in system.buyer_places], enters=False)
        self.market_node = self._nodes_of([_End(Place(m)) for m in self._markets], enters=False)
        lines = [(arc, *system.arc_places[arc]) for arc in system.crossings.tolist()]
        tails = self._nodes_of([_End(start, arc) for arc, start, _ in lines], enters=False)
        heads = self._nodes_of([_End(end, arc) for arc, _, end in lines], enters=True)
        if (count := sum(len(a) * len(b) for a, b in self._ends.values())) > MOST_LEGS:
            message = f"there are {count:,} pairs of a selling and a buying bus in synchronous "
            message += f"areas; scheduling takes up to {MOST_LEGS:,}"
            raise InvalidCase([Problem(("participants",), message)])
        self._legs = [
            _Leg(area, entry, exit)
            for area, (entries, exits) in self._ends.items()
            for entry in entries
            for exit in exits
        ]
        self.tail = np.append(tails, self._nodes_of([leg.entry for leg in self._legs], enters=True))
        self.head = np.append(heads, self._nodes_of([leg.exit for leg in self._legs], enters=False))
        self.size = len(self._nodes)
        self._flows: dict[Place, Floats] = {}
        self._tie_ids: dict[Area, list[str]] = {}
        self._priced_for: object = None

    def _nodes_of(self, ends: list[_End], *, enters: bool) -> Ints:
        found = []
        for end in ends:
            area, key = self._holdings.area_of.get(end.place.market), (enters, end)
            if area is None or not area.is_joined:
                found.append(self._nodes.setdefault(end.place.market, len(self._nodes)))
                continue
            if key not in self._nodes:
                self._ends[area][not enters].append(end)
            found.append(self._nodes.setdefault(key, len(self._nodes)))
        return np.array(found, dtype=np.int64)

    def set_period(self, period: int) -> None:
        """Takes the sellers' prices of that period, and the fees that follow from its grids."""
        system, flows = self._system.priced_in(period), {}
        for area, (entries, exits) in self._ends.items():
            inputs = self._holdings.states[area][period].inputs
            self._tie_ids[area] = tie_lines(inputs.network).ids
            per_bus = inputs.network.derived(_tie_flows_by_bus)
            for place in {end.place for end in (*entries, *exits)}:
                buses, shares = spread(area, inputs, place)
                flows[place] = np.zeros(len(self._tie_ids[area]))
                for bus, share in zip(buses.tolist(), shares, strict=True):
                    flows[place] += share * per_bus(bus)
        key = list(self._tie_ids.values()), {place: mw.tobytes() for place, mw in flows.items()}
        self._flows = flows
        if key != self._priced_for:
            self._priced_for = key
            self.arc_cost = np.array([_per_mwh(self._fees(arc)) for arc in range(len(self.tail))])
        home_fees = [_per_mwh(self._hub_fees(seller.market)) for seller in system.sellers]
        self.seller_cost = system.asking_price + home_fees

    def _leg(self, arc: int) -> _Leg | None:
        at = arc - len(self._system.crossings)
        return self._legs[at] if at >= 0 else None

    def _hub_fees(self, market: str) -> list[Fee]:
        """A market of a synchronous area is paid by the legs instead."""
        if market not in self._nodes:
            return []
        fee = self._markets[market].wheeling_fee
        return [Fee("wheeling", market, market_account(market), 1.0, fee)]

    def _shares(self, leg: _Leg) -> dict[str, float]:
        shares = (self._flows[leg.entry.place] - self._flows[leg.exit.place]).tolist()
        pairs = zip(self._tie_ids[leg.area], shares, strict=True)
        return {tie: share for tie, share in pairs if abs(share) > LEAST_SHARE}

    def _fees(self, arc: int) -> list[Fee]:
        if leg := self._leg(arc):
            traders = [end.place.market for end in (leg.entry, leg.exit) if end.arc is None]
            return fees_in(leg.area, self._shares(leg), leg.entry.place.market, traders)
        line = self._system.crossings[arc]
        tie, (start, end) = self._system.case.tie_lines[line // 2], self._system.arc_places[line]
        own = Fee("tie_fee", start.market, tie_line_account(tie.id), 1.0, tie.fee)
        return [own, *self._hub_fees(end.market)]

    def courses(self, trades: Trades) -> list[Course]:
        """Each trade's main path, and the fees on all its paths."""
        system, found = self._system, []
        paths = np.split(trades.arcs, trades.length.cumsum())
        for seller, arcs in zip(trades.seller.tolist(), paths, strict=False):
            home = system.sellers[seller].market
            found.append(course := Course([home], [], self._hub_fees(home)))
            for arc in arcs.tolist():
                course.fees.extend(self._fees(arc))
                if leg := self._leg(arc):
                    ends = leg.entry.place.market, leg.exit.place.market
                    markets, ties = main_path(leg.area, self._shares(leg), *ends)
                else:
                    line = system.crossings[arc]
                    markets = [place.market for place in system.arc_places[line]]
                    ties = [system.case.tie_lines[line // 2].id]
                course.markets.extend(markets[1:])
                course.tie_lines.extend(ties)
        return found

    def on_tie_lines_mw(self, carried_mw: Floats) -> Floats:
        """A flow on these arcs as one on the system's. A leg's own flows are counted forward."""
        system = self._system
        forward = {tie.id: 2 * at for at, tie in enumerate(system.case.tie_lines)}
        found_mw = np.zeros(len(system.tail))
        found_mw[system.crossings] = carried_mw[: len(system.crossings)]
        for arc in np.flatnonzero(carried_mw).tolist():
            if leg := self._leg(arc):
                for tie, share in self._shares(leg).items():
                    found_mw[forward[tie]] += share * carried_mw[arc]
        return found_mw


def _per_mwh(fees: list[Fee]) -> float:
    return sum(fee.share * fee.per_mwh for fee in fees)


def _tie_flows_by_bus(network: DcNetwork) -> Callable[[int], Floats]:
    """Each tie line's flow for one MW from a bus to the first bus."""

    @functools.cache
    def from_bus(bus: int) -> Floats:
        shares = Transfer("", network.bus_ids[bus], "", network.bus_ids[0]).tie_shares(network)
        return np.array([shares.get(tie, 0.0) for tie in tie_lines(network).ids])

    return from_bus
