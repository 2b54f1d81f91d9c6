"""As much of a job's stored result as a page shows, with the case that it solved."""

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple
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
from tieline_solvers.model import Horizon

from .blocks import Slider
from .period_numbers import renumbered
from .pictures.focus import Focus
from .pictures.network import Network
from .pictures.results import Drawing, GridDrawing, drawing_of
from .pictures.results.base import Opening
from .tables import BranchFlows, ShownTable
from .text import span
from .times import period_time

logger = logging.getLogger(__name__)

MOST_VALUES_LOADED = 500_000
MOST_RUNS_SEARCHED = 20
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
    tables: list[ShownTable]
    """For those periods. The charges come last: they cover all, and are read as they are shown."""
    downloads: list[str]
    """The names of the tables that download whole."""
    drawing: Drawing

    @property
    def periods_text(self) -> str:
        part = self.case.horizon.part(self.periods)
        return span(part.start, part.end, part.time_zone)

    @property
    def is_whole(self) -> bool:
        return len(self.periods) == self.case.horizon.periods


class Viewed(NamedTuple):
    """A result as an address asks to see it."""

    solved: Solved
    chosen: dict[str, str]
    slider: Slider


def solved(job: Job, period: int | None = None) -> Solved:
    """A huge result is loaded round a period. Raises `Conflict` if there is none."""
    network, _, periods_at_once = _opened(job.uid)
    period = min(period or 0, network.case.horizon.periods - 1)
    return _solved(job.uid, job.solver, period // periods_at_once)


def horizon_of(job: Job) -> Horizon:
    return _opened(job.uid)[0].case.horizon


def viewed(job: Job, focus: Focus) -> Viewed:
    """It opens where the result fails, or else where its drawing has most to show."""
    horizon = horizon_of(job)
    asked, failed = focus.asked_period(range(horizon.periods)), _first_failure(job.uid)
    drawing = solved(job, failed if asked is None else asked).drawing
    chosen = {name: focus.one_of(name, options) for name, options in drawing.subjects().items()}
    periods, period, note = drawing.span(chosen), asked, ""
    if period is None or period not in periods:
        if failed is not None and failed in periods:
            period, note = failed, "the first that fails"
        else:
            period, note, rank = drawing.opening(chosen)
            if rank and len(drawing.periods) < horizon.periods:
                period, note, _ = _opening_of_runs(job.uid, job.solver, tuple(chosen.items()))
    outcome = solved(job, period)
    time = period_time(horizon, period)
    return Viewed(outcome, chosen, Slider(periods, period, time, outcome.periods, note))


@functools.lru_cache(maxsize=256)
def _opening_of_runs(uid: UUID, solver: str, chosen: tuple[tuple[str, str], ...]) -> Opening:
    """Loads one run of periods after another. Of too many, it takes some that are evenly spread."""
    network, _, length = _opened(uid)
    runs = range(math.ceil(network.case.horizon.periods / length))
    searched = runs[:: math.ceil(len(runs) / MOST_RUNS_SEARCHED)]
    found = (_solved(uid, solver, run).drawing.opening(dict(chosen)) for run in searched)
    best = max(found, key=lambda opening: opening.rank)
    if best.note and searched != runs:
        return best._replace(note=f"{best.note} of a sample")
    return best


# A result never changes, and reading a large one again for each period would be slow.
@functools.lru_cache(maxsize=4)
def _opened(uid: UUID) -> tuple[Network, StoredResult, int]:
    """With the number of periods that are loaded together."""
    job = Job.objects.get(uid=uid)
    stored, case = results.load(job), results.solved_case(job)
    values, periods = stored.without("charges").dated_values, case.horizon.periods
    at_once = max(periods * MOST_VALUES_LOADED // max(values, MOST_VALUES_LOADED), 1)
    return Network(case), stored, at_once


@functools.lru_cache(maxsize=4)
def _first_failure(uid: UUID) -> int | None:
    _, stored, _ = _opened(uid)
    if stored.outline["status"] != "infeasible":
        return None
    dated = (limit["period"] for limit in stored.items("limits") if limit["period"] is not None)
    return next((period - stored.first_period for period in dated), None)


@functools.lru_cache(maxsize=2)
def _solved(uid: UUID, solver: str, window: int) -> Solved:
    network, stored, length = _opened(uid)
    case = network.case
    periods = range(case.horizon.periods)[window * length :][:length]
    shown, first = stored.without("charges"), stored.first_period
    if length < case.horizon.periods:
        # Plugins lay out a list of one value per period by position, so those stay whole.
        loaded = range(first + periods.start, first + periods.stop)
        shown = shown.without(*stored.unknown_fields).items_within(loaded)
    result, own = _read(solver, shown.data(), first)
    drawing = drawing_of(network, result, periods)
    tables = [ShownTable(table, case.horizon, first) for table in own]
    if isinstance(drawing, GridDrawing):
        tables.insert(1, BranchFlows(drawing, first))
    shared = (renumbered(table, first) for table in shared_tables(result))
    tables += [ShownTable(table, case.horizon, first) for table in shared]
    runs = [
        (size, functools.partial(_charge_rows, read)) for size, read in stored.pieces("charges")
    ]
    charges = Table("Charges", _CHARGE_COLUMNS, LazyRows(runs))
    tables.append(ShownTable(charges, case.horizon, first, download="charges"))
    tables = [table for table in tables if table.rows]
    return Solved(case, result, periods, first, tables, list(stored.tables), drawing)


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
