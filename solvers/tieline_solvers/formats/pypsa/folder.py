"""The files of a PyPSA export: components, their series, and the snapshots."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from ...model.fields import Floats
from ...model.horizon import time_text
from ..archive import is_csv
from ..grid_file import Element, GridDraft, Item
from ..limits import MAX_CELLS, refuse
from ..options import ImportOptions
from ..tabular.csv_file import read_csv
from ..tabular.sheets import Known
from ..tabular.table import Findings, Table
from ..tabular.times import Times

BASE_MVA = 100.0
# Weightings are written in hours, with few digits.
_TOLERANCE_MINUTES = 1e-3
_INDEX = "(index)"
_WORDS = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}
_TEXT_COLUMNS = ("name", "bus", "bus0", "bus1", "type", "carrier", "pypsa_version", "snapshot")
_HEADINGS = (*_TEXT_COLUMNS, "objective", "weightings", "v_nom", "x", "p_nom", "s_nom", "p_set")
# Results, and inputs that change no dispatch.
_IGNORED_FILES = ("sub_networks", "carriers", "shapes", "line_types", "transformer_types")
_IGNORED_SERIES = (
    *("p", "q", "p0", "p1", "q0", "q1", "v_ang", "v_mag_pu", "marginal_price", "status"),
    *("start_up", "shut_down", "loss", "q_set", "v_mag_pu_set", "p_store"),
)


def _heading(name: str) -> str:
    return "_".join(name.lower().replace("-", " ").split())


class Row(Element):
    def __init__(self, table: Table, number: int, cells: list[Any], columns: dict[str, int]):
        values = {key: cells[position] for key, position in columns.items()}
        super().__init__(values.get("name", ""), values, table.place(number))
        self._table, self._number, self._columns = table, number, columns
        self.series: dict[str, tuple[Floats, str]] = {}
        """By attribute: the values in the chosen snapshots, and where they stand."""
        self.before: dict[str, float] = {}
        """The series' values in the snapshot before those, if there is one."""

    def over_time(self, key: str, default: float) -> Floats:
        """A value for each snapshot, or one for all. A default of NaN allows empty cells."""
        values, place = self.series.get(key, (np.array([math.nan]), ""))
        if (is_empty := np.isnan(values)).all():
            return np.array([self.number(key, default)])
        if is_empty.any() and not math.isnan(default):
            refuse(place, f"needs a number in every snapshot, but has none in {is_empty.argmax()}")
        return values

    def steady(self, key: str, default: float) -> float:
        if ((values := self.over_time(key, default)) != values[0]).any():
            refuse(
                self.series[key][1],
                f"a {key} that changes over time cannot be modelled; convert one snapshot at a "
                "time with the snapshot option",
            )
        return float(values[0])

    def place_of(self, key: str) -> str:
        if key not in self._columns:
            return super().place_of(key)
        return self._table.place(self._number, self._columns[key])

    def _as_number(self, value: Any) -> float:
        return value if isinstance(value, float) else _number(self._table, value)


def _number(table: Table, cell: str) -> float:
    return _WORDS[cell.lower()] if cell.lower() in _WORDS else table.numbers.read(cell)


class Folder:
    def __init__(self, files: Mapping[str, bytes], options: ImportOptions) -> None:
        self._files = {name.lower()[:-4]: (name, files[name]) for name in files if is_csv(name)}
        self._options, self._cells = options, 0
        self._unread = set(self._files)
        self._times = Times(options.date_order, list)
        self.found, self.draft = Findings(), GridDraft(BASE_MVA)
        self.settings = next(iter(self.rows("network")), Element("", {}, "network.csv"))
        self.is_solved = any(map(self.settings.has, ("_objective", "objective")))
        # Before version 1, p_set served the power flow alone and was 0 by default.
        self.obeys_set_points = not self.settings.text("pypsa_version", "1").startswith("0.")
        snapshots = self.rows("snapshots")
        if "scenarios" in self._files or any(row.has("period") for row in snapshots):
            refuse("snapshots.csv", "investment periods and scenarios cannot be modelled")
        self._labels = [row.text("snapshot", row.id) for row in snapshots] or ["now"]
        self.chosen = range(len(self._labels))
        if (only := options.snapshot) is not None:
            if only not in self.chosen:
                refuse("snapshot", f"the snapshots run from 0 to {self.chosen[-1]}")
            self.chosen = range(only, only + 1)
        self.horizon = self._horizon(snapshots[self.chosen.start : self.chosen.stop])

    def _table(self, stem: str, known: Known) -> Table | None:
        if stem not in self._files:
            return None
        self._unread.discard(stem)
        name, content = self._files[stem]
        sheet = read_csv(content, name, self._options.encoding, known)
        self._cells += sum(len(cells) for _, cells in sheet.rows)
        if self._cells > MAX_CELLS:
            refuse(name, f"brings the network above the limit of {MAX_CELLS:,} cells")
        # pandas leaves the index's header empty when the index has no name.
        header = sheet.rows[sheet.header_position(known)][1]
        pairs = enumerate(zip(header, sheet.rows[-1][1], strict=False))
        at = next((at for at, (heading, cell) in pairs if cell and not heading), None)
        if at is not None and (at == 0 or "name" not in map(_heading, header)):
            header[at] = _INDEX
        table = Table(sheet, known, self._options, self.found)
        self.found.stop_if_faulty()
        return table

    def rows(self, stem: str) -> list[Row]:
        table = self._table(stem, lambda name: _heading(name) in _HEADINGS)
        if table is None:
            return []
        columns: dict[str, int] = {}
        for position, name in table.names.items():
            if columns.setdefault(_heading(name), position) != position:
                refuse(table.place(table.header_row, position), "this column is given twice")
        columns.setdefault("name", columns.get(_INDEX, min(table.names, default=0)))
        table.number_columns = [at for key, at in columns.items() if key not in _TEXT_COLUMNS]
        if stem == "snapshots":
            table.time_columns = [columns.get("snapshot", columns["name"])]
            self._times = table.times
        return [Row(table, number, cells, columns) for number, cells in table.rows]

    def _add_series(self, stem: str, key: str, rows: list[Row]) -> None:
        by_id = {row.id: row for row in rows}
        names = {_heading(row.id): row.id for row in rows} | {row.id: row.id for row in rows}
        table = self._table(f"{stem}-{key}", lambda name: _heading(name) in names)
        if table is None:
            return
        columns = {name.lower(): position for position, name in table.names.items()}
        index = columns.get(_INDEX, columns.get("snapshot", min(table.names, default=0)))
        table.number_columns = [position for position in table.names if position != index]
        if len(table.rows) != len(self._labels):
            message = f"has {len(table.rows)} rows for {len(self._labels)} snapshots"
            refuse(table.sheet.place, message)
        for position, (number, cells) in enumerate(table.rows):
            if not self._is_snapshot(cells[index], position):
                refuse(table.place(number, index), f"must be snapshot {position}, in order")
        first = max(self.chosen.start - 1, 0)
        for position in table.number_columns:
            heading = table.names[position]
            name = names.get(heading) or names.get(_heading(heading))
            if name is None or key in by_id[name].series:
                message = f"must name a further row of {stem}.csv"
                refuse(table.place(table.header_row, position), message)
            values = []
            for number, cells in table.rows[first : self.chosen.stop]:
                try:
                    values.append(_number(table, cells[position] or "nan"))
                except ValueError as error:
                    refuse(table.place(number, position), str(error))
            if self.chosen.start:
                by_id[name].before[key] = values.pop(0)
            by_id[name].series[key] = np.array(values), f"{table.sheet.place}, column {heading}"

    def _is_snapshot(self, cell: str, position: int) -> bool:
        """By its number, its label, or its time in any spelling."""
        if cell in (str(position), f"{position}.0", label := self._labels[position]):
            return True
        try:
            return cell != "" and self._times.read(cell, UTC) == self._times.read(label, UTC)
        except ValueError:
            return False

    def rows_over_time(self, stem: str, *keys: str) -> list[Row]:
        """Components with their series for these attributes."""
        rows = self.rows(stem)
        for key in keys:
            self._add_series(stem, key, rows)
        return rows

    def _horizon(self, snapshots: list[Row]) -> Item:
        horizon: Item = {"periods": len(self.chosen)}
        times: list[datetime] = []
        for row in snapshots:
            key = "snapshot" if row.has("snapshot") else "name"
            if sum(map(row.text(key).count, "-/.: ")) >= 2 and any(map(str.isdigit, row.text(key))):
                try:
                    times.append(self._times.read(row.text(key), UTC))
                except ValueError as error:
                    refuse(row.place_of(key), str(error))
        steps = {(b - a).total_seconds() / 60 for a, b in pairwise(times)}
        weights = {60 * row.number("objective", row.number("weightings", 1)) for row in snapshots}
        usable = (
            round(minutes)
            for choice in (weights, steps)
            for minutes in (choice if len(choice) == 1 else ())
            if 1 <= minutes <= 1440 and abs(minutes - round(minutes)) < _TOLERANCE_MINUTES
        )
        horizon["period_minutes"] = length = next(usable, 60)
        if times:
            horizon["start"] = time_text(times[0])
        elif any(label not in ("now", str(at)) for at, label in enumerate(self._labels)):
            self.draft.warnings.append("The snapshots are not times, so the horizon has no start.")
        if any(not abs(minutes - length) < _TOLERANCE_MINUTES for minutes in weights):
            self.draft.warnings.append(
                f"Each snapshot became a period of {length} minutes. Their weightings differ from "
                "that and are left out, so total costs differ from PyPSA's."
            )
        if steps - {length}:
            self.draft.warnings.append(
                f"The snapshots became periods of {length} minutes that follow each other with no "
                "gap, so their times differ from the file's."
            )
        return horizon

    def report_unread(self) -> None:
        for stem in sorted(self._unread):
            component, _, key = stem.partition("-")
            is_result = key in _IGNORED_SERIES or key.startswith("mu_")
            if not (is_result or stem in _IGNORED_FILES or (key and component in self._unread)):
                self.draft.warnings.append(
                    f"{self._files[stem][0]} is not part of the model and is left out."
                )
