"""Refuses a study that cannot fit the memory limit, before it is queued.

`python -m benchmarks memory` checks the figures. The supervisor holds every job to the limit,
whatever was estimated for it, and a plugin's needs are not estimated.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from django.conf import settings
from numpy.typing import NDArray

from tieline_solvers import Case, InvalidCase, Problem
from tieline_solvers.host import time_text
from tieline_solvers.model import Cost, Market

_Floats = NDArray[np.float64]
# A worker's process with its libraries, before it solves.
_IDLE_MB = 150
# A job is refused only if it is too large by this factor.
UNCERTAINTY = 1.5


class _Need(NamedTuple):
    bytes_by_period: Callable[[Case], _Floats]
    worst: float = UNCERTAINTY
    """The window that is offered allows for this many times the estimate."""


def _in_grids(per_element: int, per_market: int, repeated: float) -> Callable[[Case], _Floats]:
    """An element is a bus, branch or generator. A period like an earlier one takes a share."""

    def estimate(case: Case) -> _Floats:
        total, varying = np.zeros(case.horizon.periods), _varying(case)
        for market in case.markets:
            if grid := case.grid_of(market):
                elements = len(grid.buses) + len(grid.branches) + len(grid.generators)
                share = np.where(_is_new(case, market, varying[market.id]), 1, repeated)
                total += share * (per_element * elements + per_market)
        return total

    return estimate


def _varying(case: Case) -> dict[str | None, set[tuple[str, str, str]]]:
    """The kind, element and field of each series in a market's grid, but for cost curves."""
    found: dict[str | None, set[tuple[str, str, str]]] = defaultdict(set)
    for one in case.series:
        if not isinstance(one.values[0], Cost):
            found[one.key.market].add((one.kind, one.element, one.field))
    return found


def _is_new(case: Case, market: Market, varying: set[tuple[str, str, str]]) -> NDArray[np.bool_]:
    """Whether each period's values differ from those of all before it, by a random projection."""
    weights, mixed = np.random.default_rng(0), case.values("market", market.id, "load_factor")
    for key in sorted(varying):
        values = np.nan_to_num(case.values(*key, market.id), nan=-1, posinf=-1)
        mixed = mixed + weights.random() * values
    is_new = np.zeros(case.horizon.periods, dtype=bool)
    is_new[np.unique(mixed, return_index=True)[1]] = True
    return is_new


def _counted(case: Case, marks: Iterable[NDArray[np.bool_]]) -> _Floats:
    count = np.zeros(case.horizon.periods)
    for mark in marks:
        count += mark
    return count


def _buyers(case: Case) -> _Floats:
    own = (case.values("participant", party.id, "demand_mw") for party in case.participants)
    return _counted(case, (mw > 0 for mw in own))


def _readings(case: Case) -> _Floats:
    own = (case.values("participant", party.id, "metered_mw") for party in case.participants)
    return _counted(case, (~np.isnan(mw) for mw in own))


def _trades(case: Case) -> _Floats:
    count = np.zeros(case.horizon.periods)
    for trade in case.transactions:
        periods = case.horizon.span(trade.start, trade.end)
        count[periods.start : periods.stop] += trade.mw_in(case.horizon) > 0
    return count


def _borders(case: Case) -> _Floats:
    pairs = {frozenset((tie.from_market, tie.to_market)) for tie in case.tie_lines}
    return np.full(case.horizon.periods, float(len(pairs)))


NEEDS = {
    "dispatch": _Need(_in_grids(19, 8_000, repeated=0.45)),
    "congestion": _Need(_in_grids(48, 14_000, repeated=0.35)),
    "power-flow": _Need(_in_grids(44, 0, repeated=0.2)),
    "assignment": _Need(lambda case: 330 * _buyers(case)),
    "imbalance": _Need(lambda case: 1_400 * _readings(case)),
    # These three take more with longer routes, and with larger grids.
    "capacity": _Need(lambda case: 2_500 * _borders(case), worst=4),
    "routing": _Need(lambda case: 700 * _trades(case), worst=8),
    "scheduling": _Need(lambda case: 1_100 * _buyers(case), worst=3),
    # Batteries join all periods into one program.
    "trading": _Need(lambda case: 1_100 * _buyers(case), worst=25),
}


def check_memory(solver: str, window: Case) -> None:
    """Raises `InvalidCase`, with the end of a shorter window that should fit."""
    if (need := NEEDS.get(solver)) is None:
        return
    limit_mb, horizon = settings.TIELINE_MEMORY_LIMIT_MB, window.horizon
    so_far_mb = need.bytes_by_period(window).cumsum() / 2**20
    if not so_far_mb[-1] or so_far_mb[-1] / UNCERTAINTY <= limit_mb - _IDLE_MB:
        return
    message = (
        f"{horizon.periods:,} periods need about {_IDLE_MB + so_far_mb[-1]:,.0f} MB, and a "
        f"job may use {limit_mb:,.0f} MB; "
    )
    if fitting := np.count_nonzero(so_far_mb * need.worst <= limit_mb - _IDLE_MB):
        message += (
            f'{fitting:,} should fit, as with "start": "{time_text(horizon.start)}", '
            f'"end": "{time_text(horizon.period_start(int(fitting)))}"'
        )
    else:
        message += "no window is sure to fit, so TIELINE_MEMORY_LIMIT_MB must be raised"
    raise InvalidCase([Problem(("end",), message)])
