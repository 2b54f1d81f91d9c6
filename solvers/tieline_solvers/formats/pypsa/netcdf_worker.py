"""Turns the netCDF file on standard input into PyPSA's tables, as JSON on standard output.

It runs as a script of its own, because a damaged file can crash the HDF5 library. Its arguments
are the most cells to read, and a pattern for the tables to skip.
"""

import json
import re
import sys
from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np

_MOST_BYTES = 4 * 2**30
_OVER_TIME = re.compile(r"(\w+?)_(t|pw)_(\w+)")

Cells = list[list[str]]


class _Refusal(Exception):
    """Its message is for the user."""


def _text(value: Any) -> str:
    return "" if value != value else str(value).strip()


def _values(variable: Any) -> Any:
    """As nested lists of text."""
    values, units = variable[:], str(getattr(variable, "units", ""))
    if " since " in units:
        if "nanoseconds" in units:
            values, units = values // 1000, units.replace("nano", "micro")
        values = netCDF4.num2date(values, units, only_use_cftime_datetimes=False)
    return np.frompyfunc(_text, 1, 1)(np.asarray(values)).tolist()


def _place(name: str, variable: Any) -> tuple[str, str | None]:
    """The table that a variable belongs in, and its column if it is only one."""
    index = variable.dimensions[0] if variable.dimensions else ""
    if len(variable.dimensions) > 1 and (parts := _OVER_TIME.fullmatch(name)):
        return f"{parts[1]}-{parts[3]}" + "-pw" * (parts[2] == "pw"), None
    if name == index:
        return index.removesuffix("_i"), "name"
    stem = index.removesuffix("_i")
    return (stem, name[len(stem) + 1 :]) if name.startswith(f"{stem}_") else (name, name)


def _tables(data: Any, most_cells: int, skipped: re.Pattern[str]) -> dict[str, Cells]:
    settings = {k[8:]: _text(v) for k, v in data.__dict__.items() if k.startswith("network_")}
    if "buses_i" not in data.variables:
        raise _Refusal("is netCDF or HDF5, but no network from PyPSA's export_to_netcdf")
    tables = {"network": [list(settings), list(settings.values())]} if settings else {}
    if "scenario" in data.dimensions:
        return tables | {"scenarios": [["name"]]}
    places = {
        name: _place(name, variable)
        for name, variable in data.variables.items()
        if name != "breakpoint" and not (name.endswith("_i") and _OVER_TIME.fullmatch(name))
    }
    places = {name: place for name, place in places.items() if not skipped.fullmatch(place[0])}
    if sum(data[name].size for name in places) > most_cells:
        raise _Refusal(f"has more than the limit of {most_cells:,} cells")
    columns: dict[str, dict[str, list[str]]] = {}
    for name, (stem, column) in places.items():
        variable = data[name]
        if column is not None:
            columns.setdefault(stem, {})[column] = _values(variable) if variable.ndim else []
            continue
        names, rows = _values(data[f"{name}_i"]), _values(variable)
        if variable.dimensions[1] != f"{name}_i":
            raise _Refusal(f"holds {name} in an order that is not PyPSA's")
        if stem.endswith("-pw"):
            axes = _values(data[f"{name}_attr_i"])
            tables[stem] = [["breakpoint", "attribute", *names]] + [
                [str(at), axis, *cells]
                for at, row in enumerate(rows)
                for axis, *cells in zip(axes, *row, strict=True)
            ]
        else:
            tables[stem] = [["", *names], *([str(at), *row] for at, row in enumerate(rows))]
    for stem, table in columns.items():
        tables[stem] = [list(table), *map(list, zip(*table.values(), strict=True))]
    return tables


def _confine() -> None:
    """HDF5 can name other files to take its data from, so no further file may be opened."""
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))


def main() -> None:
    content = sys.stdin.buffer.read()
    # A first use loads what is imported late.
    netCDF4.num2date(np.zeros(1), "days since 2000-01-01", only_use_cftime_datetimes=False)
    _confine()
    with netCDF4.Dataset("network", memory=content) as data:
        data.set_auto_mask(False)
        try:
            answer: dict[str, Any] = {
                "tables": _tables(data, int(sys.argv[1]), re.compile(sys.argv[2]))
            }
        except _Refusal as refusal:
            answer = {"refusal": str(refusal)}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    main()
