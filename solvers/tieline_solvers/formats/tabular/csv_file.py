"""A CSV file as a sheet."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from ...errors import InvalidCase, Problem
from ..limits import MAX_CELLS, refuse
from ..text import decode_saved
from ..writers import unguarded
from .sheets import (
    BLANKS,
    HEADER_WITHIN_ROWS,
    TOO_MANY_CELLS,
    Known,
    Row,
    Sheet,
    header_score,
)

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)


def read_csv(content: bytes, filename: str, encoding: str | None, known: Known) -> Sheet:
    """The delimiter is the one under which a row names the most `known` columns."""
    if content.startswith(b"PK\x03\x04"):
        refuse(filename, "is a workbook or an archive, not CSV text; mend the ending of its name")
    try:
        text, remark = decode_saved(content, encoding)
    except InvalidCase as error:
        raise InvalidCase(
            Problem((), p.message, f"{filename}, {p.place}") for p in error.problems
        ) from None
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        refuse(f"{filename}, line {line}", "holds a NUL character")
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], declared[1].replace('"', ",")
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(text[: 2**21], mark, known))
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        refuse(filename, TOO_MANY_CELLS)
    rows = list(_csv_rows(text, delimiter, filename))
    if not rows:
        refuse(filename, "is empty")
    return Sheet(filename, rows, delimiter, [f"{filename} {remark}"] if remark else [])


def _fit(text: str, delimiter: str, known: Known) -> tuple[int, int]:
    best = (0, 0)
    try:
        for _, cells in islice(_csv_rows(text, delimiter, ""), HEADER_WITHIN_ROWS):
            best = max(best, (header_score(cells, known), len(cells)))
    except InvalidCase:
        pass
    return best


def _csv_rows(text: str, delimiter: str, filename: str) -> Iterator[Row]:
    # The last line shows whether a quotation mark was left open and swallowed what follows.
    lines = io.StringIO(text + "\n\x00")
    number, cells = 0, ["\x00"]
    try:
        for number, cells in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), start=1
        ):
            trimmed = [cell.strip(BLANKS) for cell in cells]
            if any(trimmed) and not cells[-1].endswith("\x00"):
                yield number, [unguarded(c) if c[:1] == "'" else c for c in trimmed]
    except csv.Error:
        refuse(f"{filename}, row {number + 1}", "a cell is too long; is a quotation mark open?")
    if cells != ["\x00"]:
        refuse(f"{filename}, row {number}", "a quotation mark is never closed")
