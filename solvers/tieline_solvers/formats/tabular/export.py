"""A case as the tables that `whole_case` reads."""

from collections.abc import Iterator
from typing import Any

from ...model import Case
from ...model.horizon import time_text
from ..archive import pack
from ..writers import Value, write_csv, write_xlsx
from .cells import text_cell
from .layout import CASE_PARTS, GRID_PARTS, IN_PROFILES, LAYOUTS, NO_LIMIT, Column
from .profiles import OWNERS, column_heading, profile_keys

Tables = dict[str, list[list[Value]]]

# A sheet has 16,384 columns, and two tell the time.
_PROFILES_PER_SHEET = 16_000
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
    document = case.model_dump(mode="json")
    grids = document["grids"]
    items = {"case": [document], "grids": [grid | {"id": name} for name, grid in grids.items()]}
    for part in GRID_PARTS:
        items[part] = [item | {"grid": name} for name in grids for item in grids[name][part]]
    items |= {part: document[part] for part in CASE_PARTS}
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
    return tables | dict(_profile_tables(case, document))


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


def _profile_tables(
    case: Case, document: dict[str, Any]
) -> Iterator[tuple[str, list[list[Value]]]]:
    profiles = [
        [text_cell(column_heading(part, item["id"], key)), *item[key]]
        for part in OWNERS
        for item in document[part]
        for key in profile_keys(part).values()
        if isinstance(item.get(key), list)
    ]
    periods = range(case.horizon.periods if profiles else 0)
    clock = [
        ["period", *periods],
        ["time", *(time_text(case.horizon.period_start(period)) for period in periods)],
    ]
    for number, first in enumerate(range(0, len(profiles) or 1, _PROFILES_PER_SHEET), start=1):
        columns = clock + profiles[first : first + _PROFILES_PER_SHEET]
        name = "profiles" if number == 1 else f"profiles_{number}"
        yield name, [list(row) for row in zip(*columns, strict=True)]


def help_table() -> list[list[Value]]:
    rows: list[list[Value]] = [["table", "column", "holds", "when empty", "meaning"]]
    for name, layout in LAYOUTS.items():
        for column in layout.columns.values():
            empty = "required" if column.required else column.default
            about = column.about.replace("null", f'"{NO_LIMIT}"').replace("Null", f'"{NO_LIMIT}"')
            rows.append([name, column.name, _KINDS[column.kind], empty, about or None])
    return [
        *rows,
        ["profiles", "period", _KINDS["whole"], None, "Counted from 0. Give this, time or both."],
        ["profiles", "time", "time", None, "The start of the period."],
        ["profiles", "ID.COLUMN", "number", "required", "Such as factory.demand_mw."],
    ]
