"""Searches, filters and sorts a table's rows, holding no more of them than a page can reach."""

import heapq
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from .tables import Row, ShownTable

MOST_ROWS = 10_000
Test = Callable[[Row], bool]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


def select(
    table: ShownTable, sought: str, filters: Mapping[int, str], order: tuple[int, bool] | None
) -> Sequence[Row]:
    """`filters` has a text for some columns. `order` is a column, and whether it descends."""
    tests = [_filter(table, column, text) for column, text in filters.items()]
    tests += [_search(table, sought)] if sought else []
    if not (tests or order):
        return table.rows
    rows: Iterable[Row] = (row for row in table.rows if all(test(row) for test in tests))
    if order is None:
        return list(islice(rows, MOST_ROWS))
    column, descends = order

    def key(row: Row) -> tuple[bool, tuple[Any, ...]]:
        """Empty cells come last, either way."""
        return (row[column] is None) != descends, _natural(row[column])

    return (heapq.nlargest if descends else heapq.nsmallest)(MOST_ROWS, rows, key)


def _natural(cell: Any) -> tuple[Any, ...]:
    """Numbers come before text, in which bus 9 comes before bus 10."""
    if not isinstance(cell, str):
        return 0, cell or 0
    parts = re.split(r"(\d+)", cell.casefold())
    return 1, [part.zfill(30) if at % 2 else part for at, part in enumerate(parts)]


def _search(table: ShownTable, sought: str) -> Test:
    """ "bus 118" looks in the columns that are named so. Other text is looked for in all."""
    name, _, rest = sought.casefold().partition(" ")
    named = [at for at, column in enumerate(table.columns) if name in column.casefold().split()]
    if named and rest:
        return _text(table, named, rest.strip())
    return _text(table, range(len(table.columns)), sought)


def _text(table: ShownTable, columns: Sequence[int], sought: str) -> Test:
    """Cells that are this text, if there are any, and else those that hold it."""
    sought = sought.casefold()

    def texts(row: Row) -> Iterable[str]:
        for at in columns:
            cell = table.time(row[at]) if at == table.period_column else row[at]
            if isinstance(cell, str | bool):
                yield ("no", "yes")[cell] if isinstance(cell, bool) else cell.casefold()

    if any(sought in texts(row) for row in table.rows):
        return lambda row: sought in texts(row)
    # A number must stand by itself: 118 is in "load:A/118", but not in "1180" or "case118_ieee".
    pattern = re.escape(sought)
    finds = re.compile(rf"(?<![^\W_]){pattern}(?!\d)" if sought.isdecimal() else pattern).search
    return lambda row: any(map(finds, texts(row)))


def _filter(table: ShownTable, column: int, text: str) -> Test:
    cells = (row[column] for row in table.rows if row[column] is not None)
    if column == table.period_column or type(next(cells, None)) not in (int, float):
        return _text(table, [column], text)
    holds = _comparison(text.replace(" ", "").replace(",", ""))
    return lambda row: isinstance(row[column], int | float) and holds(row[column])


def _comparison(text: str) -> Callable[[float], bool]:
    """ ">5", "<=5", "5..10", or "5.2" for all that rounds to it. Anything else matches nothing."""
    if found := re.fullmatch(rf"(>=|<=|>|<)({_NUMBER})", text):
        relation, bound = _RELATIONS[found[1]], float(found[2])
        return lambda value: bool(relation(round(value, 6), bound))
    if found := re.fullmatch(rf"({_NUMBER})\.\.({_NUMBER})", text):
        low, high = float(found[1]), float(found[2])
        return lambda value: low <= round(value, 6) <= high
    wanted = float(text) if re.fullmatch(_NUMBER, text) else math.nan
    return lambda value: round(value, len(text.partition(".")[2])) == wanted
