"""One table of participants, profiles or transactions, for a case that exists."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from ...model import Case
from ...model.parsing import parse
from ..limits import refuse
from ..options import ReadingOptions
from ..text import printable_problems
from . import profiles
from .csv_file import read_csv
from .layout import IN_PROFILES, LAYOUTS
from .records import read_records
from .sheets import Sheet
from .table import Findings, key_of
from .whole_case import checked_case
from .workbook import read_xlsx

TableName = Literal["participants", "profiles", "transactions"]
Documents = dict[str, list[dict[str, Any]]]


class TableOptions(ReadingOptions):
    """How to read a single table."""

    table: TableName | None = None
    """What the file holds; told from its header when left out."""


@dataclass(frozen=True)
class ImportedTable:
    table: TableName
    documents: Documents
    """Whole documents, under the name of the case's list that they belong in.

    A market, tie line or participant replaces the one with its id, or is new. Transactions are
    all new, in the order of their rows.
    """
    case: Case
    """The case with the documents merged in."""
    warnings: list[str]


@printable_problems()
def import_table(content: bytes, filename: str, case: Case, **options: Any) -> ImportedTable:
    """Read a CSV file, or a workbook of one sheet. The keywords are those of `TableOptions`."""
    chosen, found = parse(TableOptions, options), Findings()
    sheet = _sheet(content, filename, chosen)
    table = chosen.table or _recognised(sheet)
    merge = _Merge(case)
    if table == "profiles":
        ids = {part: list(merge.positions[part]) for part in profiles.OWNERS}
        for profile in profiles.read_profiles(sheet, case.horizon, ids, chosen, found):
            at = merge.update(profile.part, {"id": profile.id, profile.key: profile.values()})
            found.origins[profile.part, at, profile.key] = profile.place
    else:
        zone = ZoneInfo(case.horizon.time_zone)
        for record in read_records(sheet, LAYOUTS[table], chosen, found, zone):
            found.origins[table, merge.add(table, record.document)] = record.place
    found.stop_if_faulty()
    if not merge.changed:
        refuse(sheet.place, "has no rows below its header")
    merged = checked_case(merge.document, found)
    documents = {
        part: [getattr(merged, part)[at].model_dump(mode="json") for at in positions]
        for part, positions in merge.changed.items()
    }
    return ImportedTable(table, documents, merged, found.warnings)


def _known(name: str) -> bool:
    return profiles.knows(name) or any(
        LAYOUTS[t].knows(name) for t in ("participants", "transactions")
    )


def _sheet(content: bytes, filename: str, options: TableOptions) -> Sheet:
    if PurePath(filename).suffix.lower() == ".xlsx":
        sheets = {key_of(t): s for t, s in read_xlsx(content, filename).items() if s.rows}
        if len(sheets) != 1 and options.table not in sheets:
            refuse(filename, "needs just one filled sheet, or one named like the table option")
        return sheets.get(options.table or "") or next(iter(sheets.values()))
    return read_csv(content, filename, options.encoding, _known)


def _recognised(sheet: Sheet) -> TableName:
    number, header = sheet.rows[sheet.header_position(_known)]
    keys = {key_of(str(cell)) for cell in header}
    if keys & {"seller", "buyer"}:
        return "transactions"
    if keys & {"period", *profiles.TIME_KEYS}:
        return "profiles"
    if keys & {"id", "market"}:
        return "participants"
    return refuse(
        f"{sheet.place}, row {number}",
        f"is not the header of {', '.join(get_args(TableName))}: these need the columns id and "
        "market; time or period; and seller, buyer and mw",
    )


class _Merge:
    """The case as a document. Its grids stay objects, so that they are not checked again."""

    def __init__(self, case: Case) -> None:
        self.document: dict[str, Any] = {
            key: list(value) if isinstance(value, tuple) else value for key, value in case
        }
        self.positions = {
            part: {item.id: at for at, item in enumerate(getattr(case, part))}
            for part in profiles.OWNERS
        }
        self.changed: dict[str, dict[int, None]] = {}

    def add(self, part: str, given: dict[str, Any]) -> int:
        """A second row with one id is added as well, so that the case's rules report it."""
        at = self.positions.get(part, {}).get(given.get("id"))
        if at is not None and at not in self.changed.get(part, ()):
            return self.update(part, given)
        self.document[part].append(given)
        self.changed.setdefault(part, {})[at := len(self.document[part]) - 1] = None
        return at

    def update(self, part: str, given: dict[str, Any]) -> int:
        at: int = self.positions[part][given["id"]]
        if at not in self.changed.setdefault(part, {}):
            self.changed[part][at] = None
            self.document[part][at] = self.document[part][at].model_dump(mode="json")
        item = self.document[part][at]
        for key, value in given.items():
            if isinstance(value, dict) and item.get(key) and not item[key].get("points"):
                item[key] |= value
            elif not (value == IN_PROFILES and isinstance(item.get(key), list)):
                item[key] = value
        return at
