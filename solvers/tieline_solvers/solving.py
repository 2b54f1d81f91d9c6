"""Runs a plugin: checks what goes in, and completes and checks what comes out."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from pydantic import BaseModel

from .errors import InvalidCase, Problem, SolverFailure, Stopped
from .formats import load_case
from .model import Accounts, Case, Result
from .model.case_rules import CaseRules
from .model.messages import placed
from .model.parsing import parse
from .plugin import Options, Run
from .registry import AnySolver, registry


def solve(
    solver: str,
    case: Case | Mapping[str, Any] | str | PathLike[str],
    /,
    *,
    run: Run | None = None,
    **options: Any,
) -> Result:
    """Solve a case with the named plugin. Keywords other than `run` are its options."""
    plugin = registry().get(solver)
    checked = load_case(case)
    return run_solver(plugin, checked, prepare(plugin, checked, options), run or Run())


def prepare(plugin: AnySolver, case: Case, options: Any) -> Options:
    """The plugin's options, once they and the case are known to suit it."""
    try:
        parsed = parse(plugin.options_model, options)
    except InvalidCase as error:
        problems = [Problem(("options", *p.path), p.message) for p in error.problems]
        raise InvalidCase(problems) from None
    if problems := list(plugin.check(case, parsed)):
        raise InvalidCase(placed(problems, case))
    return parsed


def run_solver(plugin: AnySolver, case: Case, options: Options, run: Run) -> Result:
    try:
        result = plugin.solve(case, options, run)
    except Stopped as reason:
        result = Result(status="stopped", warnings=[f"No result: {reason}."])
    except InvalidCase as error:
        raise InvalidCase(placed(error.problems, case)) from None
    else:
        if not isinstance(result, plugin.result_model):
            raise SolverFailure(
                f'solver "{plugin.name}" returned {type(result).__name__}, '
                f"not {plugin.result_model.__name__}"
            )
    if faults := [str(fault) for fault in _faults(result, case)]:
        raise SolverFailure(
            f'solver "{plugin.name}" gave an unusable result: {"; ".join(faults[:10])}'
        )
    result.solver, result.version = plugin.name, plugin.version
    result.balances = _balances(result)
    if result.total_cost is not None and result.lower_bound is not None:
        scale = abs(result.lower_bound) or abs(result.total_cost) or 1.0
        result.gap = max(result.total_cost - result.lower_bound, 0.0) / scale
    checked: Result = result
    return checked


def _balances(result: Result) -> dict[str, float]:
    net: dict[str, float] = defaultdict(float)
    for charge in result.charges:
        net[charge.payer] -= charge.amount
        net[charge.payee] += charge.amount
    return {account: round(net[account], 9) + 0.0 for account in sorted(net)}


def _faults(result: Result, case: Case) -> Iterator[Problem]:
    if (path := _non_finite(result)) is not None:
        yield Problem(path, "is not a finite number")
    accounts = Accounts(case)
    markets = {market.id for market in case.markets}
    for position, charge in enumerate(result.charges):
        for side, account in (("payer", charge.payer), ("payee", charge.payee)):
            if account not in accounts:
                yield Problem(("charges", position, side), f'unknown account "{account}"')
        if charge.market not in markets:
            yield Problem(("charges", position, "market"), f'unknown market "{charge.market}"')
        if not 0 <= charge.period < case.horizon.periods:
            yield Problem(("charges", position, "period"), "is outside the horizon")
    yield from CaseRules(case).reservation_problems(result.reservations, ("reservations",))


def _non_finite(node: Any) -> tuple[str | int, ...] | None:
    """The path of a NaN or infinity. Validation misses those assigned after construction."""
    if isinstance(node, BaseModel):
        node = vars(node)
    for step, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, float):
            if not math.isfinite(value):
                return (step,)
        elif isinstance(value, str | int) or value is None:
            continue
        elif isinstance(value, BaseModel | dict | list | tuple) and (path := _non_finite(value)):
            return (step, *path)
    return None
