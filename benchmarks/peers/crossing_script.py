"""Routing as a script: `rundcopp` prices each crossing of a market, and networkx picks the route.

It keeps one pandapower network per market and remembers each market's present cost. It skips
crossings that cannot lie on a route. It handles one period of an hour, and sellers with generators.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx

from tieline_solvers import load_case
from tieline_solvers.model import Case, Transaction

from ..harness import Work
from .pandapower_opf import least_cost, network


class Border(NamedTuple):
    """Where power passes from one market's bus to another's. A trade's two ends are borders too."""

    from_market: str | None
    from_bus: str | None
    to_market: str | None
    to_bus: str | None
    fee: float = 0.0


class Script:
    def __init__(self, case: Case) -> None:
        self.parties = {party.id: party for party in case.participants}
        self.fees = {market.id: market.wheeling_fee for market in case.markets}
        self.nets, self.rows = {}, {}
        for market in case.markets:
            grid = case.grids[market.grid]
            self.nets[market.id] = network(grid, market.load_factor)
            self.rows[market.id] = {bus.id: row for row, bus in enumerate(grid.buses)}
        self.borders = []
        for tie in case.tie_lines:
            start, end = (tie.from_market, tie.from_bus), (tie.to_market, tie.to_bus)
            self.borders += [Border(*start, *end, tie.fee), Border(*end, *start, tie.fee)]
        self.map = nx.Graph((border.from_market, border.to_market) for border in self.borders)
        self.costs: dict[str, float] = {}
        self.sold_mw: dict[str, float] = {}

    def book(self, trade: Transaction) -> float:
        """The cost of the cheapest route, which then stays in the networks."""
        seller, buyer = self.parties[trade.seller], self.parties[trade.buyer]
        start = Border(None, None, seller.market, None)
        end = Border(buyer.market, buyer.bus, None, None)
        graph = nx.DiGraph()
        for entry, exit in self._crossings(start, end):
            market = entry.to_market
            net = self.nets[market]
            if market not in self.costs:
                self.costs[market] = least_cost(net)
            before = net.load["p_mw"].copy(), net.gen["min_p_mw"].copy()
            self._apply(trade, entry, exit)
            after = least_cost(net)
            net.load["p_mw"], net.gen["min_p_mw"] = before
            if math.isfinite(rise := after - self.costs[market]):
                fees = (self.fees[market] + exit.fee) * trade.mw
                graph.add_edge(entry, exit, weight=rise + fees, after=after)
        route = _cheapest(graph, start, end)
        for entry, exit in pairwise(route):
            self._apply(trade, entry, exit)
            self.costs[entry.to_market] = graph[entry][exit]["after"]
        self.sold_mw[trade.seller] = self.sold_mw.get(trade.seller, 0.0) + trade.mw
        return nx.path_weight(graph, route, "weight")

    def _crossings(self, start: Border, end: Border) -> Iterator[tuple[Border, Border]]:
        source, target = start.to_market, end.from_market
        for market in self.map:
            others = nx.restricted_view(self.map, [market], [])
            entries, exits = [start], [end]
            if market != source:
                behind = nx.node_connected_component(others, source) - {target}
                entries = [
                    b for b in self.borders if b.to_market == market and b.from_market in behind
                ]
            if market != target:
                ahead = nx.node_connected_component(others, target) - {source}
                exits = [
                    b for b in self.borders if b.from_market == market and b.to_market in ahead
                ]
            for entry in entries:
                for exit in exits:
                    if source == target == market or entry.from_market != exit.to_market:
                        yield entry, exit

    def _apply(self, trade: Transaction, entry: Border, exit: Border) -> None:
        net, rows = self.nets[entry.to_market], self.rows[entry.to_market]
        net.load.at[rows[exit.from_bus], "p_mw"] += trade.mw
        if entry.from_market is not None:
            net.load.at[rows[entry.to_bus], "p_mw"] -= trade.mw
            return
        (row,) = net.gen.index[net.gen["name"] == self.parties[trade.seller].generator]
        sold_mw = self.sold_mw.get(trade.seller, 0.0) + trade.mw
        net.gen.at[row, "min_p_mw"] = max(net.gen.at[row, "min_p_mw"], sold_mw)


def _cheapest(graph: Any, start: Border, end: Border) -> list[Border]:
    """The cheapest route that enters no market twice."""
    # A crossing can cost less than zero. Measured against the cheapest walks, none does.
    walk = nx.single_source_bellman_ford_path_length(graph, start)

    def detour(entry: Border, exit: Border, edge: dict[str, float]) -> float | None:
        return max(walk[entry] + edge["weight"] - walk[exit], 0.0) if entry in walk else None

    routes = nx.shortest_simple_paths(graph, start, end, detour)
    return next(r for r in routes if len({border.to_market for border in r}) == len(r))


def routing(document: dict[str, Any]) -> Work:
    case = load_case(document)
    script = Script(case)
    return Work(lambda: [script.book(trade) for trade in case.transactions])
