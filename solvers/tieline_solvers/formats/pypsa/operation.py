"""How far PyPSA's generators and links may run: capacity, set points and commitment."""

import math

import numpy as np

from ...model.fields import Floats
from .folder import Folder, Row

RANGE = ("p_min_pu", "p_max_pu", "p_set", "status")
# An optimiser leaves such a trace of what it did not build.
_NOT_BUILT_MW = 1e-6


def capacity(folder: Folder, row: Row, key: str) -> float:
    if not row.flag(f"{key}_extendable", False):
        return row.number(key, 0.0)
    folder.draft.note(
        "Nothing is built, so what is extendable keeps its optimised capacity, or else its "
        "present one, with no capital cost",
        row.id,
    )
    # An export leaves out a column that holds only zeros.
    built = row.number(f"{key}_opt", 0.0 if folder.is_solved else row.number(key, 0.0))
    return 0.0 if -_NOT_BUILT_MW < built < 0 else built


def times(share: Floats, whole: Floats | float) -> Floats:
    """No share of an unlimited capacity is nothing."""
    with np.errstate(invalid="ignore"):
        return np.where((share == 0) | (whole == 0), 0.0, share * whole)


def is_committed(folder: Folder, row: Row) -> bool:
    """Whether the file tells when it is on."""
    return row.flag("committable", False) and folder.is_solved


def range_mw(folder: Folder, row: Row) -> tuple[Floats, Floats]:
    capacity_mw = np.array([capacity(folder, row, "p_nom")])
    low, high = row.over_time("p_min_pu", 0.0), row.over_time("p_max_pu", 1.0)
    if is_committed(folder, row):
        # The status of a modular unit counts its modules.
        capacity_mw = times(
            row.over_time("status", 1.0), row.number("p_nom_mod", 0.0) or capacity_mw
        )
        folder.draft.note(
            "Committable units are on and off as in the solved network, whatever is traded", row.id
        )
    elif row.flag("committable", False):
        low = np.minimum(low, 0.0)
        folder.draft.note(
            "The network is not solved, so these committable units may run at any level from 0, "
            "with no cost for starting or standing by",
            row.id,
        )
    set_mw = row.over_time("p_set", math.nan) if folder.obeys_set_points else np.array([math.nan])
    low_mw, high_mw = (
        np.where(np.isnan(set_mw), times(share, capacity_mw), set_mw) for share in (low, high)
    )
    return low_mw, high_mw


def fixed_cost_per_hour(folder: Folder, row: Row) -> Floats:
    """Of standing by, and of starting or stopping in that period."""
    if not is_committed(folder, row):
        return np.zeros(1)
    status = row.over_time("status", 1.0)
    cost = row.over_time("stand_by_cost", 0.0) * status
    start_cost, stop_cost = row.number("start_up_cost", 0.0), row.number("shut_down_cost", 0.0)
    before = row.before.get("status", float(row.number("up_time_before", 1.0) > 0))
    if folder.chosen.start and "status" not in row.series:
        before = 1.0
    if (start_cost or stop_cost) and (status != before).any():
        change = np.diff(np.broadcast_to(status, len(folder.chosen)), prepend=before)
        switching = np.where(change > 0, start_cost, -stop_cost) * change
        cost = cost + switching * 60 / folder.horizon["period_minutes"]
    return cost + 0.0
