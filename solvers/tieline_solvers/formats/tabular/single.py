"""One table, such as of participants or series, for a case that exists."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Literal, cast, get_args
from zoneinfo import ZoneInfo

from ...model import Case
from ...model.parsing import parse
from ...model.series import CASE_TABLES, GRID_TABLES, SeriesKey
from ...model.timeline import elements_of, series_by_key
from ..limits import refuse
from ..options import ReadingOptions
from ..text import printable_problems
from . import profiles
from .case_periods import warn_of_gaps
from .csv_file import read_csv
from .generators import is_of_generators, merged_grids
from .headings import Owner, Owners
from .layout import IN_PROFILES, LAYOUTS, SHAPE
from .records import read_records
from .series import as_series, quantity_of, timelines, without
from .sheets import Sheet
from .table import Findings, key_of
from .whole_case import checked_case, table_named
from .workbook import read_xlsx

TableName = Literal[
    "participants", "profiles", "transactions", "series", "outages", "contingencies", "generators"
]
Documents = dict[str, list[dict[str, Any]]]


class TableOptions(ReadingOptions):
    """How to read a single table."""

    table: TableName | None = None
    """What the file holds; told from its header and its name when left out."""


@dataclass(frozen=True)
class ImportedTable:
    table: TableName
    documents: Documents
    """Whole documents, under the name of the case's list that they belong in.

    A market, tie line, participant or outage replaces the one with its id, or is new.
    Transactions are all new, in the order of their rows, and contingencies add to the case's.
    Series replace the values of the periods that they cover. A generator names its `grid`.
    """
    case: Case
    """The case with the documents merged in."""
    warnings: list[str]


@printable_problems()
def import_table(content: bytes, filename: str, case: Case, **options: Any) -> ImportedTable:
    """Read a CSV file, or a workbook of one sheet. The keywords are those of `TableOptions`."""
    chosen, found = parse(TableOptions, options), Findings()
    title, sheet = _sheet(content, filename, chosen)
    table = chosen.table or _recognised(sheet, title)
    merge = _Merge(case)
    if table == "generators":
        grids, changed = merged_grids(sheet, case, chosen, found)
        merged = checked_case(merge.document | {"grids": grids}, found)
        units = [
            {"grid": grid} | merged.grids[grid].generators[at].model_dump(mode="json")
            for grid, at in changed
        ]
        return ImportedTable(table, {table: units}, merged, found.warnings)
    if table in ("profiles", "series"):
        owners = Owners(lambda kind: _owners_in(case, kind))
        columns = profiles.read_profiles(sheet, case.horizon, owners, chosen, found)
        if chosen.table == "profiles":
            profiles.check_as_lists(columns, case.horizon, found)
        elif table == "profiles":
            _check_unbroken(columns, case, found)
        else:
            warn_of_gaps(columns, case.horizon, found)
        _merge_columns(merge, columns, case, found, as_lists=table == "profiles")
        table = "series" if "series" in merge.changed else table
    else:
        zone = ZoneInfo(case.horizon.time_zone)
        for record in read_records(sheet, LAYOUTS[table], chosen, found, zone):
            if record.document.get(SHAPE) == IN_PROFILES:
                found.fault(
                    record.place((SHAPE,)), "needs its values in the columns mw_1, mw_2, ..."
                )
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


def _owners_in(case: Case, kind: str) -> Iterator[Owner]:
    if kind in CASE_TABLES:
        yield from ((None, name) for name in elements_of(case, kind))
    for market in case.markets if kind in GRID_TABLES else ():
        yield from ((market.id, name) for name in elements_of(case, kind, market.id))


def _check_unbroken(columns: list[profiles.Profile], case: Case, found: Findings) -> None:
    """Unless the table is said to hold series, a gap is more likely a slip than meant."""
    horizon, partial = case.horizon, []
    # A generator's cost may take other columns from one row to the next.
    filled: dict[SeriesKey, dict[int, float | None]] = defaultdict(dict)
    for column in columns:
        filled[quantity_of(column.key)] |= column.by_period
    for column in {quantity_of(column.key): column for column in reversed(columns)}.values():
        column = replace(column, by_period=filled[quantity_of(column.key)])
        periods = range(min(column.rows), max(column.rows) + 1)
        column.report_gap(periods, horizon, 'if gaps are meant, give the table option "series"')
        if len(periods) < horizon.periods:
            partial.append((quantity_of(column.key), periods))
    found.stop_if_faulty()
    if partial:
        (key, periods), more = partial[-1], len(partial) - 1
        found.warnings.append(
            f"The {key} is given only from {horizon.period_text(periods.start)} to "
            f"{horizon.period_text(periods.stop)}"
            + f", and {more:,} more for part of the horizon too" * bool(more)
            + ". Such values become series, and the other periods keep theirs."
        )


def _merge_columns(
    merge: "_Merge", columns: list[profiles.Profile], case: Case, found: Findings, *, as_lists: bool
) -> None:
    rest = []
    for column in columns:
        kind, _, name, field = key = column.key
        # A series that is already there would hide a new profile.
        if as_lists and column.fits_a_list(case.horizon) and key not in series_by_key(case):
            at = merge.update(CASE_TABLES[kind], {"id": name, field: column.values()})
            found.origins[CASE_TABLES[kind], at, field] = column.place
        else:
            rest.append(column)
    lines = timelines(rest, found)
    merge.document["series"] = without(case.series, lines, case.horizon)
    for series, place in as_series(lines, case.horizon):
        found.origins["series", merge.add("series", series)] = place


def _known(name: str) -> bool:
    layouts = (LAYOUTS[table] for table in get_args(TableName) if table in LAYOUTS)
    return profiles.knows(name) or any(layout.knows(name) for layout in layouts)


def _sheet(content: bytes, filename: str, options: TableOptions) -> tuple[str, Sheet]:
    """With the name that may tell what it holds."""
    path = PurePath(filename)
    if path.suffix.lower() != ".xlsx":
        return path.stem, read_csv(content, filename, options.encoding, _known)
    sheets = {key_of(t): s for t, s in read_xlsx(content, filename).items() if s.rows}
    if len(sheets) != 1 and options.table not in sheets:
        refuse(filename, "needs just one filled sheet, or one named like the table option")
    title = options.table if options.table in sheets else next(iter(sheets))
    return title if table_named(title) else path.stem, sheets[title]


def _recognised(sheet: Sheet, title: str) -> TableName:
    number, header = sheet.rows[sheet.header_position(_known)]
    keys, named = {key_of(str(cell)) for cell in header}, table_named(title)
    place = f"{sheet.place}, row {number}"
    if keys & {"seller", "buyer"}:
        return "transactions"
    if "element" in keys:
        if keys & {"start", "end"}:
            return "outages"
        if named not in ("outages", "contingencies"):
            refuse(place, 'may hold "outages" or "contingencies"; choose with the table option')
        return cast(TableName, named)
    if keys & {"period", *profiles.TIME_KEYS}:
        return "series" if named == "series" else "profiles"
    if named == "generators" or (is_of_generators(keys) and named != "participants"):
        return "generators"
    if keys & {"id", "market"}:
        return "participants"
    return refuse(
        place,
        "is not the header of participants, profiles or series, transactions, or outages: these "
        "need the columns id and market; time or period; seller, buyer and mw; kind and element",
    )


class _Merge:
    """The case as a document. Its grids stay objects, so that they are not checked again."""

    def __init__(self, case: Case) -> None:
        self.document: dict[str, Any] = {
            key: list(value) if isinstance(value, tuple) else value for key, value in case
        }
        self.positions = {
            part: {item.id: at for at, item in enumerate(getattr(case, part)) if item.id}
            for part in (*CASE_TABLES.values(), "outages")
        }
        self.changed: dict[str, dict[int, None]] = {}

    def add(self, part: str, given: dict[str, Any]) -> int:
        """A second row with one id is added as well, so that the case's rules report it."""
        at = self.positions.get(part, {}).get(given.get("id"))
        if at is not None and at not in self.changed.get(part, ()):
            return self.update(part, given)
        if self.document[part] is None:
            self.document[part] = []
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
