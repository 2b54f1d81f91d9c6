"""The `trading` plugin."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import Problem, SolverFailure
from ..model import Case, Horizon, Limit
from ..model.listing import list_names
from ..model.period_lists import during
from ..model.positions import PARTICIPANT_DEMAND
from ..plugin import Run, Solver
from ..tables import Table
from . import checks, layout
from .admm_rule import AdmmNegotiation
from .agent import Agent
from .directions import Standalone, costs_alone, one_way, stand_alone
from .exact import optimum
from .feasibility import Balance, best_balance, limits
from .island import Clearing, Island, islands
from .options import TradingOptions
from .overloads import overload_warnings, overloads
from .paper_rule import PaperNegotiation
from .payments import IslandPayments, payments_of
from .report import report, rounded
from .reserving import reserve
from .result import TradingResult, TradingRound
from .subgradient import NoBalance

_MOST_ROUNDS_TRACED = 50
# A difference in cost below this share of the turnover earns no warning.
_COST_ROUNDING = 1e-6


class Trading(Solver[TradingOptions, TradingResult]):
    """Microgrids meet their demand at least cost from their own generators and batteries, from
    each other and from the distribution operator."""

    name = "trading"
    version = "1"
    options_model = TradingOptions
    result_model = TradingResult
    delivery = PARTICIPANT_DEMAND
    reads_series = True

    def check(self, case: Case, options: TradingOptions) -> Iterable[Problem]:
        return checks.problems(case, options)

    def solve(self, case: Case, options: TradingOptions, run: Run) -> TradingResult:
        result = TradingResult(warnings=list(checks.omissions(case, options)))
        if options.method == "subgradient":
            result.price_rule = options.price_rule
        groups = [
            (island, best_balance(island, island.free_directions(), run))
            for island in islands(case, options)
        ]
        result.limits = [limit for group in groups for limit in limits(*group)]
        if result.limits:
            result.status = "infeasible"
            result.warnings[:0] = _describe(case.horizon, result.limits)
            return result
        payments = []
        for island, balance in groups:
            alone = _stand_alone(island, options, result, len(case.participants), run)
            clearing = _trade(island, balance, alone, options, result, run)
            if clearing is None:
                return result
            payments += payments_of(island, clearing)
        report(result, payments, options.max_trades)
        _conclude(result, payments, options)
        draw_mw = {party.id: np.zeros(case.horizon.periods) for party in case.participants}
        for one in payments:
            for microgrid, mw in zip(one.island.microgrids, one.draw_mw, strict=True):
                draw_mw[microgrid.id][one.island.first :][: len(mw)] = mw
        result.overloads = list(overloads(case, draw_mw, run))
        result.warnings += overload_warnings(case.horizon, result.overloads)
        reserve(case, result, draw_mw, run)
        return result

    def tables(self, result: TradingResult) -> list[Table]:
        return layout.tables(result)


def _stand_alone(
    island: Island, options: TradingOptions, result: TradingResult, total: int, run: Run
) -> list[Standalone | None]:
    """Enters each microgrid's cost with no peers. Its plan is worked out only where it is used."""
    done, message = len(result.standalone_cost), f"market {island.market}"
    alone: list[Standalone | None] = [None] * len(island.microgrids)
    if options.method == "exact" and len(alone) > 1 and not island.has_storage:
        run.progress(done, total, message)
        costs = costs_alone(island, run)
    else:
        for row, microgrid in enumerate(island.microgrids):
            run.progress(done + row / 2, total, message)
            alone[row] = stand_alone(island.alone(microgrid), run)
        costs = [own.cost if own else None for own in alone]
    for microgrid, cost in zip(island.microgrids, costs, strict=True):
        earlier = result.standalone_cost.get(microgrid.id, 0.0)
        total_cost = None if cost is None or earlier is None else round(earlier + cost, 10)
        result.standalone_cost[microgrid.id] = total_cost
    return alone


def _trade(
    island: Island,
    balance: Balance,
    alone: list[Standalone | None],
    options: TradingOptions,
    result: TradingResult,
    run: Run,
) -> Clearing | None:
    """How the island trades. A negotiation leaves its trace, and any failure, in the result."""
    if len(alone) == 1 and alone[0]:
        return alone[0].clearing
    if options.method == "exact":
        return one_way(island, partial(optimum, island, run=run), balance, alone, run)
    names = [microgrid.id for microgrid in island.microgrids]
    agents = [
        Agent(island.alone(microgrid), own.cost if own else None, run)
        for microgrid, own in zip(island.microgrids, alone, strict=True)
    ]
    rule = PaperNegotiation if options.price_rule == "paper" else AdmmNegotiation
    negotiation = rule(agents, island.terms, options, run)
    clearing: Clearing | None
    try:
        clearing = one_way(island, negotiation.clear, balance, alone, run)
    except NoBalance:
        # If each can stand alone, not trading is at least a way to balance.
        own = [one.clearing for one in alone if one]
        clearing = None
        if len(own) == len(alone):
            prices = np.concatenate([one.prices for one in own])
            clearing = Clearing([one.plans[0] for one in own], prices, negotiation.lower_bound)
    if clearing:
        # The exact method runs too, for the gap. Should it fail, the agents' own bound stands.
        with suppress(SolverFailure):
            bound = optimum(island, island.free_directions(), run).lower_bound
            clearing = replace(clearing, lower_bound=max(bound, clearing.lower_bound))
    result.iterations = max(result.iterations, negotiation.iterations)
    picks = np.geomspace(1, len(negotiation.rounds), _MOST_ROUNDS_TRACED).round().astype(int)
    for one in (negotiation.rounds[pick - 1] for pick in np.unique(picks)):
        fields = vars(one) | {"prices": dict(zip(names, rounded(one.prices), strict=True))}
        result.trace.append(TradingRound(market=island.market, island=names[0], **fields))
    if not negotiation.converged:
        result.status = "stopped"
        ending = "the best trades that balance are given" if clearing else "no trades balance yet"
        advice = ', or set price_rule to "admm"' * (options.price_rule == "paper")
        result.warnings.append(
            f'The prices of {list_names(names, 3)} in market "{island.market}" have not converged '
            f"after {negotiation.iterations} rounds; {ending}. Raise max_iterations{advice}."
        )
    return clearing


def _conclude(
    result: TradingResult, payments: list[IslandPayments], options: TradingOptions
) -> None:
    total = result.total_cost = float(sum(one.costs.sum() for one in payments))
    bound = result.lower_bound = min(sum(one.clearing.lower_bound for one in payments), total)
    for name, cost in result.participant_cost.items():
        alone = result.standalone_cost[name]
        result.savings[name] = None if alone is None else round(alone - cost, 8) + 0.0
    turnover = sum(map(abs, result.participant_cost.values()))
    if worse_off := [
        n for n, saved in result.savings.items() if (saved or 0) < -_COST_ROUNDING * (1 + turnover)
    ]:
        result.warnings.append(f"Worse off than alone: {list_names(worse_off)}.")
    allowed = _COST_ROUNDING if options.method == "exact" else 2 * options.tolerance
    stores = any(one.island.has_storage for one in payments)
    if result.status == "solved" and stores and total - bound > allowed * turnover + _COST_ROUNDING:
        result.warnings.append(
            "Batteries were held to one direction in periods with prices of zero or below. "
            f"The best schedule may cost up to {total - bound:.6g} less."
        )


def _describe(horizon: Horizon, found: list[Limit]) -> Iterator[str]:
    groups = defaultdict(list)
    for limit in found:
        groups[limit.market, limit.kind].append(limit)
    for (market, kind), some in groups.items():
        by_period: dict[int, float] = defaultdict(float)
        for limit in some:
            by_period[limit.period or 0] += limit.excess_mw
        what = "Demand cannot be met" if kind == "shortage" else "Minimum output has no taker"
        yield (
            f'{what} in market "{market}" at {list_names(list({x.id: 0 for x in some}))} '
            f"{during(horizon, sorted(by_period))}: a {kind} of up to "
            f"{max(by_period.values()):.6g} MW."
        )
