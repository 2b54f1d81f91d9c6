"""The `congestion` plugin."""

from collections.abc import Iterable

from ..errors import Problem
from ..model import Case
from ..model.areas import Area, synchronous_areas
from ..model.columns import defer
from ..network.checks import dispatch_problems
from ..network.security import security_warnings, splitting_outages
from ..network.state import GridState, grid_states
from ..network.tie_flows import TieFlows
from ..plugin import Run, Solver
from ..tables import Table
from . import layout
from .charges import CongestionCharges
from .messages import failure_warnings, voltage_warnings
from .options import CongestionOptions
from .paths import PathMatrix
from .result import CongestionResult, MarketCongestion
from .study import StudiedState, Studies


class Congestion(Solver[CongestionOptions, CongestionResult]):
    """Dispatch by merit order, then redispatch until no branch is overloaded, under DC or AC."""

    name = "congestion"
    version = "1"
    options_model = CongestionOptions
    result_model = CongestionResult
    delivery = "grid-load"
    reads_series = True

    def check(self, case: Case, options: CongestionOptions) -> Iterable[Problem]:
        if (options.method, options.power_flow) != ("exact", "dc"):
            needs = 'needs method "exact" and power_flow "dc"'
            if options.n_minus_1:
                yield Problem(("options", "n_minus_1"), needs)
            elif case.security == "n-1":
                yield Problem(("security",), f'"n-1" {needs}; no other redispatch is secured')
        if not any(market.grid for market in case.markets):
            yield Problem(("markets",), "no market has a grid, so nothing can be congested")
        yield from dispatch_problems(case)

    def solve(self, case: Case, options: CongestionOptions, run: Run) -> CongestionResult:
        if options.n_minus_1:
            case = case.model_copy(update={"security": "n-1"})
        builder = _ResultBuilder(case, options, run)
        first = {area.market_ids[0]: area for area in synchronous_areas(case)}
        for market in case.markets:
            if market.grid is None:
                builder.result.warnings.append(f'Market "{market.id}" has no grid and is left out.')
            if market.id in first:
                builder.add(first[market.id])
        return builder.finish()

    def tables(self, result: CongestionResult) -> list[Table]:
        return layout.tables(result)


class _ResultBuilder:
    """Enters one area after another in the result."""

    def __init__(self, case: Case, options: CongestionOptions, run: Run) -> None:
        self._case, self._options, self._run = case, options, run
        self._studies = Studies(options, case.horizon.period_hours, run)
        self._billing, self._studied = CongestionCharges(case), list[StudiedState]()
        self.result = CongestionResult()

    def add(self, area: Area) -> None:
        result, horizon, states = self.result, self._case.horizon, grid_states(self._case, area)
        studied: list[StudiedState] = []
        all_periods = len(synchronous_areas(self._case)) * horizon.periods
        for period, state in enumerate(states):
            self._run.progress(len(self._studied) + period, all_periods, f"market {area.id}")
            studied.append(one := self._studies.of(area, state))
            result.limits += [area.placed(limit, period) for limit in one.limits]
        self._studied += studied
        result.warnings += failure_warnings(area, studied, horizon)
        result.warnings += security_warnings(area, states)
        for position in range(len(area.markets)):
            self._add_market(area, position, states, studied)
        if area.is_joined:
            flows = TieFlows(self._case, area)
            for period, (state, one) in enumerate(zip(states, studied, strict=True)):
                flows.add(period, state.network, one.tie_flows_mw)
            result.tie_flows_mw |= flows.by_line()
            result.net_exports_mw |= flows.by_market()

    def _add_market(
        self, area: Area, position: int, states: list[GridState], studied: list[StudiedState]
    ) -> None:
        market, part = area.market_ids[position], MarketCongestion(periods=[])
        self.result.markets[market] = part
        for period, (state, one) in enumerate(zip(states, studied, strict=True)):
            part.periods.append(one.reports[position].model_copy(update={"period": period}))
            if one.status == "solved" and one.redispatch:
                self._billing.bill(area, market, period, state, one.redispatch)
        self.result.warnings += voltage_warnings(area, market, part, studied, self._case.horizon)
        splitting = list(map(area.locate, splitting_outages(states)))
        own_ties = {tie.id for tie in area.tie_lines if market in (tie.from_market, tie.to_market)}
        part.splitting_outages = [line for home, line in splitting if home == market]
        part.splitting_tie_lines = [t for home, t in splitting if home is None and t in own_ties]
        if not self._options.paths:
            return
        matrix = PathMatrix(area, market, states, self._options.max_paths, self._run)
        part.paths, part.paths_truncated = matrix.paths, matrix.is_truncated
        for report, state in zip(part.periods, states, strict=True):
            report.broken_paths = matrix.broken_in(state.network)
        if matrix.is_truncated:
            self.result.warnings.append(
                f'The path matrix of market "{market}" is cut to the {len(part.paths)} shortest.'
            )

    def finish(self) -> CongestionResult:
        result = self.result
        result.markets = {m.id: result.markets[m.id] for m in self._case.markets if m.grid}
        _add_up(result, self._studied, self._options)
        if result.status == "solved":
            self._billing.clearing.close()
            defer(result, charges=self._billing.charges)
            result.warnings += self._billing.energy.warnings()
        if self._case.transactions:
            result.warnings.append("Transactions that are not routed yet are left out.")
        return result


def _total(values: Iterable[float | None]) -> float | None:
    known = list(values)
    return None if None in known else sum(value or 0.0 for value in known)


def _add_up(
    result: CongestionResult, studied: list[StudiedState], options: CongestionOptions
) -> None:
    reports = [report for one in studied for report in one.reports]
    result.initial_cost = _total(report.initial_cost for report in reports)
    result.remaining_overload_mw = _total(report.remaining_overload_mw for report in reports)
    result.exact_cost = best = _total(one.exact_cost for one in studied)
    if options.power_flow == "dc":
        result.lower_bound = best
    if failures := {one.status for one in studied} - {"solved"}:
        result.status = "infeasible" if "infeasible" in failures else "stopped"
        return
    result.total_cost = cost = _total(report.final_cost for report in reports)
    result.congestion_cost = _total(report.congestion_cost for report in reports)
    if options.method == "minimal-path" and cost is not None and best is not None:
        # Under AC there is no bound, so `solve` would leave the gap empty.
        result.gap = max(cost - best, 0.0) / (abs(best) or abs(cost) or 1.0)
