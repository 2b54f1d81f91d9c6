"""How near each price rule of `subgradient` comes to the exact cost, with default options.

OPENBLAS_NUM_THREADS=1 python -m benchmarks.trading_rules [papers] [random] [storage]
"""

import statistics
import sys
from collections.abc import Iterator
from typing import Any

from tests.examples import example
from tests.solvers.trading_cases import random_case
from tieline_solvers import solve

GROUPS: dict[str, list[tuple[Any, dict[str, Any]]]] = {
    "papers": [
        (example(name), {"dso": dso})
        for name in ("two-microgrids", "two-microgrids-switched")
        for dso in (False, True)
    ],
    "random": [random_case(seed, storage=False) for seed in range(20)],
    "storage": [random_case(seed, storage=True) for seed in range(10)],
}


def runs(group: str, rule: str) -> Iterator[tuple[bool, float, int]]:
    """Solved, relative error and rounds, for each feasible case with somebody to trade with."""
    for case, options in GROUPS[group]:
        exact = solve("trading", case, **options).total_cost
        result = solve("trading", case, method="subgradient", price_rule=rule, **options)
        rounds = result.model_dump(include={"iterations"})["iterations"]
        if exact and rounds:
            cost = float("inf") if result.total_cost is None else result.total_cost
            yield result.status == "solved", abs(cost / exact - 1), rounds


if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        for rule in ("admm", "paper"):
            solved, errors, rounds = zip(*runs(group, rule), strict=True)
            print(
                f"{group:8}{rule:6}{len(errors):3} cases{sum(solved):3} solved"
                f"{sum(error <= 1e-3 for error in errors):3} within 1e-3  worst {max(errors):.1e}"
                f"  median rounds {statistics.median(rounds):g}",
                flush=True,
            )
