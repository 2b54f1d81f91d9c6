"""A sheet with its header found, and the faults of its cells."""

import re
from collections.abc import Callable, Iterator
from datetime import tzinfo
from itertools import takewhile
from typing import Any

from ...errors import InvalidCase, Path, Problem
from ..limits import MAX_CELLS, MAX_PROBLEMS
from ..options import ReadingOptions
from .cells import Numbers
from .sheets import TOO_MANY_CELLS, Known, Row, Sheet, column_letter
from .times import Times

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


def key_of(name: str) -> str:
    """A name without its case, spaces and punctuation: "Demand (MW)" meets `demand_mw`."""
    return re.sub(r"[\W_]+", "", name.casefold())


class Findings:
    """The problems and warnings of one import, and where each part of the document came from."""

    def __init__(self) -> None:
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
        self.sheet, self.found = sheet, found
        found.warnings += sheet.warnings
        start = sheet.header_position(known) if sheet.rows else 0
        self.header_row, header = sheet.rows[start] if sheet.rows else (1, [])
        self.names = {
            position: str(name)
            for position, name in enumerate(header)
            if name != "" and (known(str(name)) or key_of(str(name)) not in _REMARKS)
        }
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

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.sheet.place}, row {row}"
        if column is None:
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
