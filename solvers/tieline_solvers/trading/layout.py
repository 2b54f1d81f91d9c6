"""The result of `trading` as tables for a person."""

from collections.abc import Sequence

import numpy as np

from ..tables import Cell, Table, tables_of
from .report import rounded
from .result import TradingResult


def tables(result: TradingResult) -> list[Table]:
    costs: list[Sequence[Cell]] = [
        (name, cost, result.standalone_cost[name], result.savings[name], min(at), max(at))
        for name, cost in result.participant_cost.items()
        for at in [result.prices[name]]
    ]
    flows = ("generation", "peer_purchase", "operator_purchase", "operator_sale")
    totals = np.zeros((len(next(iter(result.prices.values()), ())), len(flows) + 1))
    for one in result.schedules.values():
        totals[:, :-1] += np.transpose([getattr(one, f"{flow}_mw") for flow in flows])
        totals[:, -1] += sum(map(np.array, [one.stored_mwh] if one.stored_mwh else []))
    periods = [(period, *row) for period, row in enumerate(rounded(totals))]
    trades = [
        (t.period, t.seller, t.buyer, t.mw, t.price, t.delivery_cost)
        for t in sorted(result.trades, key=lambda trade: -trade.mw)
    ]
    rounds = [(r.market, r.island, r.iteration, r.imbalance_mw, r.gap) for r in result.trace]
    energy = ("generated MW", "traded MW", "bought MW", "fed in MW", "stored MWh")
    found = [
        Table("Microgrids", ("id", "cost", "alone", "saving", "low price", "high price"), costs),
        Table("Periods", ("period", *energy), periods),
        Table("Largest trades", ("period", "seller", "buyer", "MW", "price", "delivery"), trades),
        Table(
            f"Rounds of the {result.price_rule} price rule",
            ("market", "island", "round", "imbalance MW", "gap"),
            rounds,
        ),
    ]
    found += tables_of(result.model_dump(include={"overloads"}))
    return [table for table in found if table.rows]
