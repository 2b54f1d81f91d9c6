"""CSV and xlsx in which a user's text stays text, and every number keeps all its digits."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from .limits import MAX_ROWS, refuse

Value = str | int | float | Decimal | bool | datetime | date | None
Rows = Iterable[Sequence[Value]]

_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r\n])")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_NOT_IN_TITLE = re.compile(r"[\\/*?:\[\]'\x00-\x1f]")
_LONGEST_TEXT, _LONGEST_TITLE = 32_767, 31


def unguarded(text: str) -> str:
    """A CSV cell without the apostrophe that `write_csv` put before it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(rows: Rows) -> bytes:
    """UTF-8 with the byte-order mark that Excel needs. The header is the first of the rows.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    out = io.StringIO()
    csv.writer(out).writerows(map(_csv_cell, row) for row in rows)
    return out.getvalue().encode("utf-8-sig")


def _csv_cell(value: Value) -> str:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date):
        return value.isoformat().replace("+00:00", "Z")
    return "" if value is None else str(value)


def write_xlsx(sheets: Mapping[str, Rows], *, text_columns: Iterable[str] = ()) -> bytes:
    """A workbook of sheets by title, each with its header as the first row.

    Times are written as ISO text, since a cell cannot hold a UTC offset. What is later typed
    under a header in `text_columns` stays text too.
    """
    from openpyxl import Workbook

    tables = {title: list(rows) for title, rows in sheets.items()}
    for title, rows in tables.items():
        if len(rows) > MAX_ROWS:
            refuse(f'sheet "{title}"', f"a sheet holds at most {MAX_ROWS:,} rows; use CSV")
    book, textual = Workbook(write_only=True), set(text_columns)
    for title, rows in tables.items():
        sheet = book.create_sheet(_NOT_IN_TITLE.sub("_", title)[:_LONGEST_TITLE])
        _fill(sheet, rows, textual)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill(sheet: Any, rows: list[Sequence[Value]], textual: set[str]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Value, *, heading: bool = False) -> Any:
        if value is None or (isinstance(value, int) and not heading):
            return value
        is_number = isinstance(value, float | Decimal) and math.isfinite(value)
        text = value if isinstance(value, str) else _csv_cell(value)
        # Left alone, openpyxl makes formulas of some text and rounds numbers to 16 digits.
        made = WriteOnlyCell(sheet, text if is_number else _xml_text(text))
        made.data_type = "n" if is_number else "s"
        if not is_number:
            made.number_format = "@"
        if heading:
            made.font = Font(bold=True)
        return made

    sheet.freeze_panes = "A2"
    for position, name in enumerate(rows[0] if rows else ()):
        column = sheet.column_dimensions[get_column_letter(position + 1)]
        texts = (_csv_cell(row[position]) for row in rows[:50] if position < len(row))
        column.width = min(max(map(len, texts)), 70) + 3
        if name in textual:
            column.number_format = "@"
    for number, row in enumerate(rows):
        sheet.append([cell(value, heading=not number) for value in row])


def _xml_text(text: str) -> str:
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)[:_LONGEST_TEXT]
