"""How near each price rule of `subgradient` comes to the exact cost, with default options."""

import statistics
from collections.abc import Iterator
from typing import Any

from tests.examples import example
from tests.solvers.trading_cases import random_case
from tieline_solvers import solve

from .report import table

GROUPS: dict[str, list[tuple[Any, dict[str, Any]]]] = {
    "on the paper's system": [
        (example(name), {"dso": dso})
        for name in ("two-microgrids", "two-microgrids-switched")
        for dso in (False, True)
    ],
    "random": [random_case(seed, storage=False) for seed in range(20)],
    "random, with storage": [random_case(seed, storage=True) for seed in range(10)],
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


def _row(group: str, rule: str) -> list[object]:
    solved, errors, rounds = zip(*runs(group, rule), strict=True)
    near, median = sum(error <= 1e-3 for error in errors), f"{statistics.median(rounds):,.0f}"
    return [f"{len(errors)} {group}", f"`{rule}`", sum(solved), near, f"{max(errors):.1e}", median]


def main() -> None:
    table(
        "Trading's price rules",
        ("cases", "rule", "`solved`", "within 1e-3 of `exact`", "worst error", "median rounds"),
        (_row(group, rule) for group in GROUPS for rule in ("admm", "paper")),
    )
