"""Tables and progress bars for the terminal. Users' text is never read as markup."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

# A table is laid out in memory, so a very long one is printed as several.
_ROWS_PER_HEADER = 5000
_QUIET_S = 0.5
_LOG_EVERY_S = 5.0


def console() -> Console:
    found = Console(markup=False, highlight=False, emoji=False)
    if not found.is_terminal:
        found.width = 160
    return found


def cell_text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value + 0.0:,.2f}" if abs(value) >= 1 or abs(value) < 5e-5 else f"{value:.4f}"
    return str(value)


def print_table(
    title: str, columns: Sequence[str], rows: Sequence[Sequence[object]], most_rows: int = 0
) -> None:
    if not rows:
        return
    shown, out = min(most_rows or len(rows), len(rows)), console()
    out.print(f"\n{title}", style="bold")
    for start in range(0, shown, _ROWS_PER_HEADER):
        out.print(_table(columns, rows[start : min(start + _ROWS_PER_HEADER, shown)]))
    if shown < len(rows):
        out.print(f" ... and {len(rows) - shown:,} more rows; --rows 0 shows all")


def _table(columns: Sequence[str], shown: Sequence[Sequence[object]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, name in enumerate(columns):
        textual = any(isinstance(row[position], str) for row in shown)
        table.add_column(
            Text(name.replace("_", " ")), justify="left" if textual else "right", overflow="fold"
        )
    for row in shown:
        table.add_row(*(Text(cell_text(value)) for value in row))
    return table


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """Shows progress on standard error once the work proves long: a bar, or lines in a log."""
    errors = Console(stderr=True, markup=False, highlight=False)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=errors, transient=True)
    task = bar.add_task(title, total=1.0)
    next_s = time.monotonic() + (_QUIET_S if errors.is_terminal else _LOG_EVERY_S)

    def report(share: float, message: str) -> None:
        nonlocal next_s
        if time.monotonic() < next_s:
            return
        if errors.is_terminal:
            bar.start()
            bar.update(task, completed=share, description=f"{title}: {message}")
        else:
            errors.print(f"{title}: {share:.0%} {message}")
            next_s = time.monotonic() + _LOG_EVERY_S

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
