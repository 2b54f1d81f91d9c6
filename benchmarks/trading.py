"""`trading`: against a central quadratic program, and at scale."""

from collections.abc import Iterator
from typing import Any

from tests.solvers.trading_cases import large_case
from tieline_solvers.examples import example_cases

from .harness import measure
from .ours import solving
from .report import COMPARISON, agree, compared, duration, table

_SCALE = [
    ("exact", 200, False),
    ("exact", 1000, False),
    ("exact", 50, True),
    ("exact", 200, True),
    ("exact", None, True),
    ("subgradient", 200, False),
    ("subgradient", 1000, False),
    ("subgradient", 200, True),
    ("subgradient", None, True),
]


def _rows() -> Iterator[list[str]]:
    case = large_case(200, 24)
    ours = measure(solving, "trading", case, repeats=9)
    theirs = measure("benchmarks.peers.central_qp:trading", case, repeats=3)
    agree("trading", ours.answer, theirs.answer)
    yield compared("200 microgrids, 24 periods", "Clarabel, a variable per pair", ours, theirs, 50)


def main() -> None:
    table("Trading", COMPARISON, _rows())


def _figures(result: Any) -> list[object]:
    return [result.status, result.iterations or "", f"{len(result.model_dump_json()) / 1e6:.1f}"]


def _scale_row(method: str, microgrids: int | None, storage: bool) -> list[object]:
    if microgrids is None:
        name, case = "`feeder-day`, 12 by 96", example_cases()["feeder-day"] / "case.json"
    else:
        name = f"{microgrids:,} by 24{', storage' * storage}"
        case = large_case(microgrids, 24, storage=storage)
    ours = measure(solving, "trading", case, _figures, method=method, repeats=1)
    return [f"`{method}`", name, *ours.answer, duration(ours.seconds), f"{ours.peak_mb:.0f}"]


def scale() -> None:
    columns = ("method", "microgrids by periods", "status", "rounds", "JSON MB", "time", "MB")
    table("Trading at scale", columns, (_scale_row(*run) for run in _SCALE))
