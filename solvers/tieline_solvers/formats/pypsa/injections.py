"""PyPSA's loads, generators and storage, each with what it does in every snapshot."""

import math
from collections import defaultdict

import numpy as np

from ...model.fields import LARGEST_NUMBER, Floats
from ..grid_file import UNBOUNDED_MW, Item
from ..limits import refuse
from .curves import Curve, cost_points, read_curves
from .folder import Folder
from .operation import RANGE, fixed_cost_per_hour, given_mw, held_steady, range_mw
from .rows import Row

_GENERATOR_SERIES = (*RANGE, "q_set", "marginal_cost", "marginal_cost_quadratic", "stand_by_cost")
_STORAGE_SERIES = (
    *("p", "p_set", "q_set", "p_dispatch", "state_of_charge", "e", "spill"),
    *("marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage", "spill_cost"),
)


def add_loads(folder: Folder) -> None:
    """The loads at one bus add up to its own."""
    draft = folder.draft
    drawn: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    for load in folder.rows_over_time("loads", "p_set", "q_set"):
        bus, sign = draft.bus(load), -load.number("sign", -1.0)
        for key, field in (("p_set", "load_mw"), ("q_set", "load_mvar")):
            if not (abs(values := sign * load.over_time(key, 0.0)) < LARGEST_NUMBER).all():
                refuse(load.place, f"its {key} must be a finite number in every snapshot")
            if load.flag("active", True):
                drawn[bus["id"], field].append(values)
    for (name, field), parts in drawn.items():
        total = sum(parts, np.zeros(1))
        draft.vary("bus", draft.buses[name], field, total, np.mean, "loads.csv")


def add_generators(folder: Folder, buses: dict[str, Row]) -> None:
    rows = folder.rows_over_time("generators", *_GENERATOR_SERIES, *["p"] * folder.has_one_result)
    curves, slacks = read_curves(folder, {row.id for row in rows}), _slacks(folder, rows)
    for row in rows:
        with row.arithmetic():
            unit, sign = _add_generator(folder, row, curves.get(row.id)), row.number("sign", 1.0)
        unit["output_mw"] = sign * given_mw(folder, row, "p") + 0.0
        if row.text("control", "PQ") in ("PV", "Slack") or row.id in slacks:
            unit["voltage_pu"] = held_steady(folder, buses[unit["bus"]], "v_mag_pu_set", 1.0)
        else:
            unit["fixed_mvar"] = sign * held_steady(folder, row, "q_set", 0.0) + 0.0


def _slacks(folder: Folder, rows: list[Row]) -> set[str]:
    """As in PyPSA, an island that names no slack takes its first generator."""
    draft, island = folder.draft, folder.draft.islands()
    first: dict[int, Row] = {}
    for row in sorted(
        (row for row in rows if row.flag("active", True)),
        key=lambda row: (row.text("control", "") != "Slack", not draft.bus(row)["reference"]),
    ):
        first.setdefault(island[draft.bus(row)["id"]], row)
    for row in first.values():
        draft.bus(row)["reference"] = True
    return {row.id for row in first.values()}


def _add_generator(folder: Folder, row: Row, curve: Curve | None) -> Item:
    sign, ends_mw = row.number("sign", 1.0), range_mw(folder, row)
    capacity_mw = row.number("p_nom", 0.0)
    if curve:
        ends_mw = ends_mw[0], ends_mw[1].clip(max=curve[-1][0] * capacity_mw)
    low_mw, high_mw = (sign * mw + 0.0 for mw in ends_mw)
    if sign < 0:
        low_mw, high_mw = high_mw, low_mw
    terms = {
        "linear": row.over_time("marginal_cost", 0.0) * (1 / sign),
        "quadratic": row.over_time("marginal_cost_quadratic", 0.0) / sign**2,
        "fixed": fixed_cost_per_hour(folder, row),
    }
    low_mw = np.maximum(low_mw, -UNBOUNDED_MW)
    if not curve:
        return _add_unit(folder, row, row.id, low_mw, high_mw, terms)
    if terms["quadratic"].any():
        folder.draft.note("A quadratic cost beside a piecewise one is left out of", row.id)
    unit, fixed = _add_unit(folder, row, row.id, low_mw, high_mw, {}), terms["fixed"]
    unit["cost"] = {"points": cost_points(curve, capacity_mw, sign, float(fixed.mean()))}
    if (fixed != fixed[0]).any():
        costs = [{"points": cost_points(curve, capacity_mw, sign, one)} for one in fixed.tolist()]
        folder.draft.add_series("generator", unit, "cost", costs, row.place)
    return unit


def _add_unit(
    folder: Folder, row: Row, name: str, low_mw: Floats, high_mw: Floats, terms: dict[str, Floats]
) -> Item:
    draft = folder.draft
    unit: Item = {"id": name, "bus": draft.bus(row)["id"], "in_service": row.flag("active", True)}
    draft.add("generators", unit, row.place)
    draft.vary("generator", unit, "min_mw", low_mw, np.min, row.place)
    draft.vary("generator", unit, "max_mw", high_mw, np.max, row.place)
    varying = [term for term, values in terms.items() if (values != values[0]).any()]
    unit["cost"] = {
        term: float(values.mean() if term in varying else values[0])
        for term, values in terms.items()
    }
    if varying == ["linear"]:
        draft.add_series("generator", unit, "cost_linear", terms["linear"].tolist(), row.place)
    elif varying:
        columns = (values.tolist() for values in np.broadcast_arrays(*terms.values()))
        costs = [dict(zip(terms, cost, strict=True)) for cost in zip(*columns, strict=True)]
        draft.add_series("generator", unit, "cost", costs, row.place)
    return unit


def add_storage(folder: Folder) -> None:
    """Periods are dispatched one by one, so storage can only repeat what it was given to do."""
    draft = folder.draft
    taken = {unit["id"] for unit in draft.parts["generators"]}
    for stem in ("storage_units", "stores"):
        for row in folder.rows_over_time(stem, *_STORAGE_SERIES):
            mw = row.over_time("p", 0.0) if folder.is_solved else row.over_time("p_set", math.nan)
            if np.isnan(mw).any() or not (folder.is_solved or folder.obeys_set_points):
                draft.note(
                    f"{stem}.csv is left out where it has no dispatch; optimise the network "
                    "before the export to keep these",
                    row.id,
                )
                continue
            name = row.id
            while name in taken:
                name += "#storage"
            taken.add(name)
            fed_mw = row.number("sign", 1.0) * mw + 0.0
            terms = {"fixed": _storage_cost(row, stem, mw)}
            unit = _add_unit(folder, row, name, fed_mw, fed_mw, terms)
            unit["output_mw"] = float(fed_mw.mean())
            unit["fixed_mvar"] = (
                row.number("sign", 1.0) * held_steady(folder, row, "q_set", 0.0) + 0.0
            )
            draft.note(
                f"Storage became generators that are held at its "
                f"{'solved dispatch' if folder.is_solved else 'set points'}, so it does not "
                "respond to trades, and prices can differ from PyPSA's",
                row.id,
            )


def _storage_cost(row: Row, stem: str, mw: Floats) -> Floats:
    """Per hour. A store pays on its net output, and a storage unit on what it discharges."""
    held_mwh = row.over_time("e" if stem == "stores" else "state_of_charge", 0.0)
    if stem == "storage_units":
        mw = np.maximum(row.over_time("p_dispatch", 0.0), mw)
    cost: Floats = (
        row.over_time("marginal_cost", 0.0) * mw
        + row.over_time("marginal_cost_quadratic", 0.0) * mw**2
        + row.over_time("marginal_cost_storage", 0.0) * held_mwh
        + row.over_time("spill_cost", 0.0) * row.over_time("spill", 0.0)
    )
    return cost + 0.0
