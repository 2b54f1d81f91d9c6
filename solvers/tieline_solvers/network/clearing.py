"""Closes the markets' accounts after a dispatch, so that each holds its congestion rent alone.

Markets pay each other for what they exchange outside any trade. One that is still short is helped
from the rent of those it exchanges with, and bills the rest to its loads as uplift.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..model import Case, market_account
from ..model.areas import Area, coupled_areas
from ..model.fields import Floats
from ..optimize.tolerances import BINDING_MW
from .parts import market_part
from .payments import NOISE, EnergyPayments
from .state import GridState


class _Exchange(NamedTuple):
    state: GridState
    export_mwh: float
    """Net, and outside any trade."""
    price: float


class Clearing:
    def __init__(self, case: Case, payments: EnergyPayments) -> None:
        self._case, self._payments = case, payments
        self._exchanges: dict[int, dict[str, _Exchange]] = defaultdict(dict)
        self._borders: dict[str, list[str]] = defaultdict(list)
        for tie in case.tie_lines:
            self._borders[tie.from_market].append(tie.from_bus or "")
            self._borders[tie.to_market].append(tie.to_bus or "")
        self.collected: dict[tuple[str, int], float] = defaultdict(float)
        """What each market holds for a period; at first what bookings paid for congestion."""
        for one in case.takings:
            if one.seller is None:
                self.collected[one.market, one.period] += one.amount

    def note(
        self,
        area: Area,
        market: str,
        period: int,
        state: GridState,
        prices: Floats,
        export_mw: float,
    ) -> None:
        """`export_mw` leaves over the lines inside the area. Bookings tell of all others."""
        part, position = market_part(state.network, market), state.network.bus_position
        if any(state.bookings):
            export_mw += float((state.drawn_mw() - state.open_demand_mw())[part.buses.at].sum())
            export_mw -= float(state.sold_mw()[part.generators.at].sum())
        export_mwh = price = 0.0
        if abs(export_mw) > BINDING_MW:
            ends = (position.get(area.name_of(market, bus)) for bus in self._borders[market])
            at_borders = prices[[bus for bus in ends if bus is not None] or part.buses.at]
            price = float(at_borders.sum()) / len(at_borders)
            export_mwh = export_mw * self._case.horizon.period_hours
        self._exchanges[period][market] = _Exchange(state, export_mwh, price)

    def close(self) -> None:
        """Call it once all the dispatch's own charges are there."""
        for block in self._payments.charges.blocks:
            market, period, payee = (block.fields[key] for key in ("market", "period", "payee"))
            is_income = isinstance(payee, str) and payee == market_account(market)
            self.collected[market, period] += block.column("amount").sum() * (
                1 if is_income else -1
            )
        groups = [area.market_ids for area in coupled_areas(self._case)]
        for period, exchanges in sorted(self._exchanges.items()):
            for group in groups:
                self._close({m: exchanges[m] for m in group if m in exchanges}, period)
        self._payments.pass_on_sales()

    def _close(self, exchanges: dict[str, _Exchange], period: int) -> None:
        exporters = {m: one for m, one in exchanges.items() if one.export_mwh > 0}
        importers = {m: one for m, one in exchanges.items() if one.export_mwh < 0}
        left_mwh = {market: one.export_mwh for market, one in exchanges.items()}
        total_mwh = max(sum(abs(left_mwh[m]) for m in side) for side in (exporters, importers))
        for seller, sent in exporters.items():
            for buyer, taken in importers.items():
                mwh = -sent.export_mwh * taken.export_mwh / total_mwh
                # They share a gain evenly, and the importer bears a loss.
                price = max(sent.price, (sent.price + taken.price) / 2)
                self._pay(buyer, seller, period, "exchange", mwh, mwh * price)
                left_mwh[seller] -= mwh
                left_mwh[buyer] += mwh
        # Power that is booked in or out with no market at the other end counts as the loads'.
        uplift = {
            m: one.price * left_mwh[m] * (abs(left_mwh[m]) > BINDING_MW)
            for m, one in exchanges.items()
        }
        held = {market: self.collected[market, period] + uplift[market] for market in exchanges}
        short = {market: -amount for market, amount in held.items() if amount < -NOISE}
        spare = {
            m: amount for m, amount in held.items() if amount > NOISE and exporters and importers
        }
        most = max(sum(short.values()), sum(spare.values()))
        for market, deficit in short.items():
            uplift[market] += deficit
            for helper, rent in spare.items():
                self._pay(helper, market, period, "rent_share", 0.0, deficit * rent / most)
                uplift[market] -= deficit * rent / most
        for market, amount in uplift.items():
            self._payments.loads.add(market, period, exchanges[market].state, "uplift", amount)

    def _pay(
        self, payer: str, payee: str, period: int, kind: str, mwh: float, amount: float
    ) -> None:
        self.collected[payer, period] -= amount
        self.collected[payee, period] += amount
        self._payments.charges.add(
            payer=market_account(payer),
            payee=market_account(payee),
            market=payee,
            kind=kind,
            period=period,
            mwh=mwh,
            amount=np.array([amount]),
        )
