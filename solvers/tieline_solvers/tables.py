"""Results as plain tables, for the command line and the admin to draw."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import Any

from .model import Result

Cell = str | int | float | bool | None
Row = Sequence[Cell]
_Run = tuple[int, Callable[[], Sequence[Row]]]

MOST_ROWS_HELD = 100_000


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


class LazyRows(Sequence[Row]):
    """Rows that are made when they are read, a run at a time. A run is a length and a function."""

    def __init__(self, runs: Iterable[_Run]) -> None:
        self._runs = [run for run in runs if run[0]]
        self._starts = [0, *accumulate(length for length, _ in self._runs)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Row]:
        return self._from(0)

    def __getitem__(self, at: Any) -> Any:
        wanted = range(len(self))[at]
        if isinstance(wanted, int):
            return next(self._from(wanted))
        if wanted.step != 1:
            return [self[position] for position in wanted]
        return list(islice(self._from(wanted.start), len(wanted)))

    def _from(self, start: int) -> Iterator[Row]:
        for run in range(bisect_right(self._starts, start) - 1, len(self._runs)):
            yield from self._runs[run][1]()[max(start - self._starts[run], 0) :]


def rows_in_runs(runs: Iterable[_Run]) -> Sequence[Row]:
    """A plain list, or `LazyRows` if that would be very long."""
    rows = LazyRows(runs)
    return rows if len(rows) > MOST_ROWS_HELD else list(rows)


def tables_of(fields: dict[str, Any]) -> list[Table]:
    """A table for each list or mapping among the fields, after one for the single values."""
    single = [(key, v) for key, v in fields.items() if not isinstance(v, list | dict | None)]
    tables = [Table("Figures", ("name", "value"), single)]
    for key, value in fields.items():
        if isinstance(value, dict):
            records = [{"id": name} | _record(item) for name, item in value.items()]
        elif isinstance(value, list):
            records = [_record(item) for item in value]
        else:
            continue
        columns = list({column: None for record in records for column in record})
        rows = [[_cell(record.get(column)) for column in columns] for record in records]
        tables.append(Table(key.replace("_", " ").capitalize(), columns, rows))
    return [table for table in tables if table.rows]


def shared_tables(result: Result) -> list[Table]:
    """The limits and balances that any result may have."""
    balances = sorted(result.balances.items(), key=lambda item: -abs(item[1]))
    limits = tables_of(result.model_dump(mode="json", include={"limits"}))
    return limits + [Table("Balances", ("account", "income"), balances)] * bool(balances)


def _record(item: Any) -> dict[str, Any]:
    return item if isinstance(item, dict) else {"value": item}


def _cell(value: Any) -> Cell:
    if not isinstance(value, list | dict):
        return value  # type: ignore[no-any-return]
    items = list(value.values()) if isinstance(value, dict) else value
    if len(items) > 8 or any(isinstance(item, list | dict) for item in items):
        return f"({len(items)} items)"
    texts = [f"{item:.6g}" if isinstance(item, float) else str(item) for item in items]
    if isinstance(value, dict):
        texts = [f"{key}: {text}" for key, text in zip(value, texts, strict=True)]
    return ", ".join(texts)
