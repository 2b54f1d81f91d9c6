"""How far PyPSA's generators and links may run: capacity, set points and commitment."""

import math

import numpy as np

from ...model.fields import Floats
from ..tidying import NOISE_MW
from .folder import Folder
from .rows import Row

RANGE = ("p_min_pu", "p_max_pu", "p_set", "status")


def capacity(folder: Folder, row: Row, key: str) -> float:
    if not row.flag(f"{key}_extendable", False):
        return without_noise(row.number(key, 0.0))
    folder.draft.note(
        "Nothing is built, so what is extendable keeps its optimised capacity, or else its "
        "present one, with no capital cost",
        row.id,
    )
    # An export leaves out a column that holds only zeros.
    return without_noise(
        row.number(f"{key}_opt", 0.0 if folder.is_solved else row.number(key, 0.0))
    )


def without_noise(capacity_mw: float) -> float:
    """An optimiser leaves a trace of what it did not build."""
    return 0.0 if -NOISE_MW < capacity_mw < 0 else capacity_mw


def times(share: Floats, whole: Floats | float) -> Floats:
    """No share of an unlimited capacity is nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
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


def held_steady(folder: Folder, row: Row, key: str, default: float) -> float:
    """For a value that only a power flow uses, and that a case cannot vary."""
    if ((values := row.over_time(key, default)) != values[0]).any():
        folder.draft.note(f"A power flow takes the mean of the changing {key} of", row.id)
    return float(values.mean())


def given_mw(folder: Folder, row: Row, result: str) -> float:
    """For a plain power flow: the one solved output, or else the set point."""
    if folder.has_one_result:
        return float(row.over_time(result, 0.0)[0])
    if not folder.obeys_set_points:
        return held_steady(folder, row, "p_set", 0.0)
    # Set points that change are series of limits, which a power flow follows.
    set_mw = np.nan_to_num(row.over_time("p_set", math.nan))
    return float(set_mw[0]) if (set_mw == set_mw[0]).all() else 0.0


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
