"""The one sheet in a file that is added to a case."""

from collections.abc import Mapping
from pathlib import PurePath

from ...model.listing import list_names
from ..limits import refuse
from ..options import ReadingOptions
from .choosing import knowing, with_targets
from .csv_file import read_csv
from .downloads import as_rows
from .entsoe import is_xml, read_entsoe
from .sheets import Known, Sheet, header_score
from .table import key_of
from .whole_case import table_named
from .workbook import read_xlsx


def read_sheet(
    content: bytes,
    filename: str,
    known: Known,
    options: ReadingOptions,
    table: str | None,
    columns: Mapping[str, str],
) -> tuple[str, Sheet]:
    """With the name that may tell what it holds: the sheet's, or else the file's."""
    path, known = PurePath(filename), knowing(known, columns)
    title = path.stem
    if path.suffix.lower() == ".xlsx":
        own, sheet = _one_of(read_xlsx(content, filename), filename, known, table)
        title = own if table_named(own) else title
    elif path.suffix.lower() == ".xml" or is_xml(content):
        sheet = read_entsoe(content, filename)
    else:
        sheet = read_csv(content, filename, options.encoding, known)
    return title, with_targets(as_rows(sheet, known), known, columns)


def _one_of(
    sheets: dict[str, Sheet], filename: str, known: Known, table: str | None
) -> tuple[str, Sheet]:
    filled = {title: sheet for title, sheet in sheets.items() if sheet.rows}
    if not filled:
        refuse(filename, "is empty")
    named = [title for title in filled if key_of(title) == table]
    scores = {title: _score(sheet, known) for title, sheet in filled.items()}
    # One known word may be chance, such as "Date" on a cover sheet.
    least = min(max(scores.values()), 2)
    fitting = named or [title for title, score in scores.items() if score >= least]
    if fitting[1:]:
        refuse(
            filename,
            f"has several sheets that may hold the table, {list_names(fitting)}; keep one, or "
            "name one as the table option does",
        )
    sheet = filled.pop(fitting[0])
    if filled and not named:
        others = list_names(list(filled))
        sheet.warnings.append(f"Only {sheet.place} of {filename} was read, and not {others}.")
    return fitting[0], sheet


def _score(sheet: Sheet, known: Known) -> int:
    return header_score(sheet.rows[sheet.header_position(known)][1], known)
