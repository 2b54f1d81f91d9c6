"""A workbook as sheets."""

import io
import re
import warnings
from bisect import bisect_left, bisect_right
from functools import lru_cache
from typing import Any

from ...errors import InvalidCase
from ..archive import opened
from ..limits import MAX_CELLS, MAX_DEPTH, MAX_ROWS, TOO_DEEP, refuse
from .sheets import BLANKS, TOO_MANY_CELLS, Sheet, Unreadable
from .units import SAVED_AS_SHARE, Unit, units_in

_ESCAPED = re.compile(r"_x(005F|00[01][0-9A-F]|FFF[EF])_")
_UNSAVED = Unreadable("holds a formula with no saved value; open and save the workbook")
_MERGED = Unreadable("is merged with the cell above; unmerge them and give each row its own value")
_SCALED = Unreadable("has a number format that shows thousands as another unit; use a plain one")
_RANGE = re.compile(r"([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})", re.ASCII)


def read_xlsx(content: bytes, filename: str) -> dict[str, Sheet]:
    """The sheets by title. A formula counts as the value that was saved with it."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        refuse(filename, "is an old .xls file or has a password; save it as a plain .xlsx")
    merged: dict[str, list[str]] = {}
    with opened(content, filename) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                merged[member.filename] = _check_xml(stream, f"{filename}, {member.filename[:100]}")
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets, formulas = _read_book(content, merged, set(), values=False)
            return _read_book(content, merged, formulas, values=True)[0] if formulas else sheets
    except (InvalidCase, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged part.
        refuse(filename, f"is not a readable workbook ({type(error).__name__}); save it again")


def _check_xml(stream: Any, place: str) -> list[str]:
    """Bounds what openpyxl will build in memory. Parts that are not XML are left to it.

    Returns the part's merged ranges, which openpyxl's streaming reader does not tell.
    """
    from xml.parsers import expat

    depth = elements = 0
    merged: list[str] = []

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        if name.endswith("mergeCell"):
            merged.append(attributes.get("ref", ""))
        depth, elements = depth + 1, elements + 1
        if depth > MAX_DEPTH:
            refuse(place, TOO_DEEP)
        if elements > 3 * MAX_CELLS:
            refuse(place, TOO_MANY_CELLS)

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse(place, "must not declare a document type")
    try:
        parser.ParseFile(stream)
    except InvalidCase:
        raise
    except (expat.ExpatError, LookupError, ValueError):
        return []
    return merged


_Spot = tuple[str, int, int]


def _read_book(
    content: bytes, merged: dict[str, list[str]], formulas: set[_Spot], *, values: bool
) -> tuple[dict[str, Sheet], set[_Spot]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    sheets, count = {}, 0
    for page in book.worksheets:
        sheets[page.title] = sheet = Sheet(f'sheet "{page.title}"', [])
        # Some programs record a wrong extent, which would cut the table short.
        page.reset_dimensions()
        for number, row in enumerate(page.iter_rows(), start=1):
            count += len(row) + 1
            if count > MAX_CELLS or number > MAX_ROWS:
                message = f"the workbook {TOO_MANY_CELLS}, or {MAX_ROWS:,} rows on a sheet"
                refuse(sheet.place, message)
            cells = [_value(cell) for cell in row]
            for position, cell in enumerate(row):
                if cell.data_type == "f":
                    formulas.add((page.title, number, position))
                elif cell.value is None and (page.title, number, position) in formulas:
                    # A formula that gave empty text is saved as a string, and counts as empty.
                    cells[position] = _UNSAVED if cell.data_type == "n" else ""
                elif type(cell.value) in (int, float) and (unit := _unit(cell.number_format)):
                    sheet.units.setdefault(position, {}).setdefault(unit, number)
                    if re.search(r"[0#],+(?![0#,])", cell.number_format):
                        cells[position] = _SCALED
            if any(cell != "" for cell in cells):
                sheet.rows.append((number, cells))
        _mark_merged(sheet, merged.get(page._worksheet_path, []))
    book.close()
    return sheets, formulas


def _mark_merged(sheet: Sheet, ranges: list[str]) -> None:
    """A value that spans rows is saved in the first alone, so the rest would take the default."""
    from openpyxl.utils import column_index_from_string

    numbers, count = [number for number, _ in sheet.rows], 0
    for found in filter(None, map(_RANGE.fullmatch, ranges)):
        column, top = column_index_from_string(found[1]) - 1, int(found[2])
        rows = sheet.rows[bisect_left(numbers, top) : bisect_right(numbers, int(found[3]))]
        if (count := count + len(rows) * (column + 1)) > MAX_CELLS:
            refuse(sheet.place, TOO_MANY_CELLS)
        if rows and rows[0][0] == top and rows[0][1][column : column + 1] not in ([], [""]):
            for _, cells in rows[1:]:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = _MERGED


@lru_cache(maxsize=256)
def _unit(number_format: str) -> Unit | None:
    """The unit that a format such as `0.0 "kW"` shows."""
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return SAVED_AS_SHARE
    text = re.sub(r"\[\$([^\]-]*)[^\]]*\]", r"\1", number_format)
    return next(iter(units_in(re.sub(r'["\\\d#]', "", text))), None)


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}")
    if isinstance(value, str):
        return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), value).strip(BLANKS)
    return "" if value is None else value
