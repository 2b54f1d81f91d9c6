"""The `trading` plugin."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import Problem, SolverFailure
from ..model import Case, Limit
from ..model.listing import list_names
from ..plugin import Run, Solver
from ..tables import Table
from . import checks, layout
from .admm_rule import AdmmNegotiation
from .agent import Agent
from .directions import Alone, costs_alone, one_way, stand_alone
from .exact import optimum
from .feasibility import Balance, best_balance, limits
from .island import Island, Outcome, islands
from .options import TradingOptions
from .overloads import overload_warnings
from .paper_rule import PaperNegotiation
from .report import report, rounded
from .result import TradingResult, TradingRound
from .settlement import Settlement
from .subgradient import NoBalance

_MOST_ROUNDS_TRACED = 50


class Trading(Solver[TradingOptions, TradingResult]):
    """Microgrids meet their demand at least cost from their own generators and batteries, from
    each other and from the distribution operator."""

    name = "trading"
    version = "1"
    options_model = TradingOptions
    result_model = TradingResult
    delivery = "participant-demand"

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
            result.warnings[:0] = _describe(result.limits)
            return result
        settled = []
        for island, balance in groups:
            alone = _stand_alone(island, options, result, len(case.participants), run)
            outcome = _trade(island, balance, alone, options, result, run)
            if outcome is None:
                return result
            settled.append(Settlement(island, outcome))
        report(result, settled, options.max_trades)
        _conclude(result, settled, options)
        draw_mw = {
            microgrid.id: mw
            for one in settled
            for microgrid, mw in zip(one.island.microgrids, one.draw_mw, strict=True)
        }
        result.warnings += overload_warnings(case, draw_mw)
        return result

    def tables(self, result: TradingResult) -> list[Table]:
        return layout.tables(result)


def _stand_alone(
    island: Island, options: TradingOptions, result: TradingResult, total: int, run: Run
) -> list[Alone | None]:
    """Enters each microgrid's cost with no peers. Its plan is worked out only where it is used."""
    done, message = len(result.standalone_cost), f"market {island.market}"
    alone: list[Alone | None] = [None] * len(island.microgrids)
    if options.method == "exact" and len(alone) > 1 and not island.has_storage:
        run.progress(done, total, message)
        costs = costs_alone(island, run)
    else:
        for row, microgrid in enumerate(island.microgrids):
            run.progress(done + row / 2, total, message)
            alone[row] = stand_alone(island.alone(microgrid), run)
        costs = [own.cost if own else None for own in alone]
    for microgrid, cost in zip(island.microgrids, costs, strict=True):
        result.standalone_cost[microgrid.id] = None if cost is None else round(cost, 10)
    return alone


def _trade(
    island: Island,
    balance: Balance,
    alone: list[Alone | None],
    options: TradingOptions,
    result: TradingResult,
    run: Run,
) -> Outcome | None:
    """How the island trades. A negotiation leaves its trace, and any failure, in the result."""
    if len(alone) == 1 and alone[0]:
        return alone[0].outcome
    if options.method == "exact":
        return one_way(island, partial(optimum, island, run=run), balance, alone, run)
    names = [microgrid.id for microgrid in island.microgrids]
    agents = [
        Agent(island.alone(microgrid), own.cost if own else None, run)
        for microgrid, own in zip(island.microgrids, alone, strict=True)
    ]
    rule = PaperNegotiation if options.price_rule == "paper" else AdmmNegotiation
    talks = rule(agents, island.terms, options, run)
    outcome: Outcome | None
    try:
        outcome = one_way(island, talks.settle, balance, alone, run)
    except NoBalance:
        # If each can stand alone, not trading is at least a way to balance.
        own = [one.outcome for one in alone if one]
        outcome = None
        if len(own) == len(alone):
            prices = np.concatenate([one.prices for one in own])
            outcome = Outcome([one.plans[0] for one in own], prices, talks.lower_bound)
    if outcome:
        # The exact method runs too, for the gap. Should it fail, the agents' own bound stands.
        with suppress(SolverFailure):
            bound = optimum(island, island.free_directions(), run).lower_bound
            outcome = replace(outcome, lower_bound=max(bound, outcome.lower_bound))
    result.iterations = max(result.iterations, talks.iterations)
    picks = np.geomspace(1, len(talks.rounds), _MOST_ROUNDS_TRACED).round().astype(int)
    for one in (talks.rounds[pick - 1] for pick in np.unique(picks)):
        fields = vars(one) | {"prices": dict(zip(names, rounded(one.prices), strict=True))}
        result.trace.append(TradingRound(market=island.market, island=names[0], **fields))
    if not talks.converged:
        result.status = "stopped"
        ending = "the best trades that balance are given" if outcome else "no trades balance yet"
        advice = ', or set price_rule to "admm"' * (options.price_rule == "paper")
        result.warnings.append(
            f'The prices of {list_names(names, 3)} in market "{island.market}" have not converged '
            f"after {talks.iterations} rounds; {ending}. Raise max_iterations{advice}."
        )
    return outcome


def _conclude(result: TradingResult, settled: list[Settlement], options: TradingOptions) -> None:
    total = result.total_cost = float(sum(one.costs.sum() for one in settled))
    bound = result.lower_bound = min(sum(one.outcome.lower_bound for one in settled), total)
    for name, cost in result.participant_cost.items():
        alone = result.standalone_cost[name]
        result.savings[name] = None if alone is None else round(alone - cost, 8) + 0.0
    turnover = sum(map(abs, result.participant_cost.values()))
    if losers := [
        n for n, saved in result.savings.items() if (saved or 0) < -1e-6 * (1 + turnover)
    ]:
        result.warnings.append(f"Worse off than alone: {list_names(losers)}.")
    allowed = 1e-6 if options.method == "exact" else 2 * options.tolerance
    stores = any(one.island.has_storage for one in settled)
    if result.status == "solved" and stores and total - bound > allowed * turnover + 1e-6:
        result.warnings.append(
            "Batteries were held to one direction in periods with prices of zero or below. "
            f"The best schedule may cost up to {total - bound:.6g} less."
        )


def _describe(found: list[Limit]) -> Iterator[str]:
    groups = defaultdict(list)
    for limit in found:
        groups[limit.market, limit.kind].append(limit)
    for (market, kind), some in groups.items():
        by_period: dict[int, float] = defaultdict(float)
        for limit in some:
            by_period[limit.period or 0] += limit.excess_mw
        what = "Demand cannot be met" if kind == "shortage" else "Minimum output has no taker"
        yield (
            f'{what} in market "{market}" at {list_names(list({x.id: 0 for x in some}))} in '
            f"{checks.list_periods(sorted(by_period))}: a {kind} of up to "
            f"{max(by_period.values()):.6g} MW."
        )
