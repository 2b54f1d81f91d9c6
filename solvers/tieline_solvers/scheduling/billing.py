"""What trades cost, and who is owed each part."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Charge, market_account, participant_account, tie_line_account
from ..model.columns import Rows
from ..model.fields import Floats, Ints
from .result import Trade
from .schedule import Course, Trades
from .system import UNITS_PER_MW, System


def _texts(values: list[Any]) -> NDArray[np.object_]:
    return np.array(values, dtype=object)


class Billing:
    """The items that a MWh can be charged for: each seller's energy, each market, each arc.

    `trades` and `charges` gather what is billed.
    """

    def __init__(self, system: System) -> None:
        self._system, self._hours = system, system.case.horizon.period_hours
        self.trades, self.charges = Rows(Trade), Rows(Charge)
        markets, ties = system.case.markets, system.case.tie_lines
        self._buyers = _texts([buyer.id for buyer in system.buyers])
        self._sellers = _texts([seller.id for seller in system.sellers])
        self._payers = _texts([participant_account(buyer.id) for buyer in system.buyers])
        items = [("energy", participant_account(s.id), s.market) for s in system.sellers]
        items += [("wheeling", market_account(market.id), market.id) for market in markets]
        items += [
            ("tie_fee", tie_line_account(tie.id), exporter)
            for tie in ties
            for exporter in (tie.from_market, tie.to_market)
        ]
        self._kind, self._payee, self._market = _texts(items).reshape(-1, 3).T
        fees = (system.asking_price, system.wheeling_fee, system.tie_fee.repeat(2))
        self._price = np.concatenate(fees)
        self._owner = np.full(len(items), -1)
        """The buyer that is itself an item's payee, if any."""
        self._owner[: len(system.sellers)] = system.seller_as_buyer
        self._known_paths: dict[tuple[int, tuple[int, ...]], tuple[list[str], list[str]]] = {}

    def bill(self, trades: Trades, period: int, courses: list[Course] | None) -> None:
        """Adds the trades, and one charge for all that a buyer owes for each item."""
        self._price[: len(self._sellers)] = self._system.priced_in(period).asking_price
        amount: Ints | Floats
        if courses is None:
            trade, item = self._items(trades)
            per_mwh, amount = self._price[item], trades.amount[trade]
            routes, lines = self._paths(trades)
        else:
            trade, item, share = self._shares(trades, courses)
            per_mwh, amount = self._price[item] * share, trades.amount[trade] * share
            routes, lines = [one.markets for one in courses], [one.tie_lines for one in courses]
        prices, mw = np.bincount(trade, per_mwh, len(trades.buyer)), trades.amount / UNITS_PER_MW
        self.trades.add(
            seller=self._sellers[trades.seller],
            buyer=self._buyers[trades.buyer],
            route=routes,
            tie_lines=lines,
            period=period,
            mw=mw,
            cost=((prices * mw * self._hours).round(9) + 0.0),
        )
        self._add_charges(trades.buyer[trade], item, amount, period)

    def _paths(self, trades: Trades) -> tuple[list[list[str]], list[list[str]]]:
        """Each trade's markets and tie lines. Most paths recur, and then share their lists."""
        system, arcs, known = self._system, tuple(trades.arcs.tolist()), self._known_paths
        spans = pairwise([0, *trades.length.cumsum().tolist()])
        homes, markets = system.seller_node[trades.seller].tolist(), system.case.markets
        routes, lines = [], []
        for home, (start, end) in zip(homes, spans, strict=True):
            if (path := (home, arcs[start:end])) not in known:
                known[path] = (
                    [markets[home].id, *(markets[system.head[arc]].id for arc in path[1])],
                    [system.tie_ids[arc // 2] for arc in path[1]],
                )
            route, ties = known[path]
            routes.append(route)
            lines.append(ties)
        return routes, lines

    @cached_property
    def _item_numbers(self) -> dict[tuple[str, str], int]:
        return {key: at for at, key in enumerate(zip(self._payee, self._market, strict=True))}

    def _shares(self, trades: Trades, courses: list[Course]) -> tuple[Ints, Ints, Floats]:
        """Each use of an item, as its trade, the item, and the share of the trade that pays."""
        uses = []
        for trade, (seller, course) in enumerate(zip(trades.seller, courses, strict=True)):
            uses.append((trade, seller, 1.0))
            uses += [(trade, self._item_numbers[f.payee, f.market], f.share) for f in course.fees]
        columns = np.array(uses, dtype=float).reshape(-1, 3).T
        return columns[0].astype(np.int64), columns[1].astype(np.int64), columns[2]

    def _items(self, trades: Trades) -> tuple[Ints, Ints]:
        """Each use of an item, as its trade and the item.

        A path is a row of pairs: the seller or arc that brings the power, and the market it enters.
        """
        system, first_market = self._system, len(self._sellers)
        starts = trades.length.cumsum() - trades.length
        bringer = np.insert(trades.arcs + first_market + system.size, starts, trades.seller)
        market = np.insert(system.head[trades.arcs], starts, system.seller_node[trades.seller])
        trade = np.arange(len(starts)).repeat(2 * (trades.length + 1))
        return trade, np.column_stack([bringer, market + first_market]).ravel()

    def _add_charges(self, buyer: Ints, item: Ints, amount: Ints | Floats, period: int) -> None:
        """Adds up the uses of each buyer and item, in the order of their first."""
        key = buyer * len(self._price) + item
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        total, is_first = np.zeros_like(amount), np.zeros(len(key), dtype=bool)
        total[order[starts]], is_first[order[starts]] = np.add.reduceat(amount[order], starts), True
        rows = np.flatnonzero(is_first & (self._price[item] != 0) & (self._owner[item] != buyer))
        item, mwh = item[rows], total[rows] / UNITS_PER_MW * self._hours
        self.charges.add(
            payer=self._payers[buyer[rows]],
            payee=self._payee[item],
            market=self._market[item],
            kind=self._kind[item],
            period=period,
            mwh=mwh,
            amount=(self._price[item] * mwh).round(9),
        )
