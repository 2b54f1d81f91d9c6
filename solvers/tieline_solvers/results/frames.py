"""A result's tables in pandas."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..model import Horizon, Result
from .shape import shape_of
from .tabulation import (
    Column,
    Label,
    TableLayout,
    blocks_of,
    table_layouts,
    wide_cells,
    wide_labels,
)


class Frames(Mapping[str, pd.DataFrame]):
    """Tables by name. Each is made when it is first asked for."""

    def __init__(self, result: Result, horizon: Horizon, first_period: int) -> None:
        self._result, self._horizon, self._first_period = result, horizon, first_period
        self._layouts = table_layouts(shape_of(type(result)))
        self._made: dict[str, pd.DataFrame] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._layouts)

    def __len__(self) -> int:
        return len(self._layouts)

    def __contains__(self, name: object) -> bool:
        return name in self._layouts

    def __repr__(self) -> str:
        return f"<tables {', '.join(self)}>"

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self:
            raise KeyError(f"no table {name!r}; there are {', '.join(self)}")
        if name not in self._made:
            layout = self._layouts[name]
            labels = wide_labels(self._result, layout)
            self._made[name] = self._long(layout) if labels is None else self._wide(layout, labels)
        return self._made[name]

    def _times(self, periods: Any) -> pd.DatetimeIndex:
        horizon = self._horizon
        step = pd.Timedelta(minutes=horizon.period_minutes)
        starts = pd.date_range(
            horizon.start, periods=horizon.periods, freq=step, unit="s", name="time"
        )
        at = pd.array(periods, dtype="Int64", copy=False) - self._first_period
        if ((at < 0) | (at >= horizon.periods)).any():
            raise ValueError(f"the result has periods outside the {horizon.periods} of the horizon")
        times = starts.take(at.to_numpy(np.int64, na_value=-1), fill_value=pd.NaT)
        return times.tz_convert(horizon.time_zone)

    def _wide(self, layout: TableLayout, labels: list[Label]) -> pd.DataFrame:
        periods = range(self._first_period, self._first_period + self._horizon.periods)
        if len(layout.keys) > 1:
            columns = pd.MultiIndex.from_tuples(labels, names=layout.keys)
        else:
            columns = pd.Index([name for (name,) in labels], name=next(iter(layout.keys), None))
        cells = wide_cells(self._result, layout, labels, periods)
        return pd.DataFrame(cells, self._times(np.array(periods)), columns, copy=False)

    def _long(self, layout: TableLayout) -> pd.DataFrame:
        blocks = list(blocks_of(self._result, layout, self._first_period))
        rows, data = sum(block.size for block in blocks), {}
        for column in layout.columns:
            cells, start = np.empty(rows, dtype=_dtype(column)), 0
            for block in blocks:
                value = block.fields[column.name]
                if isinstance(value, np.ndarray):
                    cells[start : start + block.size] = value
                else:
                    cells[start : start + block.size].fill(
                        np.nan if value is None and cells.dtype == float else value
                    )
                start += block.size
            data[column.name] = _whole_numbers(cells) if column.shape.type is int else cells
        if layout.is_timed:
            return pd.DataFrame(data, self._times(data["period"]), copy=False)
        frame = pd.DataFrame(data, copy=False)
        return frame.set_index(list(layout.keys)) if layout.keys else frame


def _dtype(column: Column) -> Any:
    """Periods may be null, and floats hold them exactly with no object for each."""
    shape = column.shape
    if shape.type is float or (shape.type is int and column.name == "period"):
        return float
    return shape.type if shape.type in (int, bool) and not shape.nullable else object


def _whole_numbers(cells: Any) -> Any:
    return pd.array(cells, dtype="Int64") if pd.isna(cells).any() else cells.astype(np.int64)
