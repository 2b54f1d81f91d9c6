"""The `congestion` plugin."""

from collections.abc import Iterable

import numpy as np

from ..errors import Problem
from ..model import Case
from ..model.areas import alone
from ..model.columns import defer
from ..model.listing import list_names
from ..network.checks import dispatch_problems
from ..network.state import GridState, grid_states
from ..plugin import Run, Solver
from ..tables import Table
from . import layout
from .charges import CongestionCharges
from .options import CongestionOptions
from .paths import path_matrix
from .result import CongestionResult, MarketCongestion
from .study import StudiedState, Studies

_USUAL_PU = 0.9, 1.1


class Congestion(Solver[CongestionOptions, CongestionResult]):
    """Dispatch by merit order, then redispatch until no branch is overloaded, under DC or AC."""

    name = "congestion"
    version = "1"
    options_model = CongestionOptions
    result_model = CongestionResult
    delivery = "grid-load"
    reads_series = True

    def check(self, case: Case, options: CongestionOptions) -> Iterable[Problem]:
        if options.n_minus_1 and (options.method, options.power_flow) != ("exact", "dc"):
            yield Problem(("options", "n_minus_1"), 'needs method "exact" and power_flow "dc"')
        if not any(market.grid for market in case.markets):
            yield Problem(("markets",), "no market has a grid, so nothing can be congested")
        if case.security != "none" or any(tie.is_ac for tie in case.tie_lines):
            yield Problem(("tie_lines",), "congestion takes neither AC tie lines nor security")
        yield from dispatch_problems(case)

    def solve(self, case: Case, options: CongestionOptions, run: Run) -> CongestionResult:
        result, billing = CongestionResult(), CongestionCharges(case)
        studies = Studies(options, case.horizon.period_hours, run)
        everywhere: list[StudiedState] = []
        for market in case.markets:
            if market.grid is None:
                result.warnings.append(f'Market "{market.id}" has no grid and is left out.')
                continue
            studied, part = [], MarketCongestion(periods=[])
            states = grid_states(case, alone(case, market))
            for period, state in enumerate(states):
                done = len(result.markets) + period / case.horizon.periods
                run.progress(done, len(case.markets), f"market {market.id}")
                studied.append(one := studies.of(state))
                part.periods.append(report := one.report.model_copy(update={"period": period}))
                place = {"market": market.id, "period": period}
                result.limits += [limit.model_copy(update=place) for limit in one.limits]
                if report.status == "solved" and one.redispatch:
                    billing.bill(market.id, period, state, one.redispatch)
            _add_topology(part, studies, states, options, run)
            result.markets[market.id] = part
            result.warnings += _warnings(market.id, part, studied)
            everywhere += studied
        _add_up(result, everywhere, options)
        if result.status == "solved":
            defer(result, charges=billing.charges)
        for name, cost in billing.unshared.items() if result.status == "solved" else ():
            result.warnings.append(
                f'Market "{name}" bears {cost:.2f} of redispatch and losses itself, in periods '
                "when it has no load of its own to share them."
            )
        if case.transactions:
            result.warnings.append("Transactions that are not routed yet are left out.")
        return result

    def tables(self, result: CongestionResult) -> list[Table]:
        return layout.tables(result)


def _add_topology(
    part: MarketCongestion,
    studies: Studies,
    periods: list[GridState],
    options: CongestionOptions,
    run: Run,
) -> None:
    networks = list(dict.fromkeys(state.network for state in periods))
    for network in networks:
        if contingencies := studies.contingencies(network):
            names = (network.branch_ids[branch] for branch in contingencies.splitting)
            part.splitting_outages = list(dict.fromkeys([*part.splitting_outages, *names]))
    if options.paths:
        network = networks[0]
        loads = set(np.flatnonzero(network.load_mw > 0).tolist())
        booked = {bus for state in periods for bus, mw in state.bookings.loads_mw if mw > 0}
        loads |= {network.bus_position[bus] for bus in booked}
        part.paths, part.paths_truncated = path_matrix(network, loads, options.max_paths, run)


def _warnings(market: str, part: MarketCongestion, studied: list[StudiedState]) -> Iterable[str]:
    for status in ("infeasible", "not_converged", "stopped"):
        if failed := [period for period in part.periods if period.status == status]:
            more = f" (and {len(failed) - 1} more)" * (len(failed) > 1)
            yield f'Market "{market}", period {failed[0].period}{more}: {failed[0].reason}.'
    if buses := list(dict.fromkeys(bus for one in studied for bus in one.beyond_mvar)):
        yield (
            f'In market "{market}" the generators at bus {list_names(buses)} hold their voltage '
            "only by going beyond their reactive limits, which are not enforced."
        )
    low, high = _USUAL_PU
    if unusual := [
        (abs(pu - 1), pu, bus, period.period)
        for period in part.periods
        for bus, pu in (period.ac.voltages_pu.items() if period.ac else ())
        if pu is not None and not low <= pu <= high
    ]:
        _, pu, bus, when = max(unusual)
        yield (
            f'In market "{market}" voltages leave the range of {low} to {high} pu, which is not '
            f'enforced. The worst is {pu:.3f} pu, at bus "{bus}" in period {when}.'
        )
    if part.splitting_outages:
        yield (
            f'Market "{market}" is not secured against the loss of branch '
            f"{list_names(part.splitting_outages)}, which would split its grid."
        )
    if part.paths_truncated:
        yield f'The path matrix of market "{market}" is cut to the {len(part.paths)} shortest.'


def _total(values: Iterable[float | None]) -> float | None:
    known = list(values)
    return None if None in known else sum(value or 0.0 for value in known)


def _add_up(
    result: CongestionResult, studied: list[StudiedState], options: CongestionOptions
) -> None:
    reports = [one.report for one in studied]
    result.initial_cost = _total(report.initial_cost for report in reports)
    result.remaining_overload_mw = _total(report.remaining_overload_mw for report in reports)
    result.exact_cost = best = _total(one.exact_cost for one in studied)
    if options.power_flow == "dc":
        result.lower_bound = best
    if failures := {report.status for report in reports} - {"solved"}:
        result.status = "infeasible" if "infeasible" in failures else "stopped"
        return
    result.total_cost = cost = _total(report.final_cost for report in reports)
    result.congestion_cost = _total(report.congestion_cost for report in reports)
    if options.method == "minimal-path" and cost is not None and best is not None:
        # Under AC there is no bound, so `solve` would leave the gap empty.
        result.gap = max(cost - best, 0.0) / (abs(best) or abs(cost) or 1.0)
