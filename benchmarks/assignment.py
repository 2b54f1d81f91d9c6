"""`assignment`: against bare SciPy, the gap of `market` at the paper's sizes, and at scale."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from tieline_solvers import solve

from .harness import Work, measure
from .ours import solving
from .report import COMPARISON, agree, compared, duration, table

_PAPER_SIZES = (5, 10, 15, 20, 25, 30, 50, 100)
_SEEDS = 20


def square(size: int, seed: int = 1, equal_demand: bool = False) -> dict[str, Any]:
    """As many producers as consumers, spread over a square of side 100."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (2, size, 2)).tolist()
    demand_mw = [5.0] * size if equal_demand else rng.uniform(1, 10, size).round(2).tolist()
    producers = [
        {"id": f"p{number}", "market": "m", "location": place, "capacity_mw": 12}
        for number, place in enumerate(places[0])
    ]
    consumers = [
        {"id": f"c{number}", "market": "m", "location": place, "demand_mw": demand_mw[number]}
        for number, place in enumerate(places[1])
    ]
    return {"name": "square", "markets": [{"id": "m"}], "participants": producers + consumers}


def day(size: int, periods: int) -> dict[str, Any]:
    """Each consumer's demand follows the day, and strays from it by up to a tenth."""
    case, rng = square(size), np.random.default_rng(2)
    shape = 0.8 + 0.2 * np.sin(np.arange(periods) * np.pi / 12)
    for consumer in case["participants"][size:]:
        demand_mw = consumer["demand_mw"] * shape * rng.uniform(0.9, 1.1, periods)
        consumer["demand_mw"] = demand_mw.round(2).tolist()
    return case | {"horizon": {"periods": periods}}


def _bare_scipy(case: dict[str, Any]) -> Work:
    size = len(case["participants"]) // 2
    producers, consumers = case["participants"][:size], case["participants"][size:]
    places = [np.array([party["location"] for party in side]) for side in (consumers, producers)]
    demand_mw = np.array([consumer["demand_mw"] for consumer in consumers]).reshape(size, -1)

    def run() -> float:
        distance, total = cdist(*places), 0.0
        for period_mw in demand_mw.T:
            costs = distance * period_mw[:, None]
            total += costs[linear_sum_assignment(costs)].sum()
        return total

    return Work(run)


def _rows() -> Iterator[list[str]]:
    for work, case, targets in (
        ("3,000 by 3,000", square(3000), {"exact": 1 / 1.3, "auction": 1 / 10}),
        ("1,000 by 1,000, 24 periods", day(1000, 24), {"exact": 2}),
    ):
        scipy = measure(_bare_scipy, case, repeats=3)
        for method, target in targets.items():
            ours = measure(solving, "assignment", case, method=method, repeats=3)
            agree(f"{method}, {work}", ours.answer, scipy.answer, rel=1e-9)
            yield compared(f"`{method}`, {work}", "SciPy", ours, scipy, target)


def main() -> None:
    table("Assignment", COMPARISON, _rows())


def _gap_row(size: int) -> list[object]:
    cases = (square(size, seed, equal_demand=True) for seed in range(_SEEDS))
    results: list[Any] = [solve("assignment", case, method="market") for case in cases]
    found = np.array([result.gap for result in results])
    rounds = np.mean([len(result.trace) for result in results])
    return [size, f"{found.max():.3%}", f"{(found < 1e-9).sum()} of {_SEEDS}", f"{rounds:.0f}"]


def gaps() -> None:
    columns = ("size", "worst gap", "optimal", "mean rounds")
    table("Gaps of the paper's market", columns, map(_gap_row, _PAPER_SIZES))


def _scale_rows() -> Iterator[list[str]]:
    case, figures = square(5000), attrgetter("total_cost", "gap")
    scipy = measure(_bare_scipy, case, repeats=1)
    yield ["SciPy alone", "", duration(scipy.seconds), f"{scipy.peak_mb:.0f}"]
    runs = {f"`{method}`": {"method": method} for method in ("exact", "auction", "market")}
    for label, options in (runs | {"shared producers": {"exclusive": False}}).items():
        ours = measure(solving, "assignment", case, figures, repeats=1, **options)
        cost, gap = ours.answer
        if options.get("method") in ("exact", "auction"):
            agree(label, cost, scipy.answer, rel=1e-9)
        yield [label, f"{gap:.1%}", duration(ours.seconds), f"{ours.peak_mb:.0f}"]


def scale() -> None:
    table("Assignment at scale", ("method", "gap", "time", "MB"), _scale_rows())
