"""`dispatch` on PGLib grids, against whole tools and against the plain sparse program."""

from collections.abc import Iterator

from .harness import attempt, measure
from .ours import solving
from .pglib import pglib
from .report import COMPARISON, agree, compared, table

TOOLS = {
    "pandapower": "benchmarks.peers.pandapower_opf:dispatch",
    "PyPSA": "benchmarks.peers.pypsa_opf:dispatch",
}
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


def _rows() -> Iterator[list[str]]:
    for grid in ("1354_pegase", "2000_goc", "2869_pegase"):
        yield from against("dispatch", grid, TOOLS, 40)
    for grid in ("4917_goc", "9241_pegase"):
        yield from against("dispatch", grid, _ANGLE_FORM, 0.5)


def main() -> None:
    table("Dispatch", COMPARISON, _rows())
