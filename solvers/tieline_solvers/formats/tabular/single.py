"""One table, such as of participants or series, for a case that exists."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, cast, get_args
from zoneinfo import ZoneInfo

from ...model import Case
from ...model.horizon import TimeZone
from ...model.parsing import parse
from ...model.series import CASE_TABLES, GRID_TABLES, SeriesKey
from ...model.timeline import elements_of, series_by_key
from ..limits import refuse
from ..options import ReadingOptions
from ..text import printable_problems
from . import profiles
from .case_periods import warn_of_gaps
from .choosing import Columns
from .generators import is_of_generators, merged_grids
from .headings import Owner, Owners
from .layout import IN_PROFILES, LAYOUTS, SHAPE
from .records import read_records
from .series import as_series, quantity_of, timelines, without
from .sheets import Sheet
from .source import read_sheet
from .table import Findings, key_of
from .time_columns import time_role
from .whole_case import checked_case, table_named

TableName = Literal[
    "participants", "profiles", "transactions", "series", "outages", "contingencies", "generators"
]
Documents = dict[str, list[dict[str, Any]]]


class TableOptions(ReadingOptions):
    """How to read a single table."""

    table: TableName | None = None
    """What the file holds; told from its header and its name when left out."""
    columns: Columns | None = None
    """Where the file's columns go, one to a line, such as `Netzlast=town.demand_mw`. On the left
    is a heading or its beginning. On the right is the heading to read in its place, such as
    `time` or `pv.capacity_kw`, or nothing to leave the column out."""
    time_zone: TimeZone | None = None
    """That of times with no UTC offset, such as Europe/Berlin; the one that the file names, or
    else the case's, when left out."""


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
    """Read a CSV file, a workbook or ENTSO-E's XML. The keywords are those of `TableOptions`."""
    chosen = parse(TableOptions, options)
    found = Findings(case.currency, chosen.time_zone)
    table, sheet = table_in(content, filename, chosen)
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
        owners = Owners(lambda kind: owners_of(case, kind))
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


def owners_of(case: Case, kind: str) -> Iterator[Owner]:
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


def table_in(content: bytes, filename: str, options: TableOptions) -> tuple[TableName, Sheet]:
    """What the file holds, and its rows."""
    title, sheet = sheet_in(content, filename, options)
    return options.table or _recognised(sheet, title), sheet


def sheet_in(content: bytes, filename: str, options: TableOptions) -> tuple[str, Sheet]:
    """With the name that may tell what it holds."""
    return read_sheet(content, filename, _known, options, options.table, options.columns or {})


def _recognised(sheet: Sheet, title: str) -> TableName:
    number, cells = sheet.rows[sheet.header_position(_known)]
    header = [sheet.targets.get(at, str(cell)) for at, cell in enumerate(cells)]
    keys, named = set(map(key_of, header)), table_named(title)
    place = f"{sheet.place}, row {number}"
    if keys & {"seller", "buyer"}:
        return "transactions"
    if "element" in keys:
        if keys & {"start", "end"}:
            return "outages"
        if named not in ("outages", "contingencies"):
            refuse(place, 'may hold "outages" or "contingencies"; choose with the table option')
        return cast(TableName, named)
    if any(map(time_role, header)):
        return "series" if named == "series" else "profiles"
    if named == "generators" or (is_of_generators(keys) and named != "participants"):
        return "generators"
    if keys & {"id", "market"}:
        return "participants"
    return refuse(
        place,
        "is not the header of participants, profiles or series, transactions, or outages: these "
        "need the columns id and market; time or period; seller, buyer and mw; kind and element. "
        'The column option gives a column another heading, such as "Zeitpunkt=time"',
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
