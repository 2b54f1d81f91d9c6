"""The rows of one table as documents."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from ...errors import InvalidCase, Path, suggest
from ...model import Horizon
from ...model.horizon import time_text
from ...model.parsing import parse
from ..options import ReadingOptions
from .cells import read_flag, read_text
from .column_units import column_unit
from .layout import IN_PROFILES, NO_LIMIT, NO_LIMIT_WORDS, SHAPE, Column, Layout
from .sheets import Sheet
from .table import Findings, Table, key_of
from .times import is_day
from .units import Unit, in_any_unit


@dataclass
class Record:
    """A document that holds the filled cells of a row."""

    document: dict[str, Any]
    place: Callable[[Path], str]
    """Names the cell behind a path in the document."""


class _Reader:
    def __init__(self, sheet: Sheet, layout: Layout, options: ReadingOptions, found: Findings):
        self.layout, self.found = layout, found
        self.table = table = Table(sheet, layout.knows, options, found)
        self.columns: dict[int, Column] = {}
        self.units: dict[int, Unit | None] = {}
        meant = {at: in_any_unit(table.meant(at), layout.column) for at in table.names}
        names = [column.name for column in layout.columns.values()]
        if table.names and not any(meant.values()):
            table.header_fault(None, f"no header was found; the columns are {', '.join(names)}")
            found.stop_if_faulty()
        taken: set[Column] = set()
        for position, column in meant.items():
            if column is None:
                hint = suggest(table.meant(position), names)
                hint = hint or f"; the columns are {', '.join(names)}, and note"
                table.header_fault(position, f"unknown column{hint}")
            elif column in taken:
                table.header_fault(position, "this column is given twice")
            else:
                self.columns[position] = column
                taken.add(column)
                if column.kind in ("number", "whole", "profile"):
                    table.number_columns.append(position)
                    self.units[position] = column_unit(table, position, column.name)
                elif column.kind == "time":
                    table.time_columns.append(position)
        for column in layout.columns.values():
            if column.required and table.rows and column not in self.columns.values():
                table.header_fault(None, f'the column "{column.name}" is missing')

    def record(self, number: int, cells: list[Any], zone: tzinfo) -> Record:
        document: dict[str, Any] = {}
        shape: dict[int, float] = {}
        faults = len(self.found.problems)
        for position, column in self.columns.items():
            if (cell := cells[position]) == "":
                if column.required:
                    hint = f'; write "{NO_LIMIT}" for no limit' * column.nullable
                    self.found.fault(self.table.place(number, position), f"is empty{hint}")
                continue
            try:
                value = self._value(cell, column, zone)
            except ValueError as error:
                self.found.fault(self.table.place(number, position), str(error))
                continue
            if isinstance(value, float) and (unit := self.units.get(position)):
                value = unit.scaled(value)
            match column.path:
                case (str(key),):
                    document[key] = value
                case (str(key), int(period)) if key == SHAPE:
                    shape[period] = value
                case (str(key), int(axis)):
                    document.setdefault(key, [None, None])[axis] = value
                case (str(key), inner):
                    document.setdefault(key, {})[inner] = value
        if self.layout.name == "transactions" and len(self.found.problems) == faults:
            self._add_shape(number, document, shape)
        return Record(document, lambda path: self._place(number, path))

    def _add_shape(self, number: int, request: dict[str, Any], shape: dict[int, float]) -> None:
        if request.get(SHAPE, IN_PROFILES) != IN_PROFILES:
            message = f'must be empty or "{IN_PROFILES}"; values go in the columns mw_1, mw_2, ...'
            self.found.fault(self._place(number, (SHAPE,)), message)
        elif (gap := next((p for p in range(len(shape)) if p not in shape), None)) is not None:
            message = f"mw_{gap + 1} is missing; write 0 for a period with no delivery"
            self.found.fault(self._place(number, (SHAPE, gap)), message)
        elif shape:
            request[SHAPE] = [shape[period] for period in sorted(shape)]

    def _value(self, cell: Any, column: Column, zone: tzinfo) -> Any:
        match column.kind:
            case "text":
                text = read_text(cell)
                return next((word for word in column.choices if key_of(word) == key_of(text)), text)
            case "flag":
                return read_flag(cell)
            case "whole":
                return self.table.numbers.whole(cell)
            case "time":
                return time_text(self.table.times.read(cell, zone))
        if isinstance(cell, str) and not cell[-1].isdigit():
            word = cell.lower()
            wrong_side = word.endswith("inf") and (word == "-inf") != ("min" in column.name)
            if column.nullable and word in (*NO_LIMIT_WORDS, "-inf") and not wrong_side:
                if column.name == "emergency_limit_mw":
                    raise ValueError("cannot be lifted; leave it empty for the normal limit")
                return None
            if (column.kind == "profile" and word == IN_PROFILES) or word == column.default:
                return word
        return self.table.numbers.read(cell)

    def _place(self, number: int, path: Path) -> str:
        for position, column in sorted(self.columns.items(), key=lambda pair: -len(pair[1].path)):
            if path[: len(column.path)] == column.path:
                return self.table.place(number, position)
        absent = next((c.name for c in self.layout.columns.values() if c.path == path), None)
        return self.table.place(number) + (f", column {absent}" if absent else "")

    def warn_of_last_days(self) -> None:
        """Traders name the last day of delivery, where a case names the moment that it stops."""
        for position in (at for at, column in self.columns.items() if column.name == "end"):
            rows = [row for row in self.table.rows if row[1][position] != ""]
            times = (cells[at] for _, cells in rows for at in self.table.time_columns)
            if rows and all(cell == "" or is_day(cell) for cell in times):
                self.found.warnings.append(
                    f"{self.table.place(rows[0][0], position)} is a date alone, which means the "
                    "start of that day: the day itself is not included. To include it, write the "
                    "next day, or 24:00 after the date."
                )

    def own_zone(self) -> tzinfo:
        """The zone that the `case` table names for its own start."""
        for position, column in self.columns.items():
            if column.name == "time_zone" and self.table.rows:
                try:
                    named = {"time_zone": self.table.rows[0][1][position]}
                    return ZoneInfo(parse(Horizon, named).time_zone)
                except InvalidCase:
                    break
        return UTC


def read_records(
    sheet: Sheet, layout: Layout, options: ReadingOptions, found: Findings, zone: tzinfo | None
) -> list[Record]:
    """Times with no offset are in `zone`; with None, in the zone that the table itself names."""
    reader = _Reader(sheet, layout, options, found)
    stated = reader.table.stated_zone() if reader.table.time_columns else None
    zone = stated or zone or reader.own_zone()
    records = [reader.record(number, cells, zone) for number, cells in reader.table.rows]
    if not stated:
        reader.table.warn_of_zone(zone)
    reader.warn_of_last_days()
    return records
