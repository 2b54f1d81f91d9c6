"""A row of one of PyPSA's tables, with its series."""

import math
from typing import Any

import numpy as np

from ...model.fields import Floats
from ..grid_file import Element
from ..limits import refuse
from ..tabular.table import Table

_WORDS = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}


class Row(Element):
    def __init__(
        self, table: Table, number: int, cells: list[Any], columns: dict[str, int], read: set[str]
    ):
        values = {key: cells[position] for key, position in columns.items()}
        super().__init__(values.get("name", ""), values, table.place(number))
        self._table, self._number, self._columns = table, number, columns
        self.series: dict[str, tuple[Floats, str]] = {}
        """By attribute: the values in the chosen snapshots, and where they stand."""
        self.before: dict[str, float] = {}
        """The series' values in the snapshot before those, if there is one."""
        self.read = read
        """The columns that the reader has looked at, in any row of the table."""

    def has(self, key: str) -> bool:
        self.read.add(key)
        return super().has(key)

    def over_time(self, key: str, default: float) -> Floats:
        """A value for each snapshot, or one for all. A default of NaN allows empty cells."""
        self.read.add(key)
        values, place = self.series.get(key, (np.array([math.nan]), ""))
        if (is_empty := np.isnan(values)).all():
            value = self.number(key, default)
            if place and not math.isnan(default):
                self._table.warn_once(
                    f"There is no number in {place}, so its {key} is taken as {value:g}."
                )
            return np.array([value])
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
        return value if isinstance(value, float) else read_number(self._table, value)


def read_number(table: Table, cell: str) -> float:
    return _WORDS[cell.lower()] if cell.lower() in _WORDS else table.numbers.read(cell)
