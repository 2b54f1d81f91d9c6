"""Runs a plugin: checks what goes in, and completes and checks what comes out."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from os import PathLike
from typing import Any

from pydantic import BaseModel

from .errors import InvalidCase, Problem, SolverFailure, Stopped
from .formats import load_case
from .model import Accounts, Case, Charge, Result
from .model.case_rules import CaseRules
from .model.messages import placed
from .model.parsing import parse
from .plugin import Options, Run
from .registry import AnySolver, registry

# So many values are checked together that they stay in the processor's cache.
_BATCH = 1000
_NUMBER_OR_HOLDER: Any = (float, BaseModel, dict, list, tuple)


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
    balances = _balances(result)
    if faults := [str(fault) for fault in _faults(result, case, balances)]:
        raise SolverFailure(
            f'solver "{plugin.name}" gave an unusable result: {"; ".join(faults[:10])}'
        )
    result.solver, result.version = plugin.name, plugin.version
    result.balances = {name: round(balances[name], 9) + 0.0 for name in sorted(balances)}
    if result.total_cost is not None and result.lower_bound is not None:
        scale = abs(result.lower_bound) or abs(result.total_cost) or 1.0
        result.gap = max(result.total_cost - result.lower_bound, 0.0) / scale
    checked: Result = result
    return checked


def _balances(result: Result) -> dict[str, float]:
    net: dict[str, float] = defaultdict(float)
    for charge in result.charges:
        amount = charge.amount
        net[charge.payer] -= amount
        net[charge.payee] += amount
    return net


def _faults(result: Result, case: Case, named_accounts: Collection[str]) -> Iterator[Problem]:
    if not _all_finite([result]):
        yield Problem(_non_finite(result), "is not a finite number")
    yield from _charge_faults(result.charges, case, named_accounts)
    yield from CaseRules(case).reservation_problems(result.reservations, ("reservations",))


def _charge_faults(
    charges: list[Charge], case: Case, named_accounts: Collection[str]
) -> Iterator[Problem]:
    accounts = Accounts(case)
    unknown = {account for account in named_accounts if account not in accounts}
    markets, periods = {market.id for market in case.markets}, case.horizon.periods
    for position, charge in enumerate(charges):
        for side in ("payer", "payee") if unknown else ():
            if (account := getattr(charge, side)) in unknown:
                yield Problem(("charges", position, side), f'unknown account "{account}"')
        if charge.market not in markets:
            yield Problem(("charges", position, "market"), f'unknown market "{charge.market}"')
        if not 0 <= charge.period < periods:
            yield Problem(("charges", position, "period"), "is outside the horizon")


def _all_finite(values: list[Any]) -> bool:
    """Whether no NaN or infinity lies in them. Validation misses those assigned afterwards.

    Values of one type are taken together, which keeps the loops out of Python.
    """
    kinds = set(map(type, values))
    for kind in kinds:
        if not issubclass(kind, _NUMBER_OR_HOLDER):
            continue
        alike: list[Any] = (
            values if len(kinds) == 1 else [value for value in values if type(value) is kind]
        )
        if issubclass(kind, float):
            if not all(map(math.isfinite, alike)):
                return False
        elif not all(map(_all_finite, _contents(kind, alike))):
            return False
    return True


def _contents(kind: Any, containers: list[Any]) -> Iterator[list[Any]]:
    """All that they hold, in lists that are mostly of one type."""
    for start in range(0, len(containers), _BATCH):
        batch = containers[start : start + _BATCH]
        if issubclass(kind, BaseModel):
            rows: list[Any] = list(map(vars, batch))
            cells: list[Any] = list(chain.from_iterable(map(dict.values, rows)))
            width = max(len(rows[0]), 1)
            yield from (cells[field::width] for field in range(width))
        else:
            yield list(
                chain.from_iterable(map(kind.values, batch) if issubclass(kind, dict) else batch)
            )


def _non_finite(node: Any) -> tuple[str | int, ...]:
    """The path of the first NaN or infinity in something that holds one."""
    if isinstance(node, float):
        return ()
    if isinstance(node, BaseModel):
        node = vars(node)
    items = node.items() if isinstance(node, dict) else enumerate(node)
    step, value = next(item for item in items if not _all_finite([item[1]]))
    return (step, *_non_finite(value))
