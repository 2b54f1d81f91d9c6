"""A case as the tables that `whole_case` reads."""

from collections.abc import Iterator
from typing import Any

from ...model import Case
from ...model.horizon import time_text
from ...model.series import CASE_TABLES, GRID_TABLES, SeriesKey
from ..archive import pack
from ..writers import Value, write_csv, write_xlsx
from .cells import text_cell
from .headings import FIELDS, column_heading, profile_fields
from .layout import (
    CASE_PARTS,
    GRID_PARTS,
    IN_PROFILES,
    LAYOUTS,
    NO_LIMIT,
    ONLY_LISTED,
    SHAPE,
    Column,
    shape_column,
)
from .series import columns_of, spans_to_keep

Tables = dict[str, list[list[Value]]]

# A sheet has 16,384 columns, and two tell the time.
_PROFILES_PER_SHEET = 16_000
# A longer shape goes down a column of the series, since every transaction's row is as wide.
_LONGEST_SHAPE_IN_ROW = 200
_KINDS = {
    "text": "text",
    "number": "number",
    "whole": "whole number",
    "flag": "true or false",
    "time": "time",
    "profile": f'number, or "{IN_PROFILES}" for a column of the table profiles',
}


def as_xlsx(tables: Tables) -> bytes:
    columns = (column for layout in LAYOUTS.values() for column in layout.columns.values())
    return write_xlsx(tables, text_columns={c.name for c in columns if c.kind == "text"})


def as_zip(tables: Tables) -> bytes:
    return pack({f"{name}.csv": write_csv(rows) for name, rows in tables.items()})


def case_tables(case: Case) -> Tables:
    document = case.model_dump(mode="json", exclude={"series"})
    grids = document["grids"]
    listed = {"contingencies": ONLY_LISTED if case.contingencies == () else None}
    items = {
        "case": [document | listed],
        "grids": [grid | {"id": name} for name, grid in grids.items()],
    }
    for part in GRID_PARTS:
        items[part] = [item | {"grid": name} for name in grids for item in grids[name][part]]
    items |= {part: document.get(part, []) for part in CASE_PARTS}
    items["series_spans"] = spans_to_keep(case.series, case.horizon)
    for request in items["transactions"]:
        if SHAPE in request:
            del request["mw"]
    owners = [({"grid": g["grid"], "generator": g["id"]}, g) for g in items["generators"]]
    owners += [({"participant": party["id"]}, party) for party in items["participants"]]
    items["cost_points"] = [
        names | {"mw": mw, "cost": cost}
        for names, owner in owners
        for mw, cost in (owner["cost"] or {}).get("points") or ()
    ]
    tables: Tables = {}
    for name, layout in LAYOUTS.items():
        columns = layout.columns.values()
        tables[name] = [[column.name for column in columns]]
        tables[name] += [[_cell(item, column) for column in columns] for item in items[name]]
    for name in ("series_spans", "positions", "takings"):
        if not items[name]:
            del tables[name]
    long_shapes = _add_shapes(case, tables["transactions"])
    profiles = {
        SeriesKey(kind, None, item["id"], field): dict(enumerate(item[field]))
        for kind, part in CASE_TABLES.items()
        for item in document[part]
        for field in profile_fields(kind)
        if isinstance(item.get(field), list)
    }
    series = columns_of(case.series, case.horizon) | long_shapes
    return (
        tables
        | dict(_by_period("profiles", case, profiles))
        | dict(_by_period("series", case, series))
    )


def _add_shapes(case: Case, rows: list[list[Value]]) -> dict[SeriesKey, dict[int, Any]]:
    """Widens the table of transactions by their shapes, and returns those too long for that."""
    too_long, width, at = {}, len(rows[0]), rows[0].index(SHAPE)
    for name, request, row in zip(case.transaction_ids(), case.transactions, rows[1:], strict=True):
        if len(shape := request.profile_mw or ()) > _LONGEST_SHAPE_IN_ROW:
            periods = case.horizon.span(request.start, request.end)
            too_long[SeriesKey("transaction", None, name, SHAPE)] = dict(
                zip(periods, shape, strict=True)
            )
        else:
            row[at] = None
            row += shape
    longest = max(map(len, rows))
    rows[0] += [shape_column(number + 1).name for number in range(longest - width)]
    for row in rows:
        row += [None] * (longest - len(row))
    return too_long


def _cell(item: dict[str, Any], column: Column) -> Value:
    key, *inner = column.path
    if key not in item:
        return None
    value = item[str(key)]
    if inner and value is not None:
        value = None if key == "cost" and value["points"] else value[inner[0]]
    if value is None:
        # An empty cell means the default, so null is spelled out where that is something else.
        differs = not inner and (column.required or column.default is not None)
        return NO_LIMIT if differs else None
    if isinstance(value, list):
        return IN_PROFILES
    return (text_cell(value) or None) if isinstance(value, str) else value


def _by_period(
    name: str, case: Case, columns: dict[SeriesKey, dict[int, Any]]
) -> Iterator[tuple[str, list[list[Value]]]]:
    filled = [period for cells in columns.values() for period in (min(cells), max(cells))]
    periods = range(min(filled, default=0), max(filled, default=-1) + 1)
    clock: list[list[Value]] = [
        ["period", *periods],
        ["time", *(time_text(case.horizon.period_start(period)) for period in periods)],
    ]
    values = [
        [
            text_cell(column_heading(key)),
            *(NO_LIMIT if cells.get(p, 0) is None else cells.get(p) for p in periods),
        ]
        for key, cells in columns.items()
    ]
    for number, first in enumerate(range(0, len(values) or 1, _PROFILES_PER_SHEET), start=1):
        shown = clock + values[first : first + _PROFILES_PER_SHEET]
        title = name if number == 1 else f"{name}_{number}"
        yield title, [list(row) for row in zip(*shown, strict=True)]


def _series_help(kind: str) -> list[Value]:
    heading = f"{kind}:{'MARKET/' * (kind in GRID_TABLES)}ID.FIELD"
    return ["series", heading, "number", "its own value", f"The fields: {', '.join(FIELDS[kind])}."]


def help_table() -> list[list[Value]]:
    rows: list[list[Value]] = [["table", "column", "holds", "when empty", "meaning"]]
    for name, layout in LAYOUTS.items():
        for column in layout.columns.values():
            empty = "required" if column.required else column.default
            about = column.about.replace("null", f'"{NO_LIMIT}"').replace("Null", f'"{NO_LIMIT}"')
            holds = ", ".join(column.choices) or _KINDS[column.kind]
            if column.name == SHAPE:
                holds, about = (
                    f'"{IN_PROFILES}"',
                    "Says that a column of the table series holds the shape.",
                )
            rows.append([name, column.name, holds, empty, about or None])
        if name == "transactions":
            about = "In place of mw: one value for each period from start to end."
            rows.append([name, "mw_1, mw_2, ...", "number", None, about])
    return [
        *rows,
        ["profiles", "period", _KINDS["whole"], None, "Counted from 0. Give this, time or both."],
        ["profiles", "time", "time", None, "The start of the period."],
        ["profiles", "ID.COLUMN", "number", "required", "Such as factory.demand_mw."],
        ["series", "period, time", "as in profiles", None, "Only the periods that change."],
        *map(_series_help, FIELDS),
        [
            "series",
            "generator:MARKET/ID.cost_point_1_mw",
            "number",
            "its own value",
            "With cost_point_1_cost, cost_point_2_mw and so on: a piecewise cost.",
        ],
    ]
