"""The `dispatch` plugin."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from ..errors import Problem
from ..model import Case, Limit
from ..model.fields import Floats
from ..network.checks import dispatch_problems
from ..network.diagnosis import describe, violated_limits
from ..network.opf import OperatingPoint, Opf, Opfs
from ..network.payments import EnergyPayments
from ..network.situation import Situation, situations
from ..plugin import Options, Run, Solver
from ..tables import Cell, Table
from .pricing import BINDING_MW, with_least_prices
from .result import BindingLimit, DispatchResult, MarketDispatch, PeriodDispatch

_EXTREME_PRICE_RATIO = 100


class DispatchOptions(Options):
    method: Literal["exact"] = "exact"


class Dispatch(Solver[DispatchOptions, DispatchResult]):
    """The cheapest generation in each market under DC power flow, with nodal prices."""

    name = "dispatch"
    version = "1"
    options_model = DispatchOptions
    result_model = DispatchResult
    delivery = "grid-load"

    def check(self, case: Case, options: DispatchOptions) -> Iterable[Problem]:
        if not any(market.grid for market in case.markets):
            yield Problem(("markets",), "no market has a grid, so there is nothing to dispatch")
        yield from dispatch_problems(case)

    def solve(self, case: Case, options: DispatchOptions, run: Run) -> DispatchResult:
        result = DispatchResult()
        opfs, payments, states = Opfs(case, run), EnergyPayments(case), situations(case)
        solved: dict[tuple[str, Situation], _Outcome] = {}
        extreme: dict[str, int] = {}
        for market in case.markets:
            if market.grid is None:
                result.warnings.append(f'Market "{market.id}" has no grid and is left out.')
                continue
            opf, periods = opfs[market.grid], []
            if not opf.network.generators:
                result.warnings.append(
                    f'The grid of market "{market.id}" has no generator in service. Dispatch '
                    "does not use the participants' demand or capacity."
                )
            for period, situation in enumerate(states[market.id]):
                done = len(result.markets) + period / case.horizon.periods
                run.progress(done, len(states), f"market {market.id}")
                if (market.grid, situation) not in solved:
                    outcome = _Outcome(opf, situation, case.horizon.period_hours)
                    solved[market.grid, situation] = outcome
                outcome = solved[market.grid, situation]
                periods.append(outcome.report.model_copy(update={"period": period}))
                outcome.record(result, payments, market.id, period)
                if outcome.has_extreme_prices:
                    extreme.setdefault(market.id, period)
            costs = [period.cost for period in periods if period.cost is not None]
            cost = sum(costs) if len(costs) == len(periods) else None
            result.markets[market.id] = MarketDispatch(cost=cost, periods=periods)
        if result.status == "solved":
            result.total_cost = result.lower_bound = sum(
                m.cost or 0 for m in result.markets.values()
            )
        else:
            result.charges = []
        result.warnings += [
            f'Market "{market}" has prices over {_EXTREME_PRICE_RATIO} times its dearest marginal '
            f"cost, first in period {period}: its grid is at the edge of what it can carry. "
            "Check the charges before settling."
            for market, period in extreme.items()
        ]
        if case.transactions:
            result.warnings.append("The case's transactions are not routed yet and are left out.")
        return result

    def tables(self, result: DispatchResult) -> list[Table]:
        markets: list[Sequence[Cell]] = []
        generation: list[Sequence[Cell]] = []
        binding: list[Sequence[Cell]] = []
        prices: list[Sequence[Cell]] = []
        for name, market in result.markets.items():
            for one in market.periods:
                at = (name, one.period)
                known = [price for price in one.prices.values() if price is not None]
                spread = (min(known, default=None), max(known, default=None))
                markets.append((*at, one.cost, *spread, one.congestion_rent))
                generation += [(*at, *item) for item in one.generation_mw.items()]
                binding += [(*at, b.kind, b.id, b.flow_mw, b.shadow_price) for b in one.binding]
                prices += [(*at, *item) for item in one.prices.items()]
        where = ("market", "period")
        return [
            Table("Markets", (*where, "cost", "lowest price", "highest price", "rent"), markets),
            Table("Generation", (*where, "generator", "MW"), generation),
            Table("Binding limits", (*where, "kind", "id", "flow MW", "shadow price"), binding),
            Table("Nodal prices", (*where, "bus", "price"), prices),
        ]


class _Outcome:
    """One situation's dispatch, for every market and period that is in that situation."""

    def __init__(self, opf: Opf, situation: Situation, hours: float) -> None:
        self._network, self._load_factor = opf.network, situation.load_factor
        self._point = opf.solve(situation)
        self._limits: list[Limit] = []
        self.has_extreme_prices = False
        if self._point is None:
            self._limits = violated_limits(opf, situation)
            self.report = PeriodDispatch(period=0, status="infeasible")
        else:
            self._point = with_least_prices(opf, situation, self._point)
            self.report = _report(opf, situation, self._point, hours)
            dearest = abs(opf.supply.marginal_costs(self._point.columns_mw)).max(initial=1)
            highest = abs(self._point.prices).max(initial=0)
            self.has_extreme_prices = highest > _EXTREME_PRICE_RATIO * dearest

    def record(self, result: DispatchResult, pay: EnergyPayments, market: str, period: int) -> None:
        if (point := self._point) is not None:
            at = (market, period, self._network)
            result.charges += pay.of_loads(*at, self._load_factor, point.prices)
            result.charges += pay.to_generators(*at, point.generation_mw, point.prices)
            return
        if result.status == "solved":
            result.status = "infeasible"
            result.warnings.append(
                f'Market "{market}" cannot be dispatched in period {period}: '
                f"{describe(self._limits)}."
            )
        place = {"market": market, "period": period}
        result.limits += [limit.model_copy(update=place) for limit in self._limits]


def _by_id(ids: Iterable[str], values: Floats) -> dict[str, Any]:
    return dict(zip(ids, (values.round(8) + 0.0).tolist(), strict=True))


def _report(opf: Opf, situation: Situation, point: OperatingPoint, hours: float) -> PeriodDispatch:
    network = opf.network
    prices = _by_id(network.bus_ids, point.prices)
    supplied = np.isin(network.island, opf.supply.islands)
    prices.update({network.buses[bus].id: None for bus in np.flatnonzero(~supplied)})
    binding = []
    for branch in np.flatnonzero(network.excess_mw(point.flows_mw) > -BINDING_MW):
        flow_mw = round(float(point.flows_mw[branch]), 8)
        kind, limit_mw = network.bound_of(branch, flow_mw)
        binding.append(
            BindingLimit(
                kind=kind,
                id=network.branches[branch].id,
                flow_mw=flow_mw,
                limit_mw=limit_mw,
                shadow_price=round(abs(float(point.branch_prices[branch])), 8),
            )
        )
    drawn_mw = network.load_mw * situation.load_factor + network.shunt_mw
    for bus, mw in situation.loads_mw:
        drawn_mw[network.bus_position[bus]] += mw
    rent = point.prices @ drawn_mw - point.prices[network.generator_bus] @ point.generation_mw
    return PeriodDispatch(
        period=0,
        status="solved",
        cost=point.cost_per_hour * hours,
        congestion_rent=round(float(rent) * hours, 6) + 0.0,
        generation_mw=_by_id(network.generator_position, point.generation_mw),
        flows_mw=_by_id(network.branch_ids, point.flows_mw),
        dc_link_flows_mw=_by_id([link.id for link in network.dc_links], point.link_flows_mw),
        prices=prices,
        binding=binding,
    )
