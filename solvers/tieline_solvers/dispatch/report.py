"""Dispatches one state of an area's grid, and writes each market's part as a period."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..model import Limit
from ..model.areas import Area
from ..model.columns import ById, defer
from ..model.fields import Floats
from ..network.diagnosis import violated_limits
from ..network.opf import OperatingPoint, Opf
from ..network.parts import Selection, market_part, tie_lines
from ..network.pricing import with_least_prices
from ..network.state import GridState
from ..plugin import Run
from .binding import BindingLimits
from .exchange import ControllableFlows
from .result import PeriodDispatch

EXTREME_PRICE_RATIO = 100


@dataclass(frozen=True)
class DispatchedState:
    """Serves every area and period that is in this state."""

    reports: list[PeriodDispatch]
    """For each of the area's markets."""
    limits: list[Limit] = field(default_factory=list)
    output_and_prices: tuple[Floats, Floats] | None = None
    tie_flows_and_spreads: tuple[Floats, Floats] | None = None
    exports_mw: list[float] = field(default_factory=list)
    """Of each market, over the lines inside the area."""
    has_extreme_prices: bool = False


class Dispatcher:
    def __init__(self, hours: float, run: Run) -> None:
        self._hours, self._run = hours, run
        self._opf, self._controllable = Opf(run), ControllableFlows(run)
        self._binding = BindingLimits()
        self._known: dict[GridState, DispatchedState] = {}

    def dispatch(self, area: Area, state: GridState, period: int) -> DispatchedState:
        if (known := self._known.get(state)) is None:
            return self._known.setdefault(state, self._solve(area, state, period))
        reports = [report.model_copy(update={"period": period}) for report in known.reports]
        return replace(known, reports=reports)

    def _solve(self, area: Area, state: GridState, period: int) -> DispatchedState:
        if (point := self._opf.solve(state)) is None:
            reports = [PeriodDispatch(period=period, status="infeasible") for _ in area.markets]
            return DispatchedState(reports, violated_limits(state, self._run))
        point = with_least_prices(state, point, self._run)
        point = self._controllable.least(state, point)
        ties, prices = tie_lines(state.network), point.prices
        flows_mw = ties.flows_mw(point.flows_mw, point.link_flows_mw)
        dearest = abs(state.inputs.supply.marginal_costs(point.columns_mw)).max(initial=1)
        reports = _reports(area, state, point, flows_mw, period, self._hours)
        binding = self._binding.by_market(area, state.inputs.limits, point)
        for report, rows in zip(reports, binding.values(), strict=True):
            defer(report, binding=rows)
        return DispatchedState(
            reports,
            output_and_prices=(point.generation_mw, prices),
            tie_flows_and_spreads=(flows_mw, prices[ties.to_bus] - prices[ties.from_bus]),
            exports_mw=ties.net_out_of_markets(flows_mw, flows_mw).tolist(),
            has_extreme_prices=abs(prices).max(initial=0) > EXTREME_PRICE_RATIO * dearest,
        )


def _by_id(selection: Selection, values: Floats, *, nullable: bool = False) -> ById:
    return ById(selection.ids, values[selection.at], nullable)


def _reports(
    area: Area,
    state: GridState,
    point: OperatingPoint,
    tie_flows_mw: Floats,
    period: int,
    hours: float,
) -> list[PeriodDispatch]:
    network, prices, ties = state.network, point.prices, tie_lines(state.network)
    drawn_mw, at_units, shown = state.drawn_mw(), prices[network.generator_bus], prices
    at_borders = ties.net_out_of_markets(
        tie_flows_mw * prices[ties.from_bus], tie_flows_mw * prices[ties.to_bus]
    )
    if len(supplied := state.inputs.supply.islands) < len(network.island_root):
        shown = np.where(np.isin(network.island, supplied), prices, np.nan)
    found = []
    for position, market in enumerate(area.market_ids):
        part = market_part(network, market)
        buses, units = part.buses.at, part.generators.at
        rent = prices[buses] @ drawn_mw[buses] - at_units[units] @ point.generation_mw[units]
        report = PeriodDispatch(
            period=period,
            status="solved",
            cost=float(point.market_costs_per_hour[position]) * hours,
            congestion_rent=round(float(rent + at_borders[position]) * hours, 6) + 0.0,
        )
        defer(
            report,
            generation_mw=_by_id(part.generators, point.generation_mw),
            flows_mw=_by_id(part.branches, point.flows_mw),
            dc_link_flows_mw=_by_id(part.dc_links, point.link_flows_mw.copy()),
            prices=_by_id(part.buses, shown, nullable=True),
        )
        found.append(report)
    return found
