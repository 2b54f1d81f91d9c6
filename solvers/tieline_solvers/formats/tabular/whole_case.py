"""A whole case from a workbook or a set of CSV files."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any
from zoneinfo import ZoneInfo

from ...errors import InvalidCase, suggest
from ...model import Case, Horizon
from ...model.listing import list_names
from ...model.parsing import parse, parse_case
from ..archive import is_csv
from ..limits import MAX_CELLS, refuse
from ..options import Imported, ReadingOptions
from . import profiles
from .case_periods import add_profiles, add_series, owners_in
from .csv_file import read_csv
from .headings import Owners
from .layout import CASE_PARTS, GRID_PARTS, LAYOUTS, ONLY_LISTED
from .records import Record, read_records
from .sheets import TOO_MANY_CELLS, Sheet
from .table import Findings, key_of
from .workbook import read_xlsx

_BY_PERIOD = ("profiles", "series")
_TABLES = {key_of(name): name for name in (*LAYOUTS, *_BY_PERIOD)}


def table_named(title: str) -> str | None:
    """Tables of values per period may go on in further ones, such as `series_2`."""
    key = key_of(title)
    return stem if (stem := key.rstrip("0123456789")) in _BY_PERIOD else _TABLES.get(key)


def read_workbook(content: bytes, filename: str, name: str, options: ReadingOptions) -> Imported:
    sheets = read_xlsx(content, filename)
    others = [title for title, sheet in sheets.items() if sheet.rows and not table_named(title)]
    tables = [(table, sheet) for title, sheet in sheets.items() if (table := table_named(title))]
    return _Assembly(tables, others, filename, options).case(name)


def read_csv_set(
    files: Mapping[str, bytes], filename: str, name: str, options: ReadingOptions
) -> Imported:
    tables, others, cells = [], [], 0
    for member, content in files.items():
        if not (is_csv(member) and (table := table_named(PurePath(member).stem))):
            others.append(member)
            continue
        known = profiles.knows if table in _BY_PERIOD else LAYOUTS[table].knows
        tables.append((table, sheet := read_csv(content, member, options.encoding, known)))
        if (cells := cells + sum(len(row) for _, row in sheet.rows)) > MAX_CELLS:
            refuse(filename, TOO_MANY_CELLS)
    return _Assembly(tables, others, filename, options).case(name)


def checked_case(document: dict[str, Any], found: Findings) -> Case:
    """The case, or an error whose problems stand at the cells that caused them."""
    found.stop_if_faulty()
    try:
        return parse_case(document)
    except InvalidCase as error:
        raise InvalidCase(map(found.placed, error.problems)) from None


class _Assembly:
    def __init__(
        self,
        tables: list[tuple[str, Sheet]],
        others: list[str],
        filename: str,
        options: ReadingOptions,
    ) -> None:
        self.options, self.found = options, Findings()
        self.tables = tables
        self.sheets: dict[str, Sheet] = {}
        for table, sheet in tables:
            if table not in _BY_PERIOD and self.sheets.setdefault(table, sheet) is not sheet:
                self.found.fault(sheet.place, f"{self.sheets[table].place} is the same table")
        if not self.sheets.keys() & {"buses", "markets"}:
            names = ", ".join(_TABLES.values())
            refuse(filename, f'has no table named "buses" or "markets"; the tables are {names}')
        others = [title for title in others if key_of(PurePath(title).stem) != "help"]
        absent = set(_TABLES.values()) - {table for table, _ in tables}
        for title in others:
            if hint := suggest(PurePath(title).stem, absent, cutoff=0.8):
                self.found.fault(title, f"is not a known table{hint}")
        if others:
            self.found.warnings.append(f"Left out, as not tables of a case: {list_names(others)}.")
        self.zone: ZoneInfo | None = None

    def _records(self, table: str) -> list[Record]:
        if table not in self.sheets:
            return []
        return read_records(self.sheets[table], LAYOUTS[table], self.options, self.found, self.zone)

    def case(self, name: str) -> Imported:
        found = self.found
        document: dict[str, Any] = {"name": name}
        for position, record in enumerate(self._records("case")):
            if position:
                found.fault(record.place(()), "this table takes one row")
            document |= record.document
            found.origins |= {(key,): _under(record, key) for key in record.document}
        try:
            horizon = parse(Horizon, document.get("horizon", {}))
        except InvalidCase as error:
            for problem in error.problems:
                found.fault(found.origins["horizon",](problem.path), problem.message)
            horizon = Horizon()
        self.zone = ZoneInfo(horizon.time_zone)
        found.currency = document.get("currency", Case.model_fields["currency"].default)
        document["grids"] = self._grids(document["name"])
        listed = document.pop("contingencies", None)
        if listed is not None and listed.lower() != ONLY_LISTED:
            found.fault(found.origins["contingencies",](()), f'must be empty or "{ONLY_LISTED}"')
        for part in CASE_PARTS:
            records = self._records(part)
            document[part] = [record.document for record in records]
            found.origins |= {(part, at): record.place for at, record in enumerate(records)}
        if not (listed or document["contingencies"]):
            del document["contingencies"]
        if "markets" not in self.sheets:
            document["markets"] = [{"id": grid, "grid": grid} for grid in document["grids"]]
        points = self._records("cost_points")
        spans = [record.document for record in self._records("series_spans")]
        found.stop_if_faulty()
        self._add_cost_points(document, points)
        owners = Owners(lambda kind: owners_in(document, kind))
        add_profiles(document, self._columns("profiles", horizon, owners), horizon, found)
        add_series(document, self._columns("series", horizon, owners), spans, horizon, found)
        return Imported(checked_case(document, found), found.warnings)

    def _grids(self, case_name: str) -> dict[str, Any]:
        grids: dict[str, Any] = {}
        for record in self._records("grids"):
            if (name := record.document.pop("id", None)) in grids:
                self.found.fault(record.place(("id",)), f'duplicate id "{name}"')
            grids[name] = record.document | {"buses": []}
            self.found.origins["grids", name] = record.place
        parts = {part: self._records(part) for part in GRID_PARTS}
        if not grids:
            named = (record.document.get("grid") for record in parts["buses"])
            grids = (
                {name: {} for name in named if name} or {case_name: {}} if parts["buses"] else {}
            )
        for part, records in parts.items():
            for record in records:
                if (name := self._grid_of(record, grids)) is not None:
                    items = grids[name].setdefault(part, [])
                    self.found.origins["grids", name, part, len(items)] = record.place
                    items.append(record.document)
        return grids

    def _grid_of(self, record: Record, grids: dict[str, Any]) -> str | None:
        name: str | None = record.document.pop("grid", None)
        if name is None and len(grids) == 1:
            return next(iter(grids))
        if name is None or name not in grids:
            fault = f'unknown grid "{name}"' if name else "must name one of the case's grids"
            self.found.fault(record.place(("grid",)), fault)
            return None
        return name

    def _add_cost_points(self, document: dict[str, Any], points: list[Record]) -> None:
        owners: dict[tuple[str | None, str], tuple[tuple[str | int, ...], dict[str, Any]]] = {
            (None, party["id"]): (("participants", at), party)
            for at, party in enumerate(document["participants"])
        }
        for name, grid in document["grids"].items():
            for at, unit in enumerate(grid.get("generators", ())):
                owners[name, unit["id"]] = (("grids", name, "generators", at), unit)
        for record in points:
            row = record.document
            if ("generator" in row) == ("participant" in row):
                self.found.fault(record.place(()), "must name either a generator or a participant")
                continue
            noun = "generator" if "generator" in row else "participant"
            grid = self._grid_of(record, document["grids"]) if noun == "generator" else None
            if (grid, row[noun]) not in owners:
                self.found.fault(record.place((noun,)), f'unknown {noun} "{row[noun]}"')
                continue
            path, owner = owners[grid, row[noun]]
            listed = owner.setdefault("cost", {}).setdefault("points", [])
            self.found.origins.setdefault((*path, "cost", "points"), record.place)
            self.found.origins[*path, "cost", "points", len(listed)] = record.place
            listed.append([row["mw"], row["cost"]])

    def _columns(self, table: str, horizon: Horizon, owners: Owners) -> list[profiles.Profile]:
        return [
            column
            for name, sheet in self.tables
            if name == table
            for column in profiles.read_profiles(sheet, horizon, owners, self.options, self.found)
        ]


def _under(record: Record, key: str) -> Any:
    return lambda path: record.place((key, *path))
