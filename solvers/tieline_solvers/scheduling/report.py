"""A schedule as tables for a person."""

from ..tables import Cell, Table, tables_of
from .result import SchedulingResult


def tables_of_schedule(result: SchedulingResult) -> list[Table]:
    trades = [
        (one.period, one.seller, one.buyer, " > ".join(one.route), one.mw, one.cost)
        for one in result.trades
    ]
    unserved = [(one.period, one.buyer, one.mw) for one in result.unserved]
    flows = [
        (tie, period, mw)
        for tie, row in result.tie_flows_mw.items()
        for period, mw in enumerate(row)
        if mw
    ]
    prices = [(market, *item) for market, row in result.prices.items() for item in enumerate(row)]
    rounds = [
        (one.period, one.round, one.messages, one.request_count, one.refusal_count)
        for one in result.trace
    ]
    requests: list[tuple[Cell, ...]] = []
    for one in result.trace:
        refused = {refusal.market: f"{refusal.by} ({refusal.reason})" for refusal in one.refusals}
        requests += [
            (one.period, one.round, " > ".join(r.path), r.mw, r.granted_mw, refused.get(r.market))
            for r in one.requests
        ]
    tables = [
        Table("Trades", ("period", "seller", "buyer", "route", "MW", "cost"), trades),
        Table("Unserved", ("period", "buyer", "MW"), unserved),
        Table("Tie-line flows", ("tie line", "period", "MW"), flows),
        Table("Prices", ("market", "period", "price"), prices),
        Table("Rounds", ("period", "round", "messages", "requests", "refusals"), rounds),
        Table("Requests", ("period", "round", "path", "MW", "granted MW", "refused by"), requests),
    ]
    tables += tables_of(result.model_dump(include={"overloads"}))
    return [table for table in tables if table.rows]
