"""As much of a job's stored result as a page shows, with the case that it solved."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from tieline.jobs import results
from tieline.jobs.models import Job
from tieline_solvers import Case, Result, Table
from tieline_solvers.host import (
    LazyRows,
    StoredResult,
    registry,
    shared_tables,
    shift_periods,
    tables_of,
)

from .blocks import Picture
from .period_numbers import renumbered
from .pictures.focus import Focus
from .pictures.results import pictures_of

logger = logging.getLogger(__name__)

MOST_VALUES_LOADED = 500_000
_CHARGE_COLUMNS = ("payer", "payee", "market", "kind", "period", "mwh", "amount")


@dataclass(frozen=True)
class Solved:
    case: Case
    result: Result
    """Without its charges, and with only the items of `periods`."""
    periods: range
    """Like `case` and `result`, these count from the start of the job's window."""
    first_period: int
    """The stored case's number for that start. The tables use those numbers."""
    tables: list[Table]
    """For those periods."""
    charges: Table
    """For all periods, read as they are shown."""
    downloads: list[str]
    """The names of the tables that download whole."""

    @property
    def periods_text(self) -> str:
        first, last = (self.first_period + self.periods[end] for end in (0, -1))
        return f"periods {first} to {last}"

    @property
    def is_whole(self) -> bool:
        return len(self.periods) == self.case.horizon.periods


def solved(job: Job, focus: Focus) -> Solved:
    """A huge result is loaded round the period in focus. Raises `Conflict` if there is none."""
    case, _, periods_at_once = _opened(job.uid)
    return _solved(job.uid, job.solver, focus.asked_period(case.horizon) // periods_at_once)


def draw(job: Job, focus: Focus) -> tuple[Solved, list[Picture]]:
    outcome = solved(job, focus)
    focus.loaded, focus.drawn_period = outcome.periods, None
    focus.first_period = outcome.first_period
    pictures = pictures_of(outcome.case, outcome.result, focus)
    if focus.drawn_period is not None and focus.drawn_period not in outcome.periods:
        # A picture chose another period, such as the first of its transaction.
        outcome = solved(job, Focus({"period": focus.drawn_period}))
        focus.loaded = outcome.periods
        pictures = pictures_of(outcome.case, outcome.result, focus)
    if not outcome.is_whole and focus.drawn_period is None:
        focus.period(outcome.case.horizon)
    return outcome, pictures


# A result never changes, and reading a large one again for each period would be slow.
@functools.lru_cache(maxsize=4)
def _opened(uid: UUID) -> tuple[Case, StoredResult, int]:
    """With the number of periods that are loaded together."""
    job = Job.objects.get(uid=uid)
    stored, case = results.load(job), results.solved_case(job)
    values, periods = stored.without("charges").dated_values, case.horizon.periods
    return case, stored, max(periods * MOST_VALUES_LOADED // max(values, MOST_VALUES_LOADED), 1)


@functools.lru_cache(maxsize=2)
def _solved(uid: UUID, solver: str, window: int) -> Solved:
    case, stored, length = _opened(uid)
    periods = range(case.horizon.periods)[window * length :][:length]
    shown, first = stored.without("charges"), stored.first_period
    if length < case.horizon.periods:
        # Plugins lay out a list of one value per period by position, so those stay whole.
        loaded = range(first + periods.start, first + periods.stop)
        shown = shown.without(*stored.unknown_fields).items_within(loaded)
    result, own = _read(solver, shown.data(), first)
    tables = [*own, *(renumbered(table, first) for table in shared_tables(result))]
    tables = [table for table in tables if table.rows]
    runs = [
        (size, functools.partial(_charge_rows, read)) for size, read in stored.pieces("charges")
    ]
    charges = Table("Charges", _CHARGE_COLUMNS, LazyRows(runs))
    return Solved(case, result, periods, first, tables, charges, list(stored.tables))


def _charge_rows(read: Callable[[], list[Any]]) -> list[list[Any]]:
    return [[charge[column] for column in _CHARGE_COLUMNS] for charge in read()]


def _read(solver: str, fields: dict[str, Any], first: int) -> tuple[Result, list[Table]]:
    """A result outlives its plugin: if that is gone or has changed, the tables are generic."""
    shared = {key: fields[key] for key in fields.keys() & Result.model_fields}
    own = {key: value for key, value in fields.items() if key not in shared}
    try:
        plugin = registry().get(solver)
        if own or plugin.result_model is Result:
            result = _from_zero(plugin.result_model.model_validate(fields), first)
            return result, [renumbered(table, first) for table in plugin.tables(result)]
    except Exception:
        logger.warning('Solver "%s" cannot lay out a stored result.', solver, exc_info=True)
    return _from_zero(Result.model_validate(shared), first), tables_of(own)


def _from_zero(result: Result, first: int) -> Result:
    """As the plugin gave it."""
    return shift_periods(result, -first) if first else result
