"""The fields of a MATPOWER case as a case with one market."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InvalidCase, Problem
from ...model.fields import LARGEST_NUMBER
from ...model.listing import list_names
from ..grid_file import GridDraft, finite, label
from ..limits import MAX_PROBLEMS, MAX_ROWS, refuse
from ..options import Imported
from .remarks import Rows, left_out, note_slacks
from .values import Matrix, Struct

_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_OPTIONAL = ("gencost", "dcline")
# The columns, counted from 0, that decide what a row means, so that NaN would pass unnoticed.
_DECISIVE = {"bus": [0, 1, 6], "gen": [0, 7], "branch": [0, 1, 10], "dcline": [0, 1, 2]}
# MATPOWER itself makes no use of `areas`. The others describe a solved case's run.
_WITHOUT_EFFECT = {"version", "areas", "order", "et", "success", "iterations", "f"}
_PQ, _REFERENCE, _ISOLATED = 1, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def convert(fields: Struct, name: str) -> Imported:
    tables = {key: _rows(fields, key) for key in _LEAST_COLUMNS}
    if problems := list(_problems(tables)):
        raise InvalidCase(problems[:MAX_PROBLEMS])
    draft = GridDraft(tables["baseMVA"][0][0][0])
    for row, place in tables["bus"]:
        draft.add("buses", _bus(row), place)
    pq_buses = {row[0] for row, _ in tables["bus"] if row[1] == _PQ}
    for number, (row, place) in enumerate(tables["gen"], start=1):
        draft.add("generators", _generator(number, row, row[0] in pq_buses), place)
    inputs = 11 if _has_flows_for_angles(fields, tables) else 13
    for row, place in tables["branch"]:
        draft.add_branch(_named(draft, "branches", _branch(row[:inputs])), place)
    for row, place in tables["dcline"]:
        draft.add_dc_link(_named(draft, "dc_links", _dc_link(row)), place)
    _add_costs(draft, tables["gencost"])
    note_slacks(draft)
    used = {*_LEAST_COLUMNS, *_WITHOUT_EFFECT}
    if _add_names(draft, fields):
        used.add("bus_name")
    if unused := [f"mpc.{key}" for key in fields if key not in used]:
        draft.warnings.append(f"Left out, as not part of the model: {list_names(unused, 30)}.")
    return Imported(draft.case(name), [*draft.all_warnings(), *left_out(tables)])


def _rows(fields: Struct, key: str) -> Rows:
    """Each row of a matrix, with its place."""
    if key in _OPTIONAL and key not in fields:
        return []
    value = fields.get(key)
    if not isinstance(value, Matrix):
        refuse(f"mpc.{key}", "must be a matrix of real numbers" if key in fields else "is missing")
    cells = value.cells
    if not cells.size:
        return refuse(f"mpc.{key}", "is empty") if key in ("baseMVA", "bus") else []
    if len(cells) > MAX_ROWS:
        refuse(f"mpc.{key}", f"has more than the limit of {MAX_ROWS:,} rows")
    places = [f"line {line}" for line in value.lines]
    places = places or [f"mpc.{key}, row {number + 1}" for number in range(len(cells))]
    if key == "baseMVA" and cells.size > 1:
        refuse(places[0], "mpc.baseMVA must be a single number")
    if (width := cells.shape[1]) < (least := _LEAST_COLUMNS[key]):
        refuse(places[0], f"mpc.{key} needs at least {least} columns, but has {width}")
    columns = _DECISIVE.get(key, [])
    for row, column in np.argwhere(~np.isfinite(cells[:, columns])):
        refuse(places[row], f"column {columns[column] + 1} of mpc.{key} must be a finite number")
    return list(zip(cells.tolist(), places, strict=True))


def _has_flows_for_angles(fields: Struct, tables: dict[str, Rows]) -> bool:
    """A solved case of version 1 has its flows where version 2 has the angle limits."""
    if isinstance(version := fields.get("version"), str):
        return version == "1"
    gen, branch = (len(tables[key][0][0]) if tables[key] else 0 for key in ("gen", "branch"))
    return gen < 21 and branch in (15, 17)


def _problems(tables: dict[str, Rows]) -> Iterator[Problem]:
    costs, units = len(tables["gencost"]), len(tables["gen"])
    if costs not in (0, units, 2 * units):
        yield Problem((), f"has {costs} rows for {units} generators", "mpc.gencost")
    for row, place in tables["gencost"][:units]:
        if fault := _cost_fault(row):
            yield Problem((), f"this row of mpc.gencost {fault}", place)
    for row, place in tables["bus"]:
        if row[1] not in (_PQ, 2, _REFERENCE, _ISOLATED):
            yield Problem((), f"this row of mpc.bus has the unknown bus type {row[1]:g}", place)


def _cost_fault(row: list[float]) -> str:
    model, count, values = row[0], row[3], row[4:]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        return f"has the unknown cost model {model:g}"
    if not (count.is_integer() and 0 <= count * (2 if model == _PIECEWISE else 1) <= len(values)):
        return f"announces {count:g} terms or points, which it does not hold"
    if model == _POLYNOMIAL and any(values[: max(int(count) - 3, 0)]):
        return "is a polynomial above the second degree"
    return ""


def _add_costs(draft: GridDraft, costs: Rows) -> None:
    generators = draft.parts["generators"]
    for position, (row, place) in enumerate(costs[: len(generators)]):
        generators[position]["cost"] = _cost(row)
        draft.cost_places[position] = place
    if any(any(row[4:]) for row, _ in costs[len(generators) :]):
        draft.warnings.append("The costs of reactive power in mpc.gencost are left out.")


def _add_names(draft: GridDraft, fields: Struct) -> bool:
    listed, buses = fields.get("bus_name"), draft.parts["buses"]
    cells = [cell for row in listed for cell in row] if isinstance(listed, list) else []
    names = [cell for cell in cells if isinstance(cell, str)]
    if not len(names) == len(cells) == len(buses):
        return False
    for bus, name in zip(buses, names, strict=True):
        bus["name"] = label(name)
        if "\ufffd" in name:
            draft.note("Some letters of bus names are lost; give the encoding option", bus["id"])
    return True


def _id(number: float) -> str:
    return str(int(number)) if number.is_integer() else str(number)


def _named(draft: GridDraft, part: str, edge: dict[str, Any]) -> dict[str, Any]:
    edge["id"] = draft.unique_id(part, f"{edge['from_bus']}-{edge['to_bus']}")
    return edge


def _bus(row: list[float]) -> dict[str, Any]:
    number, kind, load_mw, load_mvar, shunt_mw, shunt_mvar, area, _, _, base_kv = row[:10]
    return {
        "id": _id(number),
        "reference": kind == _REFERENCE,
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "shunt_mw": shunt_mw,
        "shunt_mvar": shunt_mvar,
        "base_kv": base_kv or None,
        "area": _id(area),
        "in_service": kind != _ISOLATED,
    }


def _generator(number: int, row: list[float], is_at_pq_bus: bool) -> dict[str, Any]:
    bus, output_mw, mvar, max_mvar, min_mvar, voltage_pu, _, status, max_mw, min_mw = row[:10]
    return {
        "id": f"G{number}",
        "bus": _id(bus),
        "min_mw": min_mw,
        "max_mw": None if max_mw == math.inf else max_mw,
        "output_mw": output_mw,
        "voltage_pu": voltage_pu or 1.0,
        "fixed_mvar": mvar if is_at_pq_bus else None,
        "min_mvar": finite(min_mvar),
        "max_mvar": finite(max_mvar),
        "in_service": status > 0,
    }


def _cost(row: list[float]) -> dict[str, Any]:
    count, values = int(row[3]), row[4:]
    if row[0] == _PIECEWISE:
        return {"points": [values[2 * i : 2 * i + 2] for i in range(count)]}
    return dict(zip(("fixed", "linear", "quadratic"), reversed(values[:count]), strict=False))


def _branch(row: list[float]) -> dict[str, Any]:
    from_bus, to_bus, r_pu, x_pu, b_pu, rating, rating_b, rating_c, tap, shift_deg, status = row[
        :11
    ]
    emergency = next((mva for mva in (rating_c, rating_b) if 0 < mva < LARGEST_NUMBER), None)
    low_deg, high_deg = row[11:13] if len(row) >= 13 else (0.0, 0.0)
    # Two zeros mean no angle limits; a single zero is a limit.
    limited = bool(low_deg or high_deg)
    return {
        "from_bus": _id(from_bus),
        "to_bus": _id(to_bus),
        "r_pu": r_pu,
        "x_pu": x_pu,
        "b_pu": b_pu,
        "limit_mw": finite(rating) or None,
        "emergency_limit_mw": None if emergency == rating else emergency,
        "tap": tap or 1.0,
        "shift_deg": shift_deg,
        "angle_min_deg": None if not limited or low_deg <= -360 else low_deg,
        "angle_max_deg": None if not limited or high_deg >= 360 else high_deg,
        "in_service": status != 0,
    }


def _dc_link(row: list[float]) -> dict[str, Any]:
    from_bus, to_bus, status, flow_mw = row[:4]
    (min_mw, max_mw), (loss_mw, share) = row[9:11], row[15:17]
    return {
        "from_bus": _id(from_bus),
        "to_bus": _id(to_bus),
        "min_mw": min_mw,
        "max_mw": max_mw,
        "loss_mw": loss_mw,
        "loss_factor": share,
        "flow_mw": flow_mw,
        "in_service": status != 0,
    }
