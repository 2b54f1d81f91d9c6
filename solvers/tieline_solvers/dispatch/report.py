"""Dispatches one state of a grid, and writes it as a period of the result."""

from dataclasses import dataclass, field

import numpy as np

from ..model import Limit
from ..model.columns import ById, Rows, defer
from ..model.fields import Floats
from ..network.diagnosis import violated_limits
from ..network.opf import OperatingPoint, Opf
from ..network.state import GridState
from ..optimize.tolerances import BINDING_MW
from .pricing import with_least_prices
from .result import BindingLimit, PeriodDispatch

EXTREME_PRICE_RATIO = 100


@dataclass(frozen=True)
class DispatchedState:
    """Serves every market and period that is in this state."""

    report: PeriodDispatch
    limits: list[Limit] = field(default_factory=list)
    output_and_prices: tuple[Floats, Floats] | None = None
    has_extreme_prices: bool = False


def dispatch_state(opf: Opf, state: GridState, hours: float) -> DispatchedState:
    if (point := opf.solve(state)) is None:
        report = PeriodDispatch(period=0, status="infeasible")
        return DispatchedState(report, violated_limits(state, opf.run))
    point = with_least_prices(state, point, opf.run)
    dearest = abs(state.inputs.supply.marginal_costs(point.columns_mw)).max(initial=1)
    return DispatchedState(
        _report(state, point, hours),
        output_and_prices=(point.generation_mw, point.prices),
        has_extreme_prices=abs(point.prices).max(initial=0) > EXTREME_PRICE_RATIO * dearest,
    )


def _report(state: GridState, point: OperatingPoint, hours: float) -> PeriodDispatch:
    network, prices = state.network, point.prices
    rent = prices @ state.drawn_mw() - prices[network.generator_bus] @ point.generation_mw
    if len(supplied := state.inputs.supply.islands) < len(network.island_root):
        prices = np.where(np.isin(network.island, supplied), prices, np.nan)
    report = PeriodDispatch(
        period=0,
        status="solved",
        cost=point.cost_per_hour * hours,
        congestion_rent=round(float(rent) * hours, 6) + 0.0,
    )
    return defer(
        report,
        generation_mw=ById(network.generator_ids, point.generation_mw),
        flows_mw=ById(network.branch_ids, point.flows_mw),
        dc_link_flows_mw=ById(network.dc_link_ids, point.link_flows_mw.copy()),
        prices=ById(network.bus_ids, prices, nullable=True),
        binding=_binding(state, point),
    )


def _binding(state: GridState, point: OperatingPoint) -> Rows[BindingLimit]:
    limits, rows = state.inputs.limits, Rows(BindingLimit)
    branches = np.flatnonzero(limits.excess_mw(point.flows_mw) > -BINDING_MW).tolist()
    flows_mw = [round(mw, 8) for mw in point.flows_mw[branches].tolist()]
    bounds = list(map(limits.bound_of, branches, flows_mw))
    rows.add(
        kind=[kind for kind, _ in bounds],
        id=[state.network.branch_ids[branch] for branch in branches],
        flow_mw=flows_mw,
        limit_mw=[limit_mw for _, limit_mw in bounds],
        shadow_price=[round(abs(price), 8) for price in point.branch_prices[branches].tolist()],
    )
    return rows
