"""Keeps a whole number for each period, such as the milliwatts on a line, in few rows.

A row holds one key's numbers for a block of periods, as runs of equal ones. So a long trade writes
a row for many periods, and a short one reads and rewrites little.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

from django.db.models import Q, QuerySet

from tieline.queries import compiled, insert_values, update

from .models import Block, Case

# Stored rows rest on this number.
PERIODS_PER_BLOCK = 96
EVER = range(2**31 - 1)

Run = Sequence[int]
"""A first period, the period after the last, and the number in each of them."""
Cell = tuple[Any, ...]
"""A period, the parts of a key, and a number."""
Blocks = dict[tuple[Any, ...], list[Run]]
"""Runs, by their block's first period and the parts of their key."""


def summed(runs: Iterable[Run]) -> list[Run]:
    """Runs that may overlap, as the fewest that do not. Zeros are left out."""
    steps: dict[int, int] = defaultdict(int)
    for first, stop, number in runs:
        steps[first] += number
        steps[stop] -= number
    found: list[Run] = []
    since = level = 0
    for period in sorted(steps):
        if step := steps[period]:
            if level:
                found.append((since, period, level))
            since, level = period, level + step
    return found


def of(cells: Iterable[Cell]) -> Blocks:
    """Cells with one key and period add up."""
    blocks: Blocks = defaultdict(list)
    for cell in cells:
        period = cell[0]
        at = (period - period % PERIODS_PER_BLOCK, *cell[1:-1])
        blocks[at].append((period, period + 1, cell[-1]))
    return {at: total for at, runs in blocks.items() if (total := summed(runs))}


def total(parts: Iterable[tuple[tuple[Any, ...], list[Run]]]) -> Blocks:
    """Of the items of several `Blocks`."""
    blocks: Blocks = {}
    for at, runs in parts:
        blocks[at] = summed([*blocks[at], *runs]) if at in blocks else runs
    return blocks


def negated(blocks: Blocks) -> Blocks:
    return {at: [(a, b, -number) for a, b, number in runs] for at, runs in blocks.items()}


def clipped(runs: Iterable[Run], periods: range) -> list[Run]:
    start, stop = periods.start, periods.stop
    return [(max(a, start), min(b, stop), n) for a, b, n in runs if a < stop and start < b]


def touching(periods: range) -> Q:
    """The rows that may hold some of these periods."""
    return Q(first__gt=periods.start - PERIODS_PER_BLOCK, first__lt=periods.stop)


def read(rows: QuerySet[Any], columns: Sequence[str], periods: range) -> Blocks:
    """What the rows hold in these periods, summed by the columns."""
    return _within(rows.filter(touching(periods)).values_list("first", *columns, "runs"), periods)


def read_totals(model: type[Block], case: Case, periods: range, **same: Any) -> Blocks:
    """A cheap `read` by the whole key, of those rows of a case that have the `same` values."""
    after = periods.start - PERIODS_PER_BLOCK
    return _within(_rows_between(model, **same)(case.pk, after, periods.stop), periods)


@cache
def _rows_between(model: type[Block], **same: Any) -> Callable[..., list[Any]]:
    @compiled
    def rows(case_id: int, after: int, before: int) -> QuerySet[Any]:
        own = model._default_manager.filter(case=case_id, first__gt=after, first__lt=before, **same)
        return own.values_list("first", *model.KEY, "runs")

    return rows


def _within(stored: Iterable[Any], periods: range) -> Blocks:
    return total((row[:-1], runs) for row in stored if (runs := clipped(row[-1], periods)))


def cells(blocks: Blocks) -> Iterator[Cell]:
    for at, runs in blocks.items():
        for first, stop, number in runs:
            rest = (*at[1:], number)
            for period in range(first, stop):
                yield period, *rest


def read_cells(
    rows: QuerySet[Any], columns: Sequence[str], periods: range | None = None
) -> Iterator[Cell]:
    """In no order, and without those that come to zero."""
    return cells(read(rows, columns, EVER if periods is None else periods))


def span(blocks: Blocks) -> range:
    """From the first period of the first block to that of the last."""
    return range(min(at[0] for at in blocks), max(at[0] for at in blocks) + 1)


def add(model: type[Block], case: Case, changes: Blocks) -> Blocks:
    """Adds to running totals, and gives them as they are then. Hold the case's lock."""
    if not changes:
        return {}
    columns = ("first", *model.KEY)
    firsts, name_at = span(changes), columns.index(model.NAME)
    stored = _finder(model)(case.pk, firsts[0], firsts[-1], list({at[name_at] for at in changes}))
    after = total([*changes.items(), *((r[:-1], r[-1]) for r in stored if r[:-1] in changes)])
    rows = ((case.pk, *at, runs) for at, runs in after.items())
    key = ("case", *columns)
    insert_values(model, (*key, "runs"), rows, unique=key, overwrite=["runs"])
    return after


@cache
def _finder(model: type[Block]) -> Callable[[int, int, int, list[str]], list[Any]]:
    @compiled
    def rows(case_id: int, first: int, last: int, names: list[str]) -> QuerySet[Any, Any]:
        own = model._default_manager.filter(case=case_id, first__gte=first, first__lte=last)
        return own.filter(**{f"{model.NAME}__in": names}).values_list("first", *model.KEY, "runs")

    return rows


def is_in_place(row: Block) -> bool:
    """For the audit: whether `touching` finds all that it holds."""
    own = range(row.first, row.first + PERIODS_PER_BLOCK)
    return not row.first % PERIODS_PER_BLOCK and clipped(row.runs, own) == list(
        map(tuple, row.runs)
    )


def count_change(case: Case) -> None:
    case.revision += 1
    case.has_records = True
    update([case], "revision", "has_records")
