"""The `scheduling` plugin."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case, Position, Reservation
from ..model.columns import Rows, defer, rows_of
from ..model.fields import Flag
from ..model.grid_index import components
from ..model.listing import first_few
from ..model.offers import listed, offer_problems, offer_warnings, profiles_mw
from ..model.period_lists import during
from ..model.positions import PARTICIPANT_DEMAND, summed_positions
from ..network.checks import dispatch_problems
from ..network.diagnosis import limit_text, outage_text
from ..network.holdings import Holdings, grid_problems_but_costs
from ..optimize.tolerances import COST_TOLERANCE, TOLERANCE_MW
from ..plugin import Options, Run, Solver
from ..tables import Table
from .agents import Negotiation
from .billing import Billing
from .exact import CheapestFlow
from .flow_based import FlowBased
from .paths import cheapest
from .report import tables_of_schedule
from .residual import ResidualNetwork
from .result import SchedulingResult
from .schedule import Schedule, SolvedPeriod
from .splitting import split
from .system import System

# The most that a reservation can hold.
_MOST_DEMAND_MW = 1e9
# About 400 MB as JSON.
MOST_CHARGES = 2_000_000
# Two sums of the same costs may differ by this share.
_COST_ROUNDING = 1e-11


class SchedulingOptions(Options):
    method: Literal["exact", "agents"] = "exact"
    """`exact` is the cheapest that the grids can carry; `agents` is the paper's negotiation."""
    firm: Flag = False
    """With `agents`: a trade never changes once it is made, which can cost more or serve less."""
    redispatch: Flag = False
    """With `exact`: markets with AC tie lines may redispatch to make room, as for a booking."""


class Scheduling(Solver[SchedulingOptions, SchedulingResult]):
    """Meets the participants' demand across borders at least cost, and allocates every fee."""

    name = "scheduling"
    version = "1"
    options_model = SchedulingOptions
    result_model = SchedulingResult
    delivery = PARTICIPANT_DEMAND
    reads_series = True

    def check(self, case: Case, options: SchedulingOptions) -> Iterable[Problem]:
        if options.firm and options.method != "agents":
            yield Problem(("options", "firm"), 'needs the method "agents"')
        if options.redispatch and options.method != "exact":
            yield Problem(("options", "redispatch"), 'needs the method "exact"')
        yield from offer_problems(case, self.name)
        keeps_dispatch = options.method == "exact" and not options.redispatch
        if keeps_dispatch and any(tie.is_ac for tie in case.tie_lines):
            yield from dispatch_problems(case)
        else:
            yield from grid_problems_but_costs(case)
        demands = [party.demand_mw for party in case.participants]
        peak_mw = profiles_mw(demands, case.horizon.periods).sum(axis=1).max()
        if peak_mw > _MOST_DEMAND_MW:
            yield Problem(
                ("participants",),
                f"demand_mw adds up to {peak_mw:,.0f} MW in one period; "
                f"scheduling takes up to {_MOST_DEMAND_MW:,.0f}",
            )
        if any(t.fee < 0 for t in case.tie_lines) or any(m.wheeling_fee < 0 for m in case.markets):
            yield from _paying_loop(System(case))

    def solve(self, case: Case, options: SchedulingOptions, run: Run) -> SchedulingResult:
        system, hours = System(case), case.horizon.period_hours
        exact, billing = CheapestFlow(system, run), Billing(system)
        agents = Negotiation(system, run, firm=options.firm) if options.method == "agents" else None
        holdings, flow_based = Holdings(case, run), None
        if holdings.states and not agents:
            flow_based = FlowBased(system, holdings, redispatch=options.redispatch)
        result = SchedulingResult(warnings=list(offer_warnings(case, holdings.left_out)))
        solved: dict[object, SolvedPeriod] = {}
        periods: list[SolvedPeriod] = []
        reservations = Rows(Reservation)
        for number, period in enumerate(system.periods):
            run.progress(number, len(system.periods), f"trades {case.horizon.when(number)}")
            system = system.priced_in(number)
            grids = [states[number] for states in holdings.states.values()] if flow_based else []
            key = np.concatenate([*period, system.asking_price]).tobytes(), *grids
            if key not in solved:
                solved[key] = (
                    flow_based.solve(number)
                    if flow_based
                    else _solve_period(system, number, exact, agents, options.firm)
                )
            periods.append(solution := solved[key])
            billing.bill(solution.schedule.trades, number, solution.courses)
            if len(billing.charges) > MOST_CHARGES and number:
                message = f"the result would hold over {MOST_CHARGES:,} charges; schedule "
                message += f"no more than {number} of these periods at a time"
                raise InvalidCase([Problem(("horizon", "periods"), message)])
            solution.reserve(system, number, holdings, reservations)
            result.unserved += solution.schedule.unserved(number)
            result.limits += [one.model_copy(update={"period": number}) for one in solution.limits]

        carried_mw = np.array([solution.carried_mw for solution in periods]).T
        net_mw = ((carried_mw[::2] - carried_mw[1::2]).round(9) + 0.0).tolist()
        result.tie_flows_mw = {tie.id: row for tie, row in zip(case.tie_lines, net_mw, strict=True)}
        prices = (np.array([solution.prices for solution in periods]).T.round(8) + 0.0).tolist()
        for market, row in zip(case.markets, prices, strict=True):
            result.prices[market.id] = [price if price < math.inf else None for price in row]
        result.total_cost = round(math.fsum(billing.trades.column("cost")), 9)
        defer(result, trades=billing.trades, charges=billing.charges, reservations=reservations)
        result.unserved_mwh = round(math.fsum(one.mw for one in result.unserved) * hours, 9)
        if result.unserved:
            result.status = "infeasible"
            result.warnings += _shortage_warnings(system, result)
        _set_lower_bound(case, periods, result)
        result.overloads = holdings.overloads
        result.warnings += holdings.warnings()
        if agents:
            result.trace = agents.trace
            if agents.trace_is_cut:
                result.warnings.append("The trace is cut short to keep the result small.")
        return result

    def positions(self, case: Case, result: SchedulingResult) -> list[Position]:
        hours = case.horizon.period_hours
        deals = ((t.seller, t.buyer, t.period, t.mw * hours) for t in rows_of(result, "trades"))
        return summed_positions(deals, self.delivery)

    def tables(self, result: SchedulingResult) -> list[Table]:
        return tables_of_schedule(result)


def _set_lower_bound(case: Case, periods: list[SolvedPeriod], result: SchedulingResult) -> None:
    hours = case.horizon.period_hours
    if any(p.schedule.short_mw.sum() > p.least_short_mw + TOLERANCE_MW for p in periods):
        least_mwh = math.fsum(solution.least_short_mw for solution in periods) * hours
        result.warnings.append(
            f"Firm trades block some demand: without firm, {least_mwh:g} MWh would be "
            "unserved. The two costs cannot be compared, so there is no lower bound."
        )
    elif unproved := [at for at, p in enumerate(periods) if p.least_cost_per_hour is None]:
        result.warnings.append(
            f"The schedule fits, but is not proved the best {during(case.horizon, unproved)}: "
            "there are too many ways to keep power from circling over the tie lines."
        )
    else:
        least = math.fsum(solution.least_cost_per_hour or 0.0 for solution in periods) * hours
        total = result.total_cost or 0.0
        same = math.isclose(least, total, rel_tol=_COST_ROUNDING, abs_tol=COST_TOLERANCE)
        result.lower_bound = total if same else round(least, 9)


def _solve_period(
    system: System, number: int, exact: CheapestFlow, agents: Negotiation | None, firm: bool
) -> SolvedPeriod:
    period = system.periods[number]
    schedule = best = Schedule(system, period, split(system, exact.solve(system, period)))
    if agents:
        schedule = Schedule(system, period, agents.schedule(number))
    residual = ResidualNetwork(system, period, schedule.flow, firm=firm)
    limits = residual.limits(schedule.short_mw) if schedule.short_mw.any() else []
    least = system.cost_per_hour(best.flow)
    carried_mw, least_short_mw = schedule.flow.carried_mw, float(best.short_mw.sum())
    return SolvedPeriod(schedule, carried_mw, residual.prices(), limits, least, least_short_mw)


def _paying_loop(system: System) -> Iterator[Problem]:
    """A loop that earns money would draw power that no trade between two parties explains."""
    if (system.arc_cost >= 0).all():
        return
    open_arcs = {(period.free_mw > 0).tobytes() for period in system.periods}
    for mask in sorted(open_arcs):
        arcs = np.flatnonzero(np.frombuffer(mask, dtype=bool))
        ends = system.tail[arcs], system.head[arcs]
        if loop := cheapest(np.zeros(system.size), *ends, system.arc_cost[arcs])[1]:
            arcs = arcs[loop]
            worst = int(arcs[system.arc_cost[arcs].argmin()])
            fee_is_negative = system.tie_fee[worst // 2] < 0
            markets = [system.case.markets[market].id for market in system.tail[arcs]]
            yield Problem(
                ("tie_lines", worst // 2, "fee")
                if fee_is_negative
                else ("markets", int(system.head[worst]), "wheeling_fee"),
                f"the fees on the loop through markets {listed(markets)} add up to "
                f"{system.arc_cost[arcs].sum():g} per MWh, so power would earn money by "
                "circling; raise a fee, or set the capacity of one direction to 0",
            )
            return


def _shortage_warnings(system: System, result: SchedulingResult) -> Iterator[str]:
    lacking = {one.buyer for one in result.unserved}
    homes = {buyer.market for buyer in system.buyers if buyer.id in lacking}
    shortages = (limit.id for limit in result.limits if limit.kind == "shortage")
    short = dict.fromkeys(name for name in shortages if name in homes)
    ties = dict.fromkeys(limit.id for limit in result.limits if limit.kind == "tie_line")
    others = dict.fromkeys(
        limit_text(limit, market=True) + outage_text(limit)
        for limit in result.limits
        if limit.kind != "tie_line" and not (limit.kind == "shortage" and limit.id == limit.market)
    )
    causes = [f"Full tie lines: {listed(list(ties))}."] if ties else []
    causes += [f"The grids are limited by {first_few(list(others), str, 3)}."] if others else []
    cause = " ".join(causes) or "The sellers that are connected there have no capacity left."
    yield f"{result.unserved_mwh:g} MWh of demand is unserved in {listed(list(short))}. {cause}"
    region = components(system.size, system.tail, system.head)
    supplied = np.isin(region, region[system.seller_node])
    markets = zip(system.case.markets, supplied, strict=True)
    if cut_off := [market.id for market, fed in markets if market.id in short and not fed]:
        yield f"These markets are not connected to any seller: {listed(cut_off)}."
