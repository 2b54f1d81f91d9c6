"""The result of `congestion` as tables for a person."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from ..model.columns import peek, size_of
from ..tables import Cell, Table, rows_in_runs, tables_of
from .result import CongestionResult, PeriodCongestion

_COLUMNS = {
    "Periods": ("status", "clearing price", "initial cost", "final cost", "overload MW"),
    "Generators": ("generator", "initial MW", "final MW", "at bid", "at price", "difference"),
    "Overloads": ("when", "kind", "id", "outage", "flow MW", "limit MW", "excess MW"),
    "Generator classes": ("branch", "increasing", "decreasing", "critical"),
    "Steps": ("branch", "raised", "lowered", "MW", "overload MW", "cost"),
    "AC power flow": ("initial losses MW", "losses MW", "lowest pu", "highest pu"),
}


def tables(result: CongestionResult) -> list[Table]:
    rows: dict[str, list[Sequence[Cell]]] = defaultdict(list)
    paths: list[Sequence[Cell]] = []
    splitting: list[Sequence[Cell]] = []
    for name, market in result.markets.items():
        paths += [(name, path.generator, ", ".join(path.buses)) for path in market.paths]
        splitting += [(name, branch) for branch in market.splitting_outages]
        splitting += [(name, f"tie line {tie}") for tie in market.splitting_tie_lines]
        for period in market.periods:
            for title, row in _rows(period):
                rows[title].append((name, period.period, *row))
    generators = rows_in_runs(
        (size_of(one, "final_revenue"), partial(_generators, name, one))
        for name, market in result.markets.items()
        for one in market.periods
    )
    figures = {"initial_cost", "congestion_cost", "exact_cost", "remaining_overload_mw"}
    found = [
        *tables_of(result.model_dump(include=figures)),
        *(
            Table(
                title,
                ("market", "period", *rest),
                generators if title == "Generators" else rows[title],
            )
            for title, rest in _COLUMNS.items()
        ),
        Table("Tie lines", ("tie line", "period", "flow MW"), _by_period(result.tie_flows_mw)),
        Table("Net exports", ("market", "period", "MW"), _by_period(result.net_exports_mw)),
        Table("Contingencies that split the grid", ("market", "branch"), splitting),
        Table("Path matrix", ("market", "generator", "buses"), paths),
    ]
    return [table for table in found if table.rows]


def _by_period(columns: dict[str, list[float | None]]) -> list[Sequence[Cell]]:
    return [(name, *item) for name, values in columns.items() for item in enumerate(values)]


def _generators(market: str, one: PeriodCongestion) -> list[Sequence[Cell]]:
    initial_mw, final_mw = peek(one, "initial_mw"), peek(one, "final_mw")
    return [
        (market, one.period, unit, initial_mw[unit], final_mw[unit], *vars(revenue).values())
        for unit, revenue in peek(one, "final_revenue").items()
    ]


def _rows(one: PeriodCongestion) -> Iterator[tuple[str, Sequence[Cell]]]:
    costs = (one.initial_cost, one.final_cost)
    yield "Periods", (one.status, one.clearing_price, *costs, one.remaining_overload_mw)
    for when, overloads in (("before", one.initial_overloads), ("after", one.final_overloads)):
        for line in overloads:
            lost = f"{line.outage_market}/{line.outage}" if line.outage_market else line.outage
            amounts_mw = (line.flow_mw, line.limit_mw, line.excess_mw)
            yield "Overloads", (when, line.kind, line.id, lost, *amounts_mw)
    for branch, classes in one.classes.items():
        yield "Generator classes", (branch, *map(_few, vars(classes).values()))
    for step in one.trace:
        yield "Steps", tuple(vars(step).values())
    if one.ac:
        voltages_pu = [pu for pu in one.ac.voltages_pu.values() if pu is not None]
        spread = (min(voltages_pu, default=None), max(voltages_pu, default=None))
        yield "AC power flow", (one.ac.initial_losses_mw, one.ac.losses_mw, *spread)


def _few(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 8 else f"({len(names)} generators)"
