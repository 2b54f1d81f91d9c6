"""The `power-flow` plugin."""

import functools
from collections.abc import Iterable, Iterator
from typing import Literal

from ..errors import Problem
from ..model import Case
from ..model.areas import synchronous_areas
from ..network.ac import AcNetwork
from ..network.holdings import grid_problems_but_costs
from ..network.state import GridState, grid_states
from ..plugin import Options, Run, Solver
from ..tables import Table
from .flows import Flow, NoFlow, solve_flow
from .report import AreaReport
from .result import PowerFlowResult

_MOST_TOPOLOGIES = 8


class PowerFlowOptions(Options):
    power_flow: Literal["dc", "ac"] = "dc"
    """`ac` adds losses and voltages."""


class PowerFlow(Solver[PowerFlowOptions, PowerFlowResult]):
    """The flows that follow from the generators' given outputs, with a slack bus making up the
    rest. It needs no costs, and enforces no limits."""

    name = "power-flow"
    version = "1"
    options_model = PowerFlowOptions
    result_model = PowerFlowResult
    reads_series = True
    can_be_settled = False

    def check(self, case: Case, options: PowerFlowOptions) -> Iterable[Problem]:
        if not any(market.grid for market in case.markets):
            yield Problem(("markets",), "no market has a grid, so there is no power flow")
        yield from grid_problems_but_costs(case)

    def solve(self, case: Case, options: PowerFlowOptions, run: Run) -> PowerFlowResult:
        result, areas, periods = PowerFlowResult(), synchronous_areas(case), case.horizon.periods
        ac_network = functools.lru_cache(_MOST_TOPOLOGIES)(AcNetwork)

        @functools.cache
        def flow_of(state: GridState) -> Flow | NoFlow:
            return solve_flow(
                state, ac_network(state.network) if options.power_flow == "ac" else None
            )

        for done, area in enumerate(areas):
            report = AreaReport(case, area, result)
            for period, state in enumerate(grid_states(case, area)):
                run.progress(done * periods + period, len(areas) * periods, area.text)
                report.add(period, state, flow_of(state))
            report.finish()
        result.warnings += _left_aside(case)
        return result

    def tables(self, result: PowerFlowResult) -> list[Table]:
        flows = [(market, one) for market, own in result.markets.items() for one in own.periods]
        totals = [
            (m, f.period, f.status, f.slack_mw, f.losses_mw, len(f.overloads_mw)) for m, f in flows
        ]
        branches = [
            (market, flow.period, branch, mw, flow.overloads_mw.get(branch))
            for market, flow in flows
            for branch, mw in flow.flows_mw.items()
        ]
        branches.sort(key=lambda row: -(row[4] or 0))
        ties = [(tie, *at) for tie, mws in result.tie_flows_mw.items() for at in enumerate(mws)]
        units = [(m, f.period, *unit) for m, f in flows for unit in f.generation_mw.items()]
        buses = [
            (market, flow.period, bus, voltage_pu, flow.angles_deg[bus])
            for market, flow in flows
            for bus, voltage_pu in flow.voltages_pu.items()
        ]
        tables = [
            Table(
                "Markets",
                ("market", "period", "status", "slack MW", "losses MW", "overloads"),
                totals,
            ),
            Table("Branches", ("market", "period", "branch", "flow MW", "overload MW"), branches),
            Table("Tie lines", ("tie line", "period", "flow MW"), ties),
            Table("Generators", ("market", "period", "generator", "output MW"), units),
            Table("Buses", ("market", "period", "bus", "voltage pu", "angle deg"), buses),
        ]
        return [table for table in tables if table.rows]


def _left_aside(case: Case) -> Iterator[str]:
    """What the solvers that dispatch would act on."""
    units = [unit for grid in case.grids.values() for unit in grid.generators]
    if len(units) > 1 and not any(unit.output_mw for unit in units):
        yield "No generator has an output_mw, so the slack supplies all that no series sets."
    if any(tie.is_ac for tie in case.tie_lines):
        yield "Markets exchange what their outputs give, whatever their net_export_mw."
    if any(not tie.is_ac for area in synchronous_areas(case) for tie in area.tie_lines):
        yield "Controllable tie lines inside a synchronous area carry nothing."
    if case.reservations:
        yield "Booked load is drawn at its bus, and the slack supplies what no generator has sold."
    if case.transactions:
        yield "The case's transactions are not routed and add no flow."
    if case.security == "n-1":
        yield "Only the grid as it stands is studied, and not the loss of a branch."
