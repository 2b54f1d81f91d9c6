"""An area's power flows as its markets' results, and what deserves a warning."""

from collections import defaultdict

import numpy as np

from ..model import Case
from ..model.areas import Area
from ..model.columns import defer
from ..model.listing import list_names
from ..network.parts import market_part, tie_lines
from ..network.slacks import USUAL_VOLTAGE_PU, beyond_reactive_limits
from ..network.state import GridState
from ..optimize.tolerances import TOLERANCE_MW
from .flows import Flow, NoFlow
from .result import MarketFlow, PeriodFlow, PowerFlowResult


class AreaReport:
    def __init__(self, case: Case, area: Area, result: PowerFlowResult) -> None:
        self._horizon, self._area, self._result = case.horizon, area, result
        result.markets |= {market: MarketFlow(periods=[]) for market in area.market_ids}
        result.tie_flows_mw |= {tie.id: [] for tie in area.tie_lines}
        self._failures: list[tuple[int, NoFlow]] = []
        self._named: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, period: int, state: GridState, flow: Flow | NoFlow) -> None:
        tie_mw: dict[str, float] = {}
        if isinstance(flow, Flow):
            ties = tie_lines(state.network)
            flows_mw = ties.flows_mw(flow.from_mw, flow.link_flows_mw).round(8) + 0.0
            tie_mw = dict(zip(ties.ids, flows_mw.tolist(), strict=True))
            self._inspect(state, flow)
        else:
            self._failures.append((period, flow))
        for tie in self._area.tie_lines:
            mw = tie_mw.get(tie.id, 0.0) if isinstance(flow, Flow) else None
            self._result.tie_flows_mw[tie.id].append(mw)
        for market in self._area.market_ids:
            self._result.markets[market].periods.append(
                self._of_market(period, market, state, flow)
                if isinstance(flow, Flow)
                else PeriodFlow(period=period, status=flow.status, reason=flow.reason)
            )

    def _of_market(self, period: int, market: str, state: GridState, flow: Flow) -> PeriodFlow:
        network, part = state.network, market_part(state.network, market)
        is_own = network.bus_market == self._area.market_ids.index(market)
        share = is_own[[network.from_bus, network.to_bus]].mean(axis=0)
        excess_mw = flow.excess_mw[part.branches.at]
        report = PeriodFlow(
            period=period,
            status="solved",
            slack_mw=round(float(flow.slack_mw[is_own].sum()), 8) + 0.0,
            losses_mw=round(float(share @ (flow.from_mw + flow.to_mw)), 8) + 0.0,
            overloads_mw={
                part.branches.ids[at]: round(float(excess_mw[at]), 8)
                for at in np.flatnonzero(excess_mw > TOLERANCE_MW).tolist()
            },
        )
        values = {
            "generation_mw": part.generators.by_id(flow.generation_mw),
            "flows_mw": part.branches.by_id(flow.from_mw),
            "dc_link_flows_mw": part.dc_links.by_id(flow.link_flows_mw),
        }
        if flow.ac:
            voltage = np.where(flow.ac.voltage_pu == 0, np.nan, flow.ac.voltage_pu)
            values |= {
                "arriving_mw": part.branches.by_id(-flow.to_mw),
                "voltages_pu": part.buses.by_id(abs(voltage), nullable=True),
                "angles_deg": part.buses.by_id(np.degrees(np.angle(voltage)), nullable=True),
            }
        defer(report, **values)
        return report

    def _inspect(self, state: GridState, flow: Flow) -> None:
        network, supply = state.network, state.inputs.supply

        def name(what: str, ids: list[str], chosen: np.ndarray) -> None:
            self._named[what] |= dict.fromkeys(ids[at] for at in np.flatnonzero(chosen))

        name("these branches are overloaded", network.branch_ids, flow.excess_mw > TOLERANCE_MW)
        beyond_mw = np.maximum(
            flow.generation_mw - supply.max_mw, supply.min_mw - flow.generation_mw
        )
        name(
            "these generators are outside their limits",
            network.generator_ids,
            beyond_mw > TOLERANCE_MW,
        )
        if flow.ac:
            (low, high), size = USUAL_VOLTAGE_PU, abs(flow.ac.voltage_pu)
            unusual = (size > high) | ((size > 0) & (size < low))
            name(f"these buses are outside {low} to {high} pu", network.bus_ids, unusual)
            self._named["reactive limits are not enforced, and these buses pass theirs"] |= (
                dict.fromkeys(beyond_reactive_limits(network, flow.ac.generated_mvar))
            )

    def finish(self) -> None:
        result, where = self._result, self._area.text
        if self._failures:
            (period, first), more = self._failures[0], len(self._failures) - 1
            result.warnings.append(
                f"{self._area.title} has no power flow {self._horizon.when(period)}: "
                + f"{first.reason}."
                + f" It has none in {more:,} more periods." * bool(more)
            )
            result.status = "infeasible"
        no_market = self._area.name_of(None, "")
        result.warnings += [
            f"In {where}, {what}: {list_names([name.removeprefix(no_market) for name in ids])}."
            for what, ids in self._named.items()
            if ids
        ]
