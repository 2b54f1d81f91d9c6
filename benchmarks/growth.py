"""How time and memory grow with ten times the periods or the participants."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tests.solvers.trading_cases import large_case
from tieline_solvers import load_case

from . import assignment, routing, scheduling
from .harness import Work, measure
from .ours import solving
from .pglib import pglib
from .report import duration, figure, table, verdict

# A larger problem no longer fits the processor's caches, and may need more iterations.
_ALLOWANCE = 1.5


def _over(case: dict[str, Any], periods: int) -> dict[str, Any]:
    """Every period has another load, so that none can reuse an earlier answer."""
    factors = np.linspace(0.9, 1.0, periods).tolist()
    markets = [market | {"load_factor": factors} for market in case["markets"]]
    return case | {"horizon": {"periods": periods}, "markets": markets}


def _grid(periods: int = 1, copies: int = 1) -> dict[str, Any]:
    case = load_case(pglib("1354_pegase")).model_dump(mode="json")
    (grid,) = case["grids"].values()
    grids = {f"g{number}": grid for number in range(copies)}
    markets = [{"id": name, "grid": name} for name in grids]
    return _over(case | {"grids": grids, "markets": markets}, periods)


def _pairs(periods: int) -> dict[str, Any]:
    case, rng = assignment.square(200), np.random.default_rng(1)
    for party in case["participants"]:
        if "demand_mw" in party:
            party["demand_mw"] = rng.uniform(1, 10, periods).tolist()
    return case | {"horizon": {"periods": periods}}


# The solver, what grows, its smaller size, the case of a size, and the growth that the problem
# demands of time and of memory. Where every pair of participants has a cost, that is 100.
_STUDIES: list[tuple[str, str, int, Callable[[int], dict[str, Any]], int, int]] = [
    ("dispatch", "periods", 3, _grid, 10, 10),
    ("dispatch", "markets of 1,354 buses", 1, lambda size: _grid(copies=size), 10, 10),
    ("congestion", "periods", 3, _grid, 10, 10),
    ("congestion", "markets of 1,354 buses", 1, lambda size: _grid(copies=size), 10, 10),
    ("routing", "periods", 10, lambda size: _over(routing.four_markets(10), size), 10, 10),
    ("routing", "transactions", 100, routing.four_markets, 10, 10),
    ("routing", "markets", 30, lambda size: routing.mesh(10, rows=size // 6), 10, 10),
    ("scheduling", "periods", 10, lambda size: scheduling.mesh(200, size), 10, 10),
    ("scheduling", "markets", 200, lambda size: scheduling.mesh(size, 4), 10, 10),
    ("trading", "periods", 24, lambda size: large_case(50, size), 10, 10),
    ("trading", "microgrids", 50, lambda size: large_case(size, 12), 100, 100),
    ("assignment", "periods", 10, _pairs, 10, 10),
    # The best known methods for a dense assignment are cubic.
    ("assignment", "consumers and producers", 200, assignment.square, 1000, 100),
]


def _sized(solver: str, case: dict[str, Any]) -> Work:
    """Its answer is the most MB that Python and NumPy hold for a further, untimed solve."""

    def traced_mb(result: Any) -> float:
        if result.status != "solved":
            raise ValueError(f"{solver} ended as {result.status}")
        again = solving(solver, case)
        tracemalloc.start()
        again.run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 2**20

    return solving(solver, case, traced_mb)


def _growth(ratio: float, demanded: int) -> str:
    text = f"{figure(ratio)}\N{MULTIPLICATION SIGN} for {demanded:,}\N{MULTIPLICATION SIGN}"
    return verdict(text, ratio <= _ALLOWANCE * demanded)


def _rows() -> Iterator[list[str]]:
    for solver, what, size, make, time_demand, memory_demand in _STUDIES:
        runs = [measure(_sized, solver, make(each), repeats=3) for each in (size, 10 * size)]
        short, long = (run.seconds for run in runs)
        small, large = (run.answer for run in runs)
        yield [
            f"`{solver}`",
            f"{size:,} to {10 * size:,} {what}",
            f"{duration(short)} to {duration(long)}",
            _growth(long / short, time_demand),
            f"{figure(small)} to {figure(large)}",
            _growth(large / small, memory_demand),
        ]


def main() -> None:
    table("Growth", ("solver", "size", "time", "growth", "MB", "growth"), _rows())
