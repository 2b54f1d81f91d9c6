"""Refuses a study that cannot fit the memory limit, before it is queued.

The figures come from `python -m benchmarks memory`. Other solvers' needs depend on more than the
size of the grids, so only the supervisor holds them to the limit.
"""

from typing import NamedTuple

from django.conf import settings

import tieline_solvers as solvers
from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import time_text


class _BytesPerPeriod(NamedTuple):
    per_element: int
    """For each bus, branch and generator."""
    per_market: int


_NEEDS = {
    "dispatch": _BytesPerPeriod(16, 8_000),
    "congestion": _BytesPerPeriod(40, 15_000),
    "power-flow": _BytesPerPeriod(37, 0),
}
# A worker's process with its libraries, before it solves.
_IDLE_MB = 150
# A job is refused only if it is too large by this factor, and the window that is offered is
# small enough by it.
UNCERTAINTY = 1.5


def period_mb(solver: str, definition: solvers.Case) -> float:
    """What each period adds to a job's peak; 0 if that is not known."""
    need = _NEEDS.get(solver, _BytesPerPeriod(0, 0))
    grids = [definition.grids[market.grid] for market in definition.markets if market.grid]
    elements = sum(len(grid.buses) + len(grid.branches) + len(grid.generators) for grid in grids)
    return (need.per_element * elements + need.per_market * len(grids)) / 2**20


def check_memory(solver: str, case: Case, periods: range | None) -> None:
    """Raises `InvalidCase`, with the end of a window that would fit."""
    periods = periods or range(case.horizon.periods)
    each_mb = period_mb(solver, load_definition(case.definition_id))
    limit_mb = settings.TIELINE_MEMORY_LIMIT_MB
    if not each_mb or len(periods) * each_mb / UNCERTAINTY <= limit_mb - _IDLE_MB:
        return
    message = (
        f"{len(periods):,} periods need about {_IDLE_MB + len(periods) * each_mb:,.0f} MB, and a "
        f"job may use {limit_mb:,.0f} MB; "
    )
    if (fitting := int((limit_mb - _IDLE_MB) / each_mb / UNCERTAINTY)) < 1:
        message += "no window is sure to fit, so TIELINE_MEMORY_LIMIT_MB must be raised"
    else:
        window = case.horizon.part(periods[:fitting])
        message += (
            f'{fitting:,} would fit, as with "start": "{time_text(window.start)}", '
            f'"end": "{time_text(window.end)}"'
        )
    raise InvalidCase([Problem(("end",), message)])
