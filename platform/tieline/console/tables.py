"""A result's tables as the admin shows them: with times, and one period at a time."""

import functools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tieline_solvers import Table
from tieline_solvers.host import LazyRows
from tieline_solvers.model import Horizon

from .blocks import PREVIEW_ROWS
from .pictures.charts import listed
from .pictures.results import GridDrawing
from .times import period_time

Row = Sequence[Any]
# What a solver leaves beyond these is noise.
_DECIMALS = 6
_MONEY = ("amount", "cost", "income", "rent")


class ShownTable:
    """`rows` have the stored case's period numbers, in which `horizon` starts at `first`."""

    def __init__(self, table: Table, horizon: Horizon, first: int, download: str = "") -> None:
        """One with a `download` is that stored table, which a preview does not look through."""
        self.title, self.rows, self.download = table.title, table.rows, download
        self.horizon, self.first, self.own_columns = horizon, first, list(table.columns)
        names = [name.lower() for name in table.columns]
        self.period_column = names.index("period") if "period" in names else None
        self.columns = ["time" if name.lower() == "period" else name for name in table.columns]
        self._decimals = [2 if name.endswith(_MONEY) else _DECIMALS for name in names]
        self.time = functools.lru_cache(4096)(self._time)

    def _time(self, period: Any) -> Any:
        return period_time(self.horizon, period - self.first) if type(period) is int else period

    def shown(self, row: Row) -> list[Any]:
        cells = [
            round(cell, decimals) + 0.0 if isinstance(cell, float) else cell
            for cell, decimals in zip(row, self._decimals, strict=False)
        ]
        if self.period_column is not None:
            cells[self.period_column] = self.time(row[self.period_column])
        return cells

    @property
    def moves(self) -> bool:
        """Whether its preview is that of one period."""
        return self.period_column is not None and self.horizon.periods > 1 and not self.download

    def preview(self, period: int) -> tuple[Sequence[Row], int]:
        """The first rows at a period of the horizon, and how many there are."""
        if not self.moves:
            return self._head, len(self.rows)
        heads, counts = self._by_period
        rows = [*heads.get(None, ()), *heads.get(self.first + period, ())]
        return rows[:PREVIEW_ROWS], counts[None] + counts[self.first + period]

    @functools.cached_property
    def _head(self) -> Sequence[Row]:
        return self.rows[:PREVIEW_ROWS]

    @functools.cached_property
    def _by_period(self) -> tuple[dict[Any, list[Row]], Counter[Any]]:
        heads, counts, at = defaultdict(list), Counter[Any](), self.period_column or 0
        for row in self.rows:
            counts[period := row[at]] += 1
            if counts[period] <= PREVIEW_ROWS:
                heads[period].append(row)
        return heads, counts


class BranchFlows(ShownTable):
    """Each period's branches, the most loaded first."""

    def __init__(self, drawing: GridDrawing, first: int) -> None:
        self._drawing, self.first = drawing, first
        lines = drawing.network.lines
        self._branches = np.array([at for at, one in enumerate(lines) if one.kind == "branch"], int)
        size = len(self._branches)
        rows = LazyRows((size, functools.partial(self._rows, p, size)) for p in drawing.periods)
        columns = ["market", "period", "branch", "from bus", "to bus"]
        columns += ["flow_mw", "limit_mw", "loading (%)"]
        super().__init__(Table("Branch flows", columns, rows), drawing.horizon, first)

    def preview(self, period: int) -> tuple[Sequence[Row], int]:
        return self._rows(period, PREVIEW_ROWS), len(self._branches)

    def _rows(self, period: int, most: int) -> list[Row]:
        network, readings = self._drawing.network, self._drawing.readings
        row = period - readings.periods.start
        shares = readings.shares[row]
        order = np.argsort(-np.nan_to_num(shares[self._branches], nan=-1), kind="stable")
        lines = self._branches[order[:most]]
        columns = (readings.flows_mw[row], readings.use_mw[1][row], 100 * shares)
        return [
            (
                network.lines[at].market,
                self.first + period,
                network.lines[at].id,
                *(network.nodes[end].id for end in network.ends[at]),
                *figures,
            )
            for at, *figures in zip(lines, *(listed(each[lines]) for each in columns), strict=True)
        ]
