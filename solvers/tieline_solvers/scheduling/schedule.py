"""One period's deliveries as trades, and the flows and reservations that follow from them."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..model import Reservation
from ..model.columns import Rows
from ..model.fields import Ints
from .result import Unserved
from .system import UNITS_PER_MW, Delivery, Flow, Period, System, units


class Trades(NamedTuple):
    """A period's trades as columns. Amounts are in `units`."""

    buyer: Ints
    seller: Ints
    amount: Ints
    length: Ints
    """The number of arcs on its path."""
    arcs: Ints
    """All the paths, one after another."""


class Schedule:
    """Every figure here is a sum over the trades, so money and capacity agree with them."""

    def __init__(self, system: System, period: Period, deliveries: list[Delivery]) -> None:
        self._system = system
        wanted, noise = units(period.demand_mw), period.tolerance_mw * UNITS_PER_MW
        rows = list(_to_buyers(system, deliveries, wanted))
        numbers = [(buyer, seller, amount, len(arcs)) for buyer, seller, arcs, amount in rows]
        buyers, sellers, amounts, lengths = np.array(numbers, dtype=np.int64).reshape(-1, 4).T
        arcs = np.fromiter(chain.from_iterable(row[2] for row in rows), dtype=np.int64)
        self.trades = Trades(buyers, sellers, amounts, lengths, arcs)
        self._unserved = {buyer: left for buyer, left in enumerate(wanted) if left > noise}
        sold, carried = (np.zeros(len(each), np.int64) for each in (system.sellers, system.tail))
        np.add.at(sold, sellers, amounts)
        np.add.at(carried, arcs, amounts.repeat(lengths))
        self.flow = Flow(sold / UNITS_PER_MW, carried / UNITS_PER_MW)
        short = np.zeros(system.size)
        for buyer, left in self._unserved.items():
            short[system.buyer_market[buyer]] += left
        self.short_mw = short / UNITS_PER_MW

    def unserved(self, period: int) -> Iterator[Unserved]:
        for buyer, left in self._unserved.items():
            name = self._system.buyers[buyer].id
            yield Unserved(buyer=name, period=period, mw=left / UNITS_PER_MW)

    def reserve(self, period: int, reservations: Rows[Reservation]) -> None:
        ties, used = self._system.case.tie_lines, np.flatnonzero(self.flow.carried_mw).tolist()
        reservations.add(
            kind=["tie_reverse" if arc % 2 else "tie_forward" for arc in used],
            element=[ties[arc // 2].id for arc in used],
            period=period,
            mw=self.flow.carried_mw[used],
        )


def _to_buyers(
    system: System, deliveries: list[Delivery], wanted: list[int]
) -> Iterator[tuple[int, int, tuple[int, ...], int]]:
    """Shares each market's deliveries among its buyers in case order, and lowers `wanted`.

    Yields buyer, seller, arcs and amount. A participant that both buys and sells keeps its own
    power first.
    """
    number = {party.id: buyer for buyer, party in enumerate(system.buyers)}
    waiting: list[deque[int]] = [deque() for _ in range(system.size)]
    for buyer, market in enumerate(system.buyer_market.tolist()):
        waiting[market].append(buyer)
    rest = []
    for seller, arcs, amount in deliveries:
        own = None if arcs else number.get(system.sellers[seller].id)
        if own is not None and (kept := min(amount, wanted[own])):
            wanted[own] -= kept
            amount -= kept
            yield own, seller, arcs, kept
        rest.append((seller, arcs, amount))
    head, home = system.head.tolist(), system.seller_market.tolist()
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
