"""The tables of a PyPSA export: components, their series, and the snapshots."""

from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from ...model.horizon import time_text
from ...model.listing import list_names
from ..grid_file import Element, GridDraft, Item, label
from ..limits import MAX_CELLS, refuse
from ..options import ImportOptions
from ..tabular.csv_file import read_csv
from ..tabular.sheets import Known, Sheet
from ..tabular.table import Findings, Table
from ..tabular.times import Times
from .columns import LEFT_OUT, NEVER_READ, READ_IF_NEEDED, WITHOUT_EFFECT
from .rows import Row, read_number

BASE_MVA = 100.0
# Weightings are written in hours, with few digits.
_TOLERANCE_MINUTES = 1e-3
_INDEX = "(index)"
_TEXT_COLUMNS = ("name", "bus", "bus0", "bus1", "type", "carrier", "pypsa_version", "snapshot")
_HEADINGS = (*_TEXT_COLUMNS, "objective", "weightings", "v_nom", "x", "p_nom", "s_nom", "p_set")

Source = tuple[str, bytes | Sheet]
"""A table's name for messages, and its CSV text or its cells."""


def _heading(name: str) -> str:
    return "_".join(name.lower().replace("-", " ").split())


class Folder:
    def __init__(self, files: Mapping[str, Source], options: ImportOptions) -> None:
        self._files = files
        self._components: dict[str, list[Row]] = {}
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
        self.has_one_result = self.is_solved and len(self.chosen) == 1
        """Whether a solved output is one number, which can serve a plain power flow."""
        self.horizon = self._horizon(snapshots[self.chosen.start : self.chosen.stop])

    def sheet(self, stem: str, known: Known) -> Sheet | None:
        if stem not in self._files:
            return None
        self._unread.discard(stem)
        name, content = self._files[stem]
        sheet = (
            read_csv(content, name, self._options.encoding, known)
            if isinstance(content, bytes)
            else content
        )
        self._cells += sum(len(cells) for _, cells in sheet.rows)
        if self._cells > MAX_CELLS:
            refuse(name, f"brings the network above the limit of {MAX_CELLS:,} cells")
        return sheet

    def _table(self, stem: str, known: Known) -> Table | None:
        if (sheet := self.sheet(stem, known)) is None:
            return None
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
        read = {key for key, at in columns.items() if at == columns["name"]} | {_INDEX}
        return [Row(table, number, cells, columns, read) for number, cells in table.rows]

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
                message = f"must name one of the {stem} that has no other column here"
                refuse(table.place(table.header_row, position), message)
            values = []
            for number, cells in table.rows[first : self.chosen.stop]:
                try:
                    values.append(read_number(table, cells[position] or "nan"))
                except ValueError as error:
                    refuse(table.place(number, position), str(error))
            if self.chosen.start:
                by_id[name].before[key] = values.pop(0)
            by_id[name].series[key] = np.array(values), f"{table.sheet.place}, column {heading}"

    def _is_snapshot(self, cell: str, position: int) -> bool:
        """By its number, its label, or its time in any spelling."""
        if cell in (str(position), f"{position}.0", own := self._labels[position]):
            return True
        try:
            return cell != "" and self._times.read(cell, UTC) == self._times.read(own, UTC)
        except ValueError:
            return False

    def rows_over_time(self, stem: str, *keys: str) -> list[Row]:
        """Components with their series for these attributes."""
        self._components[stem] = rows = self.rows(stem)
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
        elif any(name not in ("now", str(at)) for at, name in enumerate(self._labels)):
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

    def _report_columns(self, stem: str, rows: list[Row]) -> None:
        for key, harmless in LEFT_OUT.get(stem, {}).items():
            for row in rows:
                value = row.flag(key, False) if harmless is False else row.number(key, harmless)
                if value != harmless:
                    self.draft.note(f"The {key} of these {stem} is left out", row.id)
        known = WITHOUT_EFFECT[stem] | rows[0].read
        filled = {key: None for row in rows for key, cell in row.values.items() if cell != ""}
        if unread := [label(key) or "" for key in filled if key not in known]:
            names = list_names(unread, len(unread))
            self.draft.warnings.append(f"These columns of the {stem} are left out: {names}.")

    def report_unread(self) -> None:
        """Storage needs no word on its columns, since all of it has a warning."""
        for stem in WITHOUT_EFFECT:
            if rows := self._components.get(stem):
                self._report_columns(stem, rows)
        for stem in sorted(self._unread):
            component, _, key = stem.partition("-")
            is_idle = NEVER_READ.fullmatch(stem) or READ_IF_NEEDED.fullmatch(stem)
            if not (is_idle or (key and component in self._unread)):
                self.draft.warnings.append(
                    f"{self._files[stem][0]} is not part of the model and is left out."
                )
