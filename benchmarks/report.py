"""Checks that answers agree, and prints Markdown tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .harness import Measurement

COMPARISON = ("work", "peer", "Tieline", "peer's time", "ratio", "target", "MB", "peer's MB")
OVER_PERIODS = ("work", "one period", "all periods", "ratio", "target")


class Disagreement(Exception):
    """Two sides gave different answers, so their times mean nothing."""


def agree(work: str, ours: Any, theirs: Any, *, rel: float = 1e-6, within: float = 0.0) -> None:
    """Each answer is a number or a list of numbers."""
    ours, theirs = np.array(ours, dtype=float), np.array(theirs, dtype=float)
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=rel, atol=within):
        raise Disagreement(f"{work}: Tieline gives {ours}, and its peer {theirs}")


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as it comes."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def figure(number: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}".rstrip(".")


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1000)} ms"


def verdict(target: str, is_met: bool) -> str:
    return f"{target}: {'met' if is_met else '**missed**'}"


def speed(times_faster: float) -> str:
    if times_faster == 1:
        return "as fast"
    size = figure(max(times_faster, 1 / times_faster))
    return f"{size}\N{MULTIPLICATION SIGN} {'faster' if times_faster > 1 else 'slower'}"


def compared(
    work: str, peer: str, ours: Measurement, theirs: Measurement | None, target: float | None
) -> list[str]:
    """A row of `COMPARISON`. `target` is the least speed-up: 0.5 allows twice the peer's time."""
    own_time, own_mb = duration(ours.seconds), f"{ours.peak_mb:,.0f}"
    if theirs is None:
        return [work, peer, own_time, "does not converge", "", "", own_mb, ""]
    ratio, goal = theirs.seconds / ours.seconds, ""
    if target is not None:
        times = f"{max(target, 1 / target):g}\N{MULTIPLICATION SIGN}"
        goal = verdict(times if target >= 1 else f"within {times}", ratio >= target)
    peer_mb = f"{theirs.peak_mb:,.0f}"
    return [work, peer, own_time, duration(theirs.seconds), speed(ratio), goal, own_mb, peer_mb]


def over_periods(work: str, one: Measurement, many: Measurement, most: float) -> list[str]:
    """A row of `OVER_PERIODS`. All periods may take `most` times as long as one."""
    ratio, times = many.seconds / one.seconds, "\N{MULTIPLICATION SIGN}"
    goal = verdict(f"{most:g}{times} at most", ratio <= most)
    return [work, duration(one.seconds), duration(many.seconds), figure(ratio) + times, goal]
