"""The `dispatch` plugin."""

from collections.abc import Iterable
from typing import Literal

from ..errors import Problem
from ..model import Case, Limit
from ..model.columns import defer
from ..network.checks import dispatch_problems
from ..network.diagnosis import describe
from ..network.opf import Opf
from ..network.payments import EnergyPayments
from ..network.state import GridState, grid_states
from ..plugin import Options, Run, Solver
from ..tables import Table
from . import layout
from .report import EXTREME_PRICE_RATIO, DispatchedState, dispatch_state
from .result import DispatchResult, MarketDispatch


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
        opf, payments, states = Opf(run), EnergyPayments(case), grid_states(case)
        solved: dict[GridState, DispatchedState] = {}
        extreme: dict[str, int] = {}
        for market in case.markets:
            if market.grid is None:
                result.warnings.append(f'Market "{market.id}" has no grid and is left out.')
                continue
            periods = []
            if not any(state.network.generators for state in states[market.id]):
                result.warnings.append(
                    f'The grid of market "{market.id}" has no generator in service. Dispatch '
                    "does not use the participants' demand or capacity."
                )
            for period, state in enumerate(states[market.id]):
                done = len(result.markets) + period / case.horizon.periods
                run.progress(done, len(states), f"market {market.id}")
                if (one := solved.get(state)) is None:
                    one = solved[state] = dispatch_state(opf, state, case.horizon.period_hours)
                periods.append(one.report.model_copy(update={"period": period}))
                if one.output_and_prices:
                    payments.bill(market.id, period, state.inputs, *one.output_and_prices)
                else:
                    _add_limits(result, one.limits, market.id, period)
                if one.has_extreme_prices:
                    extreme.setdefault(market.id, period)
            costs = [period.cost for period in periods if period.cost is not None]
            cost = sum(costs) if len(costs) == len(periods) else None
            result.markets[market.id] = MarketDispatch(cost=cost, periods=periods)
        if result.status == "solved":
            result.total_cost = result.lower_bound = sum(
                m.cost or 0 for m in result.markets.values()
            )
            defer(result, charges=payments.charges)
        result.warnings += [
            f'Market "{market}" has prices over {EXTREME_PRICE_RATIO} times its dearest marginal '
            f"cost, first in period {period}: its grid is at the edge of what it can carry. "
            "Check the charges before settling."
            for market, period in extreme.items()
        ]
        if case.transactions:
            result.warnings.append("The case's transactions are not routed yet and are left out.")
        return result

    def tables(self, result: DispatchResult) -> list[Table]:
        return layout.tables(result)


def _add_limits(result: DispatchResult, limits: list[Limit], market: str, period: int) -> None:
    if result.status == "solved":
        result.status = "infeasible"
        result.warnings.append(
            f'Market "{market}" cannot be dispatched in period {period}: {describe(limits)}.'
        )
    place = {"market": market, "period": period}
    result.limits += [limit.model_copy(update=place) for limit in limits]
