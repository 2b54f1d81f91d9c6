"""Runs a plugin: checks what goes in, and completes and checks what comes out."""

from collections.abc import Mapping
from itertools import islice
from os import PathLike
from typing import Any

from .errors import InvalidCase, Problem, SolverFailure, Stopped
from .formats import load_case
from .model import Case, Result
from .model.columns import rows_of
from .model.listing import first_few
from .model.messages import placed
from .model.open_profiles import with_open_profiles
from .model.parsing import parse
from .model.positions import PARTICIPANT_DEMAND
from .model.series import element_text
from .model.timeline import with_folded_profiles
from .plugin import Options, Run
from .registry import AnySolver, registry
from .result_checks import balances_of, faults_of

_MOST_FAULTS = 10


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
    if problems := list(plugin.check(_as_handed_to(plugin, case), parsed)):
        raise InvalidCase(placed(problems, case))
    return parsed


def run_solver(plugin: AnySolver, case: Case, options: Options, run: Run) -> Result:
    case = _as_handed_to(plugin, case)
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
    charges = rows_of(result, "charges")
    balances = balances_of(charges)
    if faults := list(map(str, islice(faults_of(result, charges, case, balances), _MOST_FAULTS))):
        raise SolverFailure(f'solver "{plugin.name}" gave an unusable result: {"; ".join(faults)}')
    if not plugin.reads_series and (unread := _beside_profiles(case)):
        result.warnings.append(
            f'Solver "{plugin.name}" does not read the {first_few(unread, str, 3)}.'
        )
    result.solver, result.version = plugin.name, plugin.version
    result._horizon = case.horizon
    result.balances = {name: round(balances[name], 9) + 0.0 for name in sorted(balances)}
    if result.total_cost is not None and result.lower_bound is not None:
        scale = abs(result.lower_bound) or abs(result.total_cost) or 1.0
        result.gap = max(result.total_cost - result.lower_bound, 0.0) / scale
    checked: Result = result
    return checked


def _as_handed_to(plugin: AnySolver, case: Case) -> Case:
    case = with_folded_profiles(case)
    return with_open_profiles(case) if plugin.delivery == PARTICIPANT_DEMAND else case


def _beside_profiles(case: Case) -> list[str]:
    """The series and outages that a solver does not meet in the profiles."""
    outages = (outage for outage in case.outages if outage.kind != "tie_line")
    found = [f"series for {series.key}" for series in case.series]
    found += [f"outage of {element_text(o.kind, o.market, o.element)}" for o in outages]
    return list(dict.fromkeys(found))
