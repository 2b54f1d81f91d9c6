"""Gives the tables of a window's result the case's period numbers.

A plugin lays out its result as it gave it, counted from 0. `tieline solve` uses this too, so it
needs no Django.
"""

import functools
from typing import Any

from tieline_solvers import Table
from tieline_solvers.host import LazyRows

_ROWS_PER_RUN = 10_000


def renumbered(table: Table, first: int) -> Table:
    """With `first` added to each column named "period"."""
    columns = {at for at, name in enumerate(table.columns) if name.lower() == "period"}
    if not (first and columns):
        return table

    def read(start: int) -> list[list[Any]]:
        return [
            [c + first if at in columns and isinstance(c, int) else c for at, c in enumerate(row)]
            for row in table.rows[start : start + _ROWS_PER_RUN]
        ]

    size = len(table.rows)
    starts = range(0, size, _ROWS_PER_RUN)
    runs = [(min(size - at, _ROWS_PER_RUN), functools.partial(read, at)) for at in starts]
    return Table(table.title, table.columns, LazyRows(runs))
