"""Keeps in a worker's memory what bookings leave unchanged: a window's series and outages.

It cannot go stale. It is found by the case's `edition`, which every change replaces with a random
one. The bookings are always read anew, since any worker may have added to them.
"""

from dataclasses import replace
from typing import Any

from . import positions, reservations, snapshots
from .models import Case
from .snapshots import State

_MOST_WINDOWS, _MOST_VALUES = 64, 500_000
# A series or an outage takes about as much memory as so many values.
_VALUES_PER_ITEM = 40
# With their sizes, the least recently used first.
_kept: dict[tuple[Any, ...], tuple[State, int]] = {}


def capture(case: Case, periods: range) -> State:
    """What `snapshots.capture` gives. Call it outside any database transaction."""
    key = (case.pk, case.created_at, case.definition_id, case.edition, periods)
    if kept := _kept.pop(key, None):
        _kept[key] = kept
        state = replace(
            kept[0],
            revision=case.revision,
            reservations=reservations.totals(case, periods),
            positions=positions.positions_before(case, periods, None),
            takings=positions.takings(case, periods),
        )
        # No lock is held, so a writer may have come between the reads.
        if snapshots.stored_version(case) == (case.revision, case.definition_id):
            return state
    state = snapshots.capture(case, periods=periods)
    if state.revision == case.revision:
        _keep(key, replace(state, reservations=(), positions=(), takings=()))
    return state


def _keep(key: tuple[Any, ...], state: State) -> None:
    size = sum(len(one.values) + _VALUES_PER_ITEM for one in (*state.series, *state.profiles))
    _kept[key] = state, size + len(state.outages) * _VALUES_PER_ITEM
    values = 0
    for count, (older, (_, size)) in enumerate(reversed(list(_kept.items())), start=1):
        if (values := values + size) > _MOST_VALUES or count > _MOST_WINDOWS:
            _kept.pop(older, None)
