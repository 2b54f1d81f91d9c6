"""The `dispatch` plugin."""

from collections.abc import Iterable
from typing import Literal

from ..errors import Problem
from ..model import Case, Limit, Reservation
from ..model.areas import Area, coupled_areas, synchronous_areas
from ..model.columns import Rows, defer
from ..network.checks import dispatch_problems
from ..network.clearing import Clearing
from ..network.diagnosis import describe
from ..network.payments import EnergyPayments
from ..network.security import security_warnings
from ..network.state import grid_states
from ..plugin import Options, Run, Solver
from ..tables import Table
from . import layout
from .exchange import Exchanges
from .report import EXTREME_PRICE_RATIO, Dispatcher
from .result import DispatchResult, MarketDispatch, PeriodDispatch


class DispatchOptions(Options):
    method: Literal["exact"] = "exact"
    exchange: Literal["scheduled", "optimal"] = "scheduled"
    """`scheduled` keeps each market to its net export and bookings. `optimal` is market coupling:
    it frees the exchanges over all tie lines, and reserves what makes them the schedule."""


class Dispatch(Solver[DispatchOptions, DispatchResult]):
    """The cheapest generation in each market under DC power flow, with nodal prices."""

    name = "dispatch"
    version = "1"
    options_model = DispatchOptions
    result_model = DispatchResult
    delivery = "grid-load"
    reads_series = True

    def check(self, case: Case, options: DispatchOptions) -> Iterable[Problem]:
        if not any(market.grid for market in case.markets):
            yield Problem(("markets",), "no market has a grid, so there is nothing to dispatch")
        yield from dispatch_problems(case)

    def solve(self, case: Case, options: DispatchOptions, run: Run) -> DispatchResult:
        is_coupled = options.exchange == "optimal"
        areas = coupled_areas(case) if is_coupled else synchronous_areas(case)
        work, first = _Work(case, len(areas), run), {area.market_ids[0]: area for area in areas}
        result = work.result
        for market in case.markets:
            if market.grid is None:
                result.warnings.append(f'Market "{market.id}" has no grid and is left out.')
            if market.id in first:
                work.add(first[market.id])
        result.markets = {m.id: result.markets[m.id] for m in case.markets if m.grid}
        if result.status == "solved":
            result.total_cost = sum(market.cost or 0 for market in result.markets.values())
            result.lower_bound = result.total_cost
            work.clearing.close()
            result.warnings += work.payments.warnings()
            defer(result, charges=work.payments.charges, reservations=work.reservations)
        result.warnings += [
            f"{name} has prices over {EXTREME_PRICE_RATIO} times its dearest marginal "
            f"cost, first {case.horizon.when(period)}: its grid is at the edge of what it can "
            "carry. Check the charges before settling."
            for name, period in work.extreme.items()
        ]
        if case.transactions:
            result.warnings.append("The case's transactions are not routed yet and are left out.")
        return result

    def tables(self, result: DispatchResult) -> list[Table]:
        return layout.tables(result)


class _Work:
    """Enters one area after another in the result."""

    def __init__(self, case: Case, areas: int, run: Run) -> None:
        self._case, self._areas, self._done, self._run = case, areas, 0, run
        self._dispatcher = Dispatcher(case.horizon.period_hours, run)
        self.result, self.payments = DispatchResult(), EnergyPayments(case)
        self.clearing = Clearing(case, self.payments)
        self.reservations = Rows(Reservation)
        self.extreme: dict[str, int] = {}
        """The first period in which each area has extreme prices."""

    def add(self, area: Area) -> None:
        result, states = self.result, grid_states(self._case, area)
        exchanges = Exchanges(self._case, area) if area.is_joined else None
        if not any(state.network.generators for state in states):
            result.warnings.append(
                f"The grid of {area.text} has no generator in service. Dispatch "
                "does not use the participants' demand or capacity."
            )
        result.warnings += security_warnings(area, states)
        reports: list[list[PeriodDispatch]] = [[] for _ in area.markets]
        for period, state in enumerate(states):
            self._run.progress(self._done + period / len(states), self._areas, f"market {area.id}")
            one = self._dispatcher.dispatch(area, state, period)
            for at, market in enumerate(area.markets):
                reports[at].append(one.reports[at])
                if one.output_and_prices and market.grid:
                    output_mw, prices = one.output_and_prices
                    self.payments.bill(market.id, period, state, output_mw, prices)
                    self.clearing.note(area, market.id, period, state, prices, one.exports_mw[at])
            if not one.output_and_prices:
                self._add_limits(area, [area.placed(limit, period) for limit in one.limits], period)
            if exchanges:
                exchanges.add(period, state, one.tie_flows_and_spreads)
            if one.has_extreme_prices:
                self.extreme.setdefault(area.title, period)
        for name, periods in zip(area.market_ids, reports, strict=True):
            costs = [period.cost for period in periods if period.cost is not None]
            cost = sum(costs) if len(costs) == len(periods) else None
            result.markets[name] = MarketDispatch(cost=cost, periods=periods)
        if exchanges:
            exchanges.report(result)
            if not area.keeps_schedule and result.status == "solved":
                exchanges.reserve(self.reservations)
        self._done += 1

    def _add_limits(self, area: Area, limits: list[Limit], period: int) -> None:
        if self.result.status == "solved":
            self.result.status, when = "infeasible", self._case.horizon.when(period)
            causes = describe(limits, markets=area.is_joined)
            self.result.warnings.append(f"{area.title} cannot be dispatched {when}: {causes}.")
        self.result.limits += limits
