"""MATPOWER case files, version 2, as a case with one market."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..errors import InvalidCase, Problem
from ..model import Case
from ..model.parsing import parse_case
from .matlab import Matrix, read_matrices
from .text import decode

_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_SOURCES = {"buses": "bus", "generators": "gen", "branches": "branch", "dc_links": "dcline"}
_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(content: bytes, name: str) -> Case:
    # Only comments and names hold anything but ASCII, so their code page does not matter.
    fields = read_matrices(decode(content, errors="replace"))
    if problems := list(_shape_problems(fields)):
        raise InvalidCase(problems)
    rows = {key: fields.get(key, Matrix()).rows for key in _LEAST_COLUMNS}
    generators = [_generator(number, row) for number, row in enumerate(rows["gen"], start=1)]
    for generator, row in zip(generators, rows["gencost"], strict=False):
        generator["cost"] = _cost(row)
    grid = {
        "base_mva": rows["baseMVA"][0][0],
        "buses": [_bus(row) for row in rows["bus"]],
        "branches": _named_by_ends([_branch(row) for row in rows["branch"]]),
        "generators": generators,
        "dc_links": _named_by_ends([_dc_link(row) for row in rows["dcline"]]),
    }
    try:
        return parse_case(
            {"name": name, "grids": {name: grid}, "markets": [{"id": name, "grid": name}]}
        )
    except InvalidCase as error:
        raise InvalidCase(_with_line(problem, fields) for problem in error.problems) from None


def _shape_problems(fields: dict[str, Matrix]) -> Iterator[Problem]:
    for key, least in _LEAST_COLUMNS.items():
        matrix = fields.get(key, Matrix())
        if (key in ("baseMVA", "bus") and not matrix.rows) or key in {"gen", "branch"} - set(
            fields
        ):
            yield Problem((), "is missing or empty", f"mpc.{key}")
        for row, line in zip(matrix.rows, matrix.lines, strict=True):
            if len(row) < least:
                fault = f"needs at least {least} columns, but has {len(row)}"
            elif key == "gencost":
                fault = _cost_fault(row)
            else:
                width = len(matrix.rows[0])
                fault = f"has {len(row)} columns, but the first has {width}" * (len(row) != width)
            if fault:
                yield Problem((), f"this row of mpc.{key} {fault}", f"line {line}")
    costs, units = (len(fields.get(key, Matrix()).rows) for key in ("gencost", "gen"))
    if costs not in (0, units, 2 * units):
        yield Problem((), f"has {costs} rows for {units} generators", "mpc.gencost")


def _cost_fault(row: list[float]) -> str:
    model, count, values = row[0], row[3], row[4:]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        return f"has the unknown cost model {model:g}"
    if not (count.is_integer() and 0 <= count * (2 if model == _PIECEWISE else 1) <= len(values)):
        return f"announces {count:g} terms or points, which it does not hold"
    if model == _POLYNOMIAL and any(values[: max(int(count) - 3, 0)]):
        return "is a polynomial above the second degree"
    return ""


def _with_line(problem: Problem, fields: dict[str, Matrix]) -> Problem:
    match problem.path:
        case ("grids", _, str(table), int(position), *rest):
            line = fields["gencost" if "cost" in rest else _SOURCES[table]].lines[position]
            return Problem(problem.path, problem.message, f"line {line}, {problem.place}")
    return problem


def _id(number: float) -> str:
    return str(int(number)) if number.is_integer() else str(number)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _named_by_ends(edges: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Ids such as "4-5", then "4-5#2" for a parallel one."""
    seen: Counter[str] = Counter()
    for edge in edges:
        name = f"{edge['from_bus']}-{edge['to_bus']}"
        seen[name] += 1
        edge["id"] = name if seen[name] == 1 else f"{name}#{seen[name]}"
    return edges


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


def _generator(number: int, row: list[float]) -> dict[str, Any]:
    bus, output_mw, _, max_mvar, min_mvar, voltage_pu, _, status, max_mw, min_mw = row[:10]
    return {
        "id": f"G{number}",
        "bus": _id(bus),
        "min_mw": min_mw,
        "max_mw": None if max_mw == math.inf else max_mw,
        "output_mw": output_mw,
        "voltage_pu": voltage_pu or 1.0,
        "min_mvar": _finite(min_mvar),
        "max_mvar": _finite(max_mvar),
        "in_service": status > 0,
    }


def _cost(row: list[float]) -> dict[str, Any]:
    count, values = int(row[3]), row[4:]
    if row[0] == _PIECEWISE:
        return {"points": [values[2 * i : 2 * i + 2] for i in range(count)]}
    return dict(zip(("fixed", "linear", "quadratic"), reversed(values[:count]), strict=False))


def _branch(row: list[float]) -> dict[str, Any]:
    from_bus, to_bus, r_pu, x_pu, b_pu, rating, _, _, tap, shift_deg, status = row[:11]
    low_deg, high_deg = row[11:13] if len(row) >= 13 else (0.0, 0.0)
    # Two zeros mean no angle limits; a single zero is a limit.
    limited = bool(low_deg or high_deg)
    return {
        "from_bus": _id(from_bus),
        "to_bus": _id(to_bus),
        "r_pu": r_pu,
        "x_pu": x_pu,
        "b_pu": b_pu,
        "limit_mw": _finite(rating) or None,
        "tap": tap or 1.0,
        "shift_deg": shift_deg,
        "angle_min_deg": low_deg if limited and low_deg > -360 else None,
        "angle_max_deg": high_deg if limited and high_deg < 360 else None,
        "in_service": status != 0,
    }


def _dc_link(row: list[float]) -> dict[str, Any]:
    from_bus, to_bus, status, _, _, _, _, _, _, min_mw, max_mw, _, _, _, _, loss_mw, share = row[
        :17
    ]
    return {
        "from_bus": _id(from_bus),
        "to_bus": _id(to_bus),
        "min_mw": min_mw,
        "max_mw": max_mw,
        "loss_mw": loss_mw,
        "loss_factor": share,
        "in_service": status != 0,
    }
