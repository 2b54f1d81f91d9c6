"""Times one side of a comparison in a fresh process, on one thread.

A side is a function that imports and loads what it needs and returns the `Work` to time. It is
called again for each repeat, so that no repeat finds what an earlier one cached.
"""

import gc
import multiprocessing
import os
import pkgutil
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

CPU_CLOCK = "BENCHMARK_CPU_CLOCK"
"""An environment variable: when set, seconds are CPU time, which a busy machine disturbs less."""
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
# No further repeat starts once a side has been timed for this long.
_ENOUGH_S = 12.0

Side = Callable[..., "Work"] | str
"""A function, or its name as `module:function` where this process must not import the module."""


class Work(NamedTuple):
    run: Callable[[], Any]
    """What is timed."""
    answer: Callable[[Any], Any] = lambda outcome: outcome
    """Picks what to compare or print from the outcome, after the clock has stopped."""


class NotConverged(Exception):
    """A peer gave up. It is reported, and does not fail the run."""


class Measurement(NamedTuple):
    seconds: float
    """The median."""
    peak_mb: float
    """Of the whole process, up to the end of the first run."""
    answer: Any

    def per(self, count: int) -> "Measurement":
        """The time for each of `count` items."""
        return self._replace(seconds=self.seconds / count)


def measure(side: Side, *arguments: Any, repeats: int = 5, **keywords: Any) -> Measurement:
    """Raises what the side raises, with what it printed as a note."""
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS})
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.NamedTemporaryFile("r", errors="replace") as log,
        ProcessPoolExecutor(1, context, _print_to, (log.name,)) as pool,
    ):
        try:
            return pool.submit(_repeat, side, arguments, keywords, repeats).result()
        except Exception as error:
            error.add_note(log.read())
            raise


def attempt(side: Side, *arguments: Any, **keywords: Any) -> Measurement | None:
    """Like `measure`, but None for a peer that does not converge."""
    try:
        return measure(side, *arguments, **keywords)
    except NotConverged:
        return None


def _print_to(path: str) -> None:
    """The terminal is for the tables, and some peers print banners from native code."""
    with Path(path).open("a") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())


def _repeat(
    side: Side, arguments: tuple[Any, ...], keywords: dict[str, Any], repeats: int
) -> Measurement:
    load = pkgutil.resolve_name(side) if isinstance(side, str) else side
    work = load(*arguments, **keywords)
    first_s, outcome = _timed(work)
    seconds, peak_mb, answer = [first_s], _peak_mb(), work.answer(outcome)
    del work, outcome
    while len(seconds) < repeats and sum(seconds) < _ENOUGH_S:
        seconds.append(_timed(load(*arguments, **keywords))[0])
    return Measurement(statistics.median(seconds), peak_mb, answer)


def _timed(work: Work) -> tuple[float, Any]:
    clock = time.process_time if os.environ.get(CPU_CLOCK) else time.perf_counter
    gc.collect()
    started = clock()
    outcome = work.run()
    return clock() - started, outcome


def _peak_mb() -> float:
    if sys.platform == "linux":
        # Here `ru_maxrss` would start at the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
