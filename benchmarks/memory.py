"""What its periods add to a job's peak memory, beside the estimate by which jobs are refused."""

import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from tests.solvers.trading_cases import large_case
from tieline.jobs.memory import NEEDS, UNCERTAINTY
from tieline_solvers import load_case, solve

from .assignment import square
from .pglib import pglib
from .report import figure, table, verdict
from .routing import four_markets
from .scheduling import mesh

_Document = dict[str, Any]
# A first run over so many periods loads what every job needs.
_WARM_UP = 12


def _random(periods: int, low: float, high: float, seed: int = 0) -> list[float]:
    return list(np.random.default_rng(seed).uniform(low, high, periods).tolist())


def _grid(name: str, periods: int, *, is_flat: bool = False) -> _Document:
    case = load_case(pglib(name)).model_dump(mode="json")
    case["horizon"]["periods"] = periods
    if not is_flat:
        case["markets"][0]["load_factor"] = _random(periods, 0.7, 1)
    return case


def _four_markets(trades: int, periods: int) -> _Document:
    return four_markets(trades) | {"horizon": {"periods": periods}}


def _consumers(periods: int) -> _Document:
    case = square(20) | {"horizon": {"periods": periods}}
    for seed, party in enumerate(case["participants"][20:]):
        party["demand_mw"] = _random(periods, 1, 10, seed)
    return case


def _meters(periods: int) -> _Document:
    parties = [
        {"id": f"p{seed}", "market": "m", "metered_mw": _random(periods, 1, 5, seed)}
        for seed in range(50)
    ]
    markets = [{"id": "m", "imbalance_price": 50}]
    return {
        "name": "m",
        "horizon": {"periods": periods},
        "markets": markets,
        "participants": parties,
    }


_FLAT = partial(_grid, "118_ieee", is_flat=True)
_RUNS: list[tuple[str, str, Callable[[int], _Document], int]] = [
    ("dispatch", "14_ieee", partial(_grid, "14_ieee"), 2000),
    ("dispatch", "1354_pegase", partial(_grid, "1354_pegase"), 300),
    ("congestion", "14_ieee", partial(_grid, "14_ieee"), 1200),
    ("congestion", "1354_pegase", partial(_grid, "1354_pegase"), 150),
    ("power-flow", "1354_pegase", partial(_grid, "1354_pegase"), 100),
    ("capacity", "four markets", partial(_four_markets, 0), 1500),
    ("routing", "four markets, 10 trades", partial(_four_markets, 10), 1000),
    ("dispatch", "118_ieee, constant load", _FLAT, 4000),
    ("congestion", "118_ieee, constant load", _FLAT, 3000),
    ("power-flow", "118_ieee, constant load", _FLAT, 5000),
    ("assignment", "20 consumers", _consumers, 3000),
    ("imbalance", "50 meters", _meters, 400),
    ("scheduling", "40 markets", partial(mesh, 40), 400),
    ("trading", "60 microgrids", partial(large_case, 60), 336),
    ("trading", "20 microgrids, storage", partial(large_case, 20, storage=True), 96),
]


def _measured_and_estimated_mb(run: int) -> tuple[float, float]:
    solver, _, make, periods = _RUNS[run]
    peaks_mb, estimates_mb = [], []
    for length in (_WARM_UP, periods):
        solve(solver, case := load_case(make(length)))
        peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        estimates_mb.append(NEEDS[solver].bytes_by_period(case).sum() / 2**20)
    return peaks_mb[1] - peaks_mb[0], estimates_mb[1] - estimates_mb[0]


def _rows() -> Iterator[list[str]]:
    for run, (solver, name, _, periods) in enumerate(_RUNS):
        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            mb, estimate_mb = pool.submit(_measured_and_estimated_mb, run).result()
        least, most = 1 / UNCERTAINTY, NEEDS[solver].worst
        target = verdict(f"{least:.2g} to {most:g} times", least <= mb / estimate_mb <= most)
        yield [f"`{solver}`", name, f"{periods:,}", figure(mb), figure(estimate_mb), target]


def main() -> None:
    columns = ("solver", "case", "periods", "measured MB", "estimated MB", "target")
    table("Memory that the periods add", columns, _rows())
