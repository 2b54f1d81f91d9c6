"""One period's deliveries as trades, and the flows and reservations that follow from them."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..model import Limit, Reservation
from ..model.columns import Rows, objects
from ..model.fields import Floats, Ints
from ..model.reservation import TIE_KINDS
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
        demand = np.array(units(period.demand_mw), dtype=np.int64)
        wanted = demand.copy() if served_mw is None else np.array(units(served_mw), dtype=np.int64)
        self.trades = buyers, sellers, amounts, lengths, arcs = _to_buyers(
            system, graph, deliveries, wanted
        )
        sold, carried, bought = (
            np.zeros(len(each), np.int64) for each in (system.sellers, graph.tail, demand)
        )
        np.add.at(bought, buyers, amounts)
        self.bought_mw = bought / UNITS_PER_MW
        lacking = np.flatnonzero(demand - bought > period.tolerance_mw * UNITS_PER_MW)
        self._unserved = dict(
            zip(lacking.tolist(), (demand - bought)[lacking].tolist(), strict=True)
        )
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
        carried_mw = self.carried_mw
        used = system.crossings[carried_mw[system.crossings] > 0]
        reservations.add(
            kind=objects(TIE_KINDS)[used % 2],
            element=system.tie_ids[used // 2],
            period=period,
            mw=carried_mw[used],
        )
        if holdings.states:
            fed_mw = [
                *zip(system.seller_places, self.schedule.flow.sold_mw.tolist(), strict=True),
                *zip(system.buyer_places, (-self.schedule.bought_mw).tolist(), strict=True),
            ]
            for arc in used.tolist():
                (start, end), mw = system.arc_places[arc], float(carried_mw[arc])
                fed_mw += [(start, -mw), (end, mw)]
            holdings.hold(period, fed_mw, reservations)


def _to_buyers(system: System, graph: Graph, deliveries: list[Delivery], wanted: Ints) -> Trades:
    """Shares each node's deliveries among its buyers in case order, up to what each wants.

    A participant that both buys and sells keeps its own power first.
    """
    sellers, paths, amounts = zip(*deliveries, strict=True) if deliveries else ((), (), ())
    seller, left = np.array(sellers, dtype=np.int64), np.array(amounts, dtype=np.int64)
    length = np.fromiter(map(len, paths), np.int64, len(paths))
    arcs, end = np.fromiter(chain.from_iterable(paths), np.int64), length.cumsum()

    own, kept = system.seller_as_buyer[seller], np.zeros_like(left)
    for at in np.flatnonzero((own >= 0) & (length == 0)).tolist():
        kept[at] = min(left[at], wanted[own[at]])
        wanted[own[at]] -= kept[at]
    node = graph.seller_node[seller]
    node[length > 0] = graph.head[arcs[end[length > 0] - 1]]
    source, buyer, amount = _pair_off(node, left - kept, graph.buyer_node, wanted, graph.size)

    first = np.flatnonzero(kept)
    source, buyer = np.concatenate([first, source]), np.concatenate([own[first], buyer])
    length, end = length[source], end[source]
    on_path = (end - length.cumsum()).repeat(length) + np.arange(length.sum())
    amount = np.concatenate([kept[first], amount])
    return Trades(buyer, seller[source], amount, length, arcs[on_path])


def _pair_off(
    giver_node: Ints, given: Ints, taker_node: Ints, taken: Ints, nodes: int
) -> tuple[Ints, Ints, Ints]:
    """Giver, taker and amount, by giver. At each node, both sides are served in their order.

    Each side's amounts are laid end to end on one line. A stretch between two ends is a pair.
    """
    sides, totals = ((giver_node, given), (taker_node, taken)), np.zeros((2, nodes), np.int64)
    for total, (node, amount) in zip(totals, sides, strict=True):
        np.add.at(total, node, amount)
    matched = totals.min(axis=0)
    start, orders, ends = matched.cumsum() - matched, [], []
    for total, (node, amount) in zip(totals, sides, strict=True):
        orders.append(order := np.argsort(node, kind="stable"))
        within = amount[order].cumsum() - (total.cumsum() - total)[node[order]]
        ends.append(start[node[order]] + np.minimum(within, matched[node[order]]))
    marks = np.sort(np.concatenate([[0], *ends]))
    shares = np.diff(marks)
    marks, shares = marks[1:][shares > 0], shares[shares > 0]
    giver, taker = (orders[side][np.searchsorted(ends[side], marks)] for side in (0, 1))
    by_giver = np.argsort(giver, kind="stable")
    return giver[by_giver], taker[by_giver], shares[by_giver]
