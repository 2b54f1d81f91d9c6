"""Writes cleared islands into the result: schedules, trades and charges."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..model import Charge, market_account, participant_account
from ..model.columns import Rows, defer, objects
from ..model.fields import Floats
from .payments import IslandPayments
from .result import MicrogridSchedule, Trade, TradingResult


def rounded(values: Floats) -> Any:
    return (values.round(10) + 0.0).tolist()


def report(result: TradingResult, payments: Sequence[IslandPayments], max_trades: int) -> None:
    """The islands of each microgrid must come in order of time."""
    result.trade_count, largest = _largest_trades(payments, max_trades)
    pooled = result.trade_count > max_trades
    trades, charges = Rows(Trade), Rows(Charge)
    for position, one in enumerate(payments):
        if len(rows := largest[slice(*np.searchsorted(largest[:, 0], [position, position + 1]))]):
            _add_trades(one, rows, trades, None if pooled else charges)
    for one in payments:
        names = [microgrid.id for microgrid in one.island.microgrids]
        parts = rounded(one.costs), rounded(one.clearing.prices), _schedules(one)
        for name, cost, prices, schedule in zip(names, *parts, strict=True):
            result.participant_cost[name] = round(result.participant_cost.get(name, 0) + cost, 10)
            result.prices.setdefault(name, []).extend(prices)
            if (earlier := result.schedules.setdefault(name, schedule)) is not schedule:
                for field, values in schedule:
                    getattr(earlier, field).extend(values)
        _add_market_charges(one, pooled, charges)
    defer(result, trades=trades, charges=charges.sorted_by("period"))
    if pooled:
        result.warnings.append(
            f"The {max_trades:,} largest of {result.trade_count:,} trades are listed. Schedules "
            "and charges count them all, with peer energy paid through the market's account."
        )


def _add_trades(
    one: IslandPayments, rows: Floats, trades: Rows[Trade], charges: Rows[Charge] | None
) -> None:
    """From this island's rows of `_largest_trades`."""
    names = objects(microgrid.id for microgrid in one.island.microgrids)
    period, buyer, seller = rows[:, 1:4].astype(np.int64).T
    mw, price = rows[:, 4], one.clearing.prices[seller, period]
    trades.add(
        seller=names[seller],
        buyer=names[buyer],
        period=period + one.island.first,
        mw=mw,
        price=price,
        delivery_cost=rows[:, 5],
    )
    if charges is not None:
        accounts, mwh = objects(map(participant_account, names)), mw * one.island.terms.hours
        charges.add(
            payer=accounts[buyer],
            payee=accounts[seller],
            market=one.island.market,
            kind="peer_energy",
            period=period + one.island.first,
            mwh=mwh,
            amount=mwh * price,
        )


def _largest_trades(payments: Sequence[IslandPayments], most: int) -> tuple[int, Floats]:
    """How many there are, and rows of island, period, buyer, seller, MW and delivery charge."""
    count, held, floor_mw = 0, 0, 0.0
    blocks = [np.zeros((0, 6))]

    def largest() -> Floats:
        rows = np.concatenate(blocks)
        if len(rows) <= most:
            return rows
        return np.asarray(rows[np.sort(np.argpartition(-rows[:, 4], most)[:most])])

    for position, one in enumerate(payments):
        for period in np.flatnonzero(one.bought_mw.any(axis=0)).tolist():
            own_count, large = one.trades(period, floor_mw)
            place = np.broadcast_to([position, period], (len(large.mw), 2))
            blocks.append(np.column_stack([place, *large]))
            count, held = count + own_count, held + len(large.mw)
            if held > 2 * most:
                blocks, held = [largest()], most
                floor_mw = blocks[0][:, 4].min(initial=np.inf)
    return count, largest()


def _schedules(one: IslandPayments) -> Iterator[MicrogridSchedule]:
    flows = {
        "generation_mw": rounded(one.generation_mw),
        "peer_purchase_mw": rounded(one.bought_mw),
        "peer_sale_mw": rounded(one.sold_mw),
        "operator_purchase_mw": rounded(one.operator_mw.clip(0)),
        "operator_sale_mw": rounded((-one.operator_mw).clip(0)),
    }
    for row, microgrid in enumerate(one.island.microgrids):
        fields, plan = {name: rows[row] for name, rows in flows.items()}, one.clearing.plans[row]
        if battery := microgrid.battery:
            level_mwh = battery.initial_mwh + battery.gain_mw(plan).cumsum() * microgrid.hours
            fields["charge_mw"] = rounded(plan.charge_mw)
            fields["discharge_mw"] = rounded(plan.discharge_mw)
            fields["stored_mwh"] = rounded(level_mwh.clip(0, battery.energy_mwh))
        yield MicrogridSchedule(**fields)


def _add_market_charges(one: IslandPayments, pooled: bool, charges: Rows[Charge]) -> None:
    """Whoever takes the energy is the payer, so the amount is negative at a negative price."""
    island, pool = one.island, market_account(one.island.market)
    accounts = np.array([participant_account(grid.id) for grid in island.microgrids], dtype=object)
    net_mw = one.bought_mw - one.sold_mw
    kinds = [
        ("delivery", one.delivery != 0, one.bought_mw, one.delivery),
        ("operator_purchase", one.operator_mw > 0, one.operator_mw, one.operator_payment),
        ("operator_sale", one.operator_mw < 0, one.operator_mw, one.operator_payment),
    ]
    if pooled:
        kinds.insert(0, ("peer_energy", one.bought_mw + one.sold_mw > 0, net_mw, one.peer_payment))
    for kind, due, mw, amounts in kinds:
        mwh, amounts = (mw * island.terms.hours).round(10), amounts.round(10)
        due = due & ((mwh != 0) | (amounts != 0))
        (rows, periods), gives = np.nonzero(due), mwh[due] < 0
        charges.add(
            payer=np.where(gives, pool, accounts[rows]),
            payee=np.where(gives, accounts[rows], pool),
            market=island.market,
            kind=kind,
            period=periods + island.first,
            mwh=abs(mwh[due]),
            amount=np.where(gives, -amounts[due], amounts[due]) + 0.0,
        )
