"""One period's deliveries as trades, and the flows and reservations that follow from them."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..model import Limit, Reservation
from ..model.columns import Rows
from ..model.fields import Floats, Ints
from ..network.holdings import Holdings
from ..routing.fees import Fee
from .result import Unserved
from .system import UNITS_PER_MW, Delivery, Flow, Graph, Period, System, units


class Trades(NamedTuple):
    """A period's trades as columns. Amounts are in `units`."""

    buyer: Ints
    seller: Ints
    amount: Ints
    length: Ints
    """The number of arcs on its path."""
    arcs: Ints
    """All the paths, one after another."""


class Course(NamedTuple):
    """The path that carries most of a trade, and the fees on all that it takes."""

    markets: list[str]
    tie_lines: list[str]
    fees: list[Fee]


class Schedule:
    """Every figure here is a sum over the trades, so money and capacity agree with them."""

    def __init__(
        self,
        system: System,
        period: Period,
        deliveries: list[Delivery],
        graph: Graph | None = None,
        served_mw: Floats | None = None,
    ) -> None:
        """The deliveries use the arcs of `graph`. With `served_mw`, no buyer gets more."""
        self._system, graph = system, graph or system
        demand, noise = units(period.demand_mw), period.tolerance_mw * UNITS_PER_MW
        wanted = demand.copy() if served_mw is None else units(served_mw)
        rows = list(_to_buyers(system, graph, deliveries, wanted))
        numbers = [(buyer, seller, amount, len(arcs)) for buyer, seller, arcs, amount in rows]
        buyers, sellers, amounts, lengths = np.array(numbers, dtype=np.int64).reshape(-1, 4).T
        arcs = np.fromiter(chain.from_iterable(row[2] for row in rows), dtype=np.int64)
        self.trades = Trades(buyers, sellers, amounts, lengths, arcs)
        sold, carried, bought = (
            np.zeros(len(each), np.int64) for each in (system.sellers, graph.tail, demand)
        )
        np.add.at(bought, buyers, amounts)
        self.bought_mw = bought / UNITS_PER_MW
        lacking = enumerate((np.array(demand, dtype=np.int64) - bought).tolist())
        self._unserved = {buyer: left for buyer, left in lacking if left > noise}
        np.add.at(sold, sellers, amounts)
        np.add.at(carried, arcs, amounts.repeat(lengths))
        self.flow = Flow(sold / UNITS_PER_MW, carried / UNITS_PER_MW)
        short = np.zeros(system.size)
        for buyer, left in self._unserved.items():
            short[system.buyer_node[buyer]] += left
        self.short_mw = short / UNITS_PER_MW

    def unserved(self, period: int) -> Iterator[Unserved]:
        for buyer, left in self._unserved.items():
            name = self._system.buyers[buyer].id
            yield Unserved(buyer=name, period=period, mw=left / UNITS_PER_MW)


class SolvedPeriod(NamedTuple):
    schedule: Schedule
    carried_mw: Floats
    """On each of the system's arcs."""
    prices: Floats
    limits: list[Limit]
    least_cost_per_hour: float | None
    """None if it is not proved."""
    least_short_mw: float
    courses: list[Course] | None = None
    """Of each trade, unless its arcs are the system's."""

    def reserve(
        self, system: System, period: int, holdings: Holdings, reservations: Rows[Reservation]
    ) -> None:
        ties, carried_mw = system.case.tie_lines, self.carried_mw
        used = system.crossings[carried_mw[system.crossings] > 0].tolist()
        reservations.add(
            kind=["tie_reverse" if arc % 2 else "tie_forward" for arc in used],
            element=[ties[arc // 2].id for arc in used],
            period=period,
            mw=carried_mw[used],
        )
        if holdings.states:
            fed_mw = [
                *zip(system.seller_places, self.schedule.flow.sold_mw.tolist(), strict=True),
                *zip(system.buyer_places, (-self.schedule.bought_mw).tolist(), strict=True),
            ]
            for arc in used:
                (start, end), mw = system.arc_places[arc], float(carried_mw[arc])
                fed_mw += [(start, -mw), (end, mw)]
            holdings.hold(period, fed_mw, reservations)


def _to_buyers(
    system: System, graph: Graph, deliveries: list[Delivery], wanted: list[int]
) -> Iterator[tuple[int, int, tuple[int, ...], int]]:
    """Shares each node's deliveries among its buyers in case order, and lowers `wanted`.

    Yields buyer, seller, arcs and amount. A participant that both buys and sells keeps its own
    power first.
    """
    number = {party.id: buyer for buyer, party in enumerate(system.buyers)}
    waiting: list[deque[int]] = [deque() for _ in range(graph.size)]
    for buyer, node in enumerate(graph.buyer_node.tolist()):
        waiting[node].append(buyer)
    rest = []
    for seller, arcs, amount in deliveries:
        own = None if arcs else number.get(system.sellers[seller].id)
        if own is not None and (kept := min(amount, wanted[own])):
            wanted[own] -= kept
            amount -= kept
            yield own, seller, arcs, kept
        rest.append((seller, arcs, amount))
    head, home = graph.head.tolist(), graph.seller_node.tolist()
    for seller, arcs, amount in rest:
        queue = waiting[head[arcs[-1]] if arcs else home[seller]]
        while amount and queue:
            buyer = queue[0]
            if share := min(amount, wanted[buyer]):
                wanted[buyer] -= share
                amount -= share
                yield buyer, seller, arcs, share
            if not wanted[buyer]:
                queue.popleft()
