"""One period's deliveries as trades, and the charges and reservations that follow from them."""

from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from ..model import Charge, Reservation, market_account, participant_account, tie_line_account
from .result import Trade, Unserved
from .system import UNITS_PER_MW, Delivery, Flow, Period, System, units


class Schedule:
    """Every figure here is a sum over the trades, so money and capacity agree with them."""

    def __init__(self, system: System, period: Period, deliveries: list[Delivery]) -> None:
        self._system = system
        wanted, noise = units(period.demand_mw), period.noise_mw * UNITS_PER_MW
        self._trades = list(_to_buyers(system, deliveries, wanted))
        self._unserved = {buyer: left for buyer, left in enumerate(wanted) if left > noise}
        sold, carried = [0] * len(system.sellers), [0] * len(system.tail)
        for _, (seller, arcs, amount) in self._trades:
            sold[seller] += amount
            for arc in arcs:
                carried[arc] += amount
        self.flow = Flow(*(np.array(each, dtype=float) / UNITS_PER_MW for each in (sold, carried)))
        short = np.zeros(system.size)
        for buyer, left in self._unserved.items():
            short[system.buyer_market[buyer]] += left
        self.short_mw = short / UNITS_PER_MW

    def unserved(self, period: int) -> Iterator[Unserved]:
        for buyer, left in self._unserved.items():
            name = self._system.buyers[buyer].id
            yield Unserved(buyer=name, period=period, mw=left / UNITS_PER_MW)

    def reservations(self, period: int) -> Iterator[Reservation]:
        ties, used = self._system.case.tie_lines, np.flatnonzero(self.flow.carried_mw)
        for arc, mw in zip(used.tolist(), self.flow.carried_mw[used].tolist(), strict=True):
            yield Reservation(
                kind="tie_reverse" if arc % 2 else "tie_forward",
                element=ties[arc // 2].id,
                period=period,
                mw=mw,
            )

    def bill(self, tariff: "Tariff", period: int) -> tuple[list[Trade], list[Charge]]:
        """The trades, and one charge for all that a buyer owes for each item."""
        trades: list[Trade] = []
        used: dict[tuple[int, int], int] = defaultdict(int)
        system, hours = self._system, self._system.case.horizon.period_hours
        for buyer, (seller, arcs, amount) in self._trades:
            price = 0.0
            for item in tariff.items_on(seller, arcs):
                used[buyer, item] += amount
                price += tariff.items[item][3]
            mw, source = amount / UNITS_PER_MW, system.sellers[seller]
            trades.append(
                Trade(
                    seller=source.id,
                    buyer=system.buyers[buyer].id,
                    route=[source.market, *[tariff.entered[arc] for arc in arcs]],
                    tie_lines=[tariff.crossed[arc] for arc in arcs],
                    period=period,
                    mw=mw,
                    cost=round(price * mw * hours, 9) + 0.0,
                )
            )
        charges: list[Charge] = []
        for (buyer, item), amount in used.items():
            kind, payee, market, price = tariff.items[item]
            payer, mwh = tariff.payers[buyer], amount / UNITS_PER_MW * hours
            if price and payer != payee:
                charges.append(
                    Charge(
                        payer=payer,
                        payee=payee,
                        market=market,
                        kind=kind,
                        period=period,
                        mwh=mwh,
                        amount=round(price * mwh, 9),
                    )
                )
        return trades, charges


class Tariff:
    """All that a MWh can be charged for: each seller's energy, then each market, then each arc."""

    def __init__(self, system: System) -> None:
        markets, ties = system.case.markets, system.case.tie_lines
        self.payers = [participant_account(buyer.id) for buyer in system.buyers]
        self.entered = [markets[market].id for market in system.head]
        self.crossed = [tie.id for tie in ties for _ in range(2)]
        self.items: list[tuple[str, str, str, float]] = [
            ("energy", participant_account(seller.id), seller.market, price)
            for seller, price in zip(system.sellers, system.asking_price.tolist(), strict=True)
        ]
        """Kind, payee, the market whose books hold it, and price."""
        self._first_wheeling = (system.seller_market + len(self.items)).tolist()
        self._next_wheeling = (system.head + len(self.items)).tolist()
        self.items += [("wheeling", market_account(m.id), m.id, m.wheeling_fee) for m in markets]
        self._first_arc = len(self.items)
        self.items += [
            ("tie_fee", tie_line_account(tie.id), exporter, tie.fee)
            for tie in ties
            for exporter in (tie.from_market, tie.to_market)
        ]

    def items_on(self, seller: int, arcs: tuple[int, ...]) -> list[int]:
        items = [seller, self._first_wheeling[seller]]
        for arc in arcs:
            items += (self._first_arc + arc, self._next_wheeling[arc])
        return items


def _to_buyers(
    system: System, deliveries: list[Delivery], wanted: list[int]
) -> Iterator[tuple[int, Delivery]]:
    """Shares each market's deliveries among its buyers in case order, and lowers `wanted`.

    A participant that both buys and sells keeps its own power first.
    """
    number = {party.id: buyer for buyer, party in enumerate(system.buyers)}
    waiting: list[deque[int]] = [deque() for _ in range(system.size)]
    for buyer, market in enumerate(system.buyer_market.tolist()):
        waiting[market].append(buyer)
    rest: list[Delivery] = []
    for seller, arcs, amount in deliveries:
        own = None if arcs else number.get(system.sellers[seller].id)
        if own is not None and (kept := min(amount, wanted[own])):
            wanted[own] -= kept
            amount -= kept
            yield own, Delivery(seller, arcs, kept)
        rest.append(Delivery(seller, arcs, amount))
    head, home = system.head.tolist(), system.seller_market.tolist()
    for seller, arcs, amount in rest:
        queue = waiting[head[arcs[-1]] if arcs else home[seller]]
        while amount and queue:
            buyer = queue[0]
            if share := min(amount, wanted[buyer]):
                wanted[buyer] -= share
                amount -= share
                yield buyer, Delivery(seller, arcs, share)
            if not wanted[buyer]:
                queue.popleft()
