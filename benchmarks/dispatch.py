"""`dispatch` on PGLib grids, against whole tools and against the plain sparse program."""

from collections.abc import Iterator
from typing import Any

from tieline_solvers import load_case
from tieline_solvers.examples import example_cases

from .harness import attempt, measure
from .ours import solving
from .pglib import QUARTER_HOURS, TEN_O_CLOCK, over_a_day, pglib
from .report import COMPARISON, OVER_PERIODS, agree, compared, over_periods, table

TOOLS = {
    "pandapower": "benchmarks.peers.pandapower_opf:dispatch",
    "PyPSA": "benchmarks.peers.pypsa_opf:dispatch",
}
_PYPSA_WEEK = "benchmarks.peers.pypsa_week:dispatch"
_ANGLE_FORM = {
    "angle form, HiGHS": "benchmarks.peers.angle_form:highs",
    "angle form, Clarabel": "benchmarks.peers.angle_form:clarabel",
}


def against(solver: str, grid: str, peers: dict[str, str], target: float) -> Iterator[list[str]]:
    """A row per peer. The target is held against the fastest one that converges."""
    ours = measure(solving, solver, pglib(grid), repeats=9)
    found = {name: attempt(side, pglib(grid), repeats=3) for name, side in peers.items()}
    least_s = min((theirs.seconds for theirs in found.values() if theirs), default=None)
    for name, theirs in found.items():
        if theirs:
            agree(f"{grid} in {name}", ours.answer, theirs.answer)
        is_fastest = theirs is not None and theirs.seconds == least_s
        yield compared(grid, name, ours, theirs, target if is_fastest else None)


def _week() -> list[str]:
    work, path = "`three-markets-week`, free exchange", example_cases()["three-markets-week"]
    ours = measure(solving, "dispatch", path / "case.json", repeats=9, exchange="optimal")
    if theirs := attempt(_PYPSA_WEEK, path / "case.json", repeats=3):
        agree(work, ours.answer, theirs.answer)
    return compared(work, "PyPSA", ours, theirs, 20)


def _rows() -> Iterator[list[str]]:
    for grid in ("1354_pegase", "2000_goc", "2869_pegase"):
        yield from against("dispatch", grid, TOOLS, 100)
    yield from against("dispatch", "4917_goc", _ANGLE_FORM, 1)
    yield from against("dispatch", "9241_pegase", _ANGLE_FORM, 0.5)
    yield _week()


def period_costs(result: Any) -> list[float]:
    return [period.cost for market in result.markets.values() for period in market.periods]


def _day_rows() -> Iterator[list[str]]:
    case = load_case(pglib("2869_pegase")).model_dump(mode="json")
    one, day = (
        measure(solving, "dispatch", over_a_day(case, periods), period_costs, repeats=9)
        for periods in (slice(TEN_O_CLOCK, TEN_O_CLOCK + 1), slice(None))
    )
    work = f"2869_pegase, {QUARTER_HOURS} periods"
    agree(work, day.answer[TEN_O_CLOCK], one.answer[0])
    yield over_periods(work, one, day, 10)


def main() -> None:
    table("Dispatch", COMPARISON, _rows())
    table("Dispatch of a day", OVER_PERIODS, _day_rows())
