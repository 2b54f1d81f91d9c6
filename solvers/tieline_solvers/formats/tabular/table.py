"""A sheet with its header found, and the faults of its cells."""

import re
from collections.abc import Callable, Iterator
from datetime import tzinfo
from itertools import takewhile
from typing import Any
from zoneinfo import ZoneInfo

from ...errors import InvalidCase, Path, Problem
from ..limits import MAX_CELLS, MAX_PROBLEMS
from ..options import ReadingOptions
from .cells import Numbers
from .sheets import TOO_MANY_CELLS, Known, Row, Sheet, column_letter
from .times import Times
from .zones import zone_in_title

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


def key_of(name: str) -> str:
    """A name without its case, spaces and punctuation: "Demand (MW)" meets `demand_mw`."""
    return re.sub(r"[\W_]+", "", name.casefold())


class Findings:
    """The problems and warnings of one import, and where each part of the document came from."""

    def __init__(self, currency: str | None = None, time_zone: str | None = None) -> None:
        self.currency, self.time_zone = currency, time_zone
        """The case's currency, and the zone that the user gave for times with no offset."""
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self.origins: dict[Path, Callable[[Path], str]] = {}

    def fault(self, place: str, message: str) -> None:
        self.problems.append(Problem((), message, place))
        if len(self.problems) >= MAX_PROBLEMS:
            self.problems.append(Problem((), "there may be more problems", "further on"))
            self.stop_if_faulty()

    def stop_if_faulty(self) -> None:
        if self.problems:
            raise InvalidCase(self.problems) from None

    def placed(self, problem: Problem) -> Problem:
        """A problem of the document, moved to the cell that caused it."""
        for length in range(len(problem.path), -1, -1):
            if origin := self.origins.get(problem.path[:length]):
                return Problem(problem.path, problem.message, origin(problem.path[length:]))
        return problem


class Table:
    """`names` holds the header of each column in use, by position. Rows are of equal length."""

    def __init__(
        self, sheet: Sheet, known: Known, options: ReadingOptions, found: Findings
    ) -> None:
        self.sheet, self.options, self.found = sheet, options, found
        found.warnings += sheet.warnings
        start = sheet.header_position(known) if sheet.rows else 0
        self.header_row, header = sheet.rows[start] if sheet.rows else (1, [])
        self.header = {position: str(name) for position, name in enumerate(header) if name != ""}
        self.names = {
            position: name
            for position, name in self.header.items()
            if sheet.targets.get(position, known(name) or key_of(name) not in _REMARKS)
        }
        self.titles = [
            (number, " ".join(cell for cell in cells if isinstance(cell, str)))
            for number, cells in sheet.rows[:start]
        ]
        for number, cells in sheet.rows[:start]:
            if 2 * sum(cell != "" for cell in cells) > max(len(self.names), 2):
                found.warnings.append(f"{self.place(number)} is above the header and is left out.")
        self.rows = self._body([row for row in sheet.rows[start + 1 :] if row[1] != header], header)
        self.number_columns: list[int] = []
        self.time_columns: list[int] = []
        self.numbers = Numbers(
            options.decimal_mark,
            sheet.delimiter,
            lambda: self._cells(self.number_columns),
            lambda remark: found.warnings.append(f"In {sheet.place}, {remark}"),
        )
        self.times = Times(options.date_order, lambda: self._cells(self.time_columns))

    def meant(self, position: int) -> str:
        """A column's heading, or the one that the user gave it."""
        return self.sheet.targets.get(position) or self.names[position]

    def stated_zone(self, in_heading: tzinfo | None = None) -> tzinfo | None:
        """The zone that the user, a heading or else a title gives for times with no offset."""
        if self.found.time_zone:
            return ZoneInfo(self.found.time_zone)
        for number, title in () if in_heading else self.titles:
            if zone := zone_in_title(title):
                told = f"times with no UTC offset were read in {zone}"
                self.warn_once(f"As {self.place(number)} says, {told}.")
                return zone
        return in_heading

    def warn_once(self, warning: str) -> None:
        if warning not in self.found.warnings:
            self.found.warnings.append(warning)

    def _cells(self, columns: list[int]) -> Iterator[Any]:
        return (cells[position] for _, cells in self.rows for position in columns)

    def _body(self, rows: list[Row], header: list[Any]) -> list[Row]:
        nameless = [position for position, name in enumerate(header) if name == ""]
        # pandas and R write their row numbers in a first column with no name.
        if nameless[:1] == [0] and all(str(cells[0]).isdigit() for _, cells in rows):
            del nameless[0]
        width, short = max(self.names, default=-1) + 1, []
        for number, cells in rows:
            if len(cells) < width:
                short.append(number)
            within = takewhile(len(cells).__gt__, nameless)
            for position in (*within, *range(len(header), len(cells))):
                if cells[position] != "":
                    message = "holds a value, but the column has no header"
                    hint = "; is a comma in this row not quoted?" * (self.sheet.delimiter == ",")
                    self.found.fault(self.place(number, position), message + hint)
                    break
        if len(short) * width > MAX_CELLS:
            self.found.fault(self.sheet.place, TOO_MANY_CELLS)
            self.found.stop_if_faulty()
        if short and self.sheet.delimiter:
            self.found.warnings.append(
                f"{self.place(short[0])} has fewer cells than the header ({len(short)} such rows "
                "in all). The last columns were taken as empty."
            )
        for _, cells in rows:
            cells += [""] * (width - len(cells))
        return [row for row in rows if any(row[1][position] != "" for position in self.names)]

    def row_name(self, row: int) -> str:
        return self.sheet.origins.get(row) or f"row {row}"

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.sheet.place}, {self.row_name(row)}"
        if column is not None and row == self.header_row and self.sheet.origins:
            return f'{self.sheet.place}, column "{self.header[column][:100]}"'
        if column is None or row in self.sheet.origins:
            return place
        name = f" ({self.names[column][:60]})" if column in self.names else ""
        return f"{place}, column {column_letter(column)}{name}"

    def header_fault(self, column: int | None, message: str) -> None:
        self.found.fault(self.place(self.header_row, column), message)

    def warn_of_zone(self, zone: tzinfo) -> None:
        if self.times.assumed_zone:
            self.found.warnings.append(
                f"Times with no UTC offset in {self.sheet.place} were read in the case's "
                f"time zone, {zone}."
            )
