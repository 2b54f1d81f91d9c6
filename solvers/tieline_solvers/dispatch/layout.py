"""The result of `dispatch` as tables for a person."""

from collections.abc import Sequence
from functools import partial

from ..model.columns import peek, size_of
from ..tables import Cell, Table, rows_in_runs
from .result import DispatchResult, PeriodDispatch


def tables(result: DispatchResult) -> list[Table]:
    periods = [(name, one) for name, market in result.markets.items() for one in market.periods]

    def rows(field: str) -> Sequence[Sequence[Cell]]:
        return rows_in_runs(
            (size_of(one, field), partial(_rows, field, name, one)) for name, one in periods
        )

    where = ("market", "period")
    markets = rows_in_runs((1, partial(_totals, *place)) for place in periods)
    return [
        Table("Markets", (*where, "cost", "lowest price", "highest price", "rent"), markets),
        Table("Generation", (*where, "generator", "MW"), rows("generation_mw")),
        Table("Binding limits", (*where, "kind", "id", "flow MW", "shadow price"), rows("binding")),
        Table("Nodal prices", (*where, "bus", "price"), rows("prices")),
        *_exchange_tables(result),
    ]


def _totals(market: str, one: PeriodDispatch) -> list[Sequence[Cell]]:
    known = [price for price in peek(one, "prices").values() if price is not None]
    spread = (min(known, default=None), max(known, default=None))
    return [(market, one.period, one.cost, *spread, one.congestion_rent)]


def _rows(field: str, market: str, one: PeriodDispatch) -> list[Sequence[Cell]]:
    at, value = (market, one.period), peek(one, field)
    if field == "binding":
        return [(*at, b.kind, b.id, b.flow_mw, b.shadow_price) for b in value]
    return [(*at, *item) for item in value.items()]


def _exchange_tables(result: DispatchResult) -> list[Table]:
    lines = [
        (tie, period, *both)
        for tie, flows_mw in result.tie_flows_mw.items()
        for period, both in enumerate(zip(flows_mw, result.tie_rents[tie], strict=True))
    ]
    exports = [(m, *item) for m, row in result.net_exports_mw.items() for item in enumerate(row)]
    return [
        Table("Tie lines", ("tie line", "period", "flow MW", "rent"), lines),
        Table("Net exports", ("market", "period", "MW"), exports),
    ] * bool(lines)
