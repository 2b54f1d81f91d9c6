"""What a period adds to a solver's peak memory, beside the estimate by which jobs are refused."""

import os
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import django
import numpy as np

from tieline_solvers import Case, load_case, solve

from .pglib import pglib
from .report import table, verdict

# The grid, and a shorter and a longer horizon.
_RUNS = {
    "dispatch": [("14_ieee", 2000, 8000), ("118_ieee", 2000, 6000), ("1354_pegase", 800, 1600)],
    "congestion": [("14_ieee", 1000, 4000), ("118_ieee", 1000, 3000), ("1354_pegase", 200, 500)],
    "power-flow": [("118_ieee", 300, 900), ("1354_pegase", 60, 200)],
}


def _case(grid: str, periods: int) -> Case:
    case = load_case(pglib(grid)).model_dump(mode="json")
    case["horizon"]["periods"] = periods
    case["markets"][0]["load_factor"] = np.random.default_rng(0).uniform(0.7, 1, periods).tolist()
    return load_case(case)


def _peak_kb(solver: str, grid: str, periods: int) -> int:
    solve(solver, _case(grid, periods))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _rows() -> Iterator[list[str]]:
    # A child starts with its parent's peak, so all is measured before Django is loaded.
    measured_kb = {}
    for solver, runs in _RUNS.items():
        for grid, short, long in runs:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                low, high = (pool.submit(_peak_kb, solver, grid, n).result() for n in (short, long))
            measured_kb[solver, grid] = (high - low) / (long - short)
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tests.settings")
    django.setup()
    from tieline.jobs.memory import UNCERTAINTY, period_mb

    for (solver, grid), kb in measured_kb.items():
        estimate_kb = period_mb(solver, _case(grid, 1)) * 1024
        is_near = 1 / UNCERTAINTY <= kb / estimate_kb <= UNCERTAINTY
        target = verdict(f"within a factor of {UNCERTAINTY}", is_near)
        yield [f"`{solver}`", grid, f"{kb:.1f}", f"{estimate_kb:.1f}", target]


def main() -> None:
    table("KB for each period", ("solver", "grid", "measured", "estimated", "target"), _rows())
