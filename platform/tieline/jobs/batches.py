"""Submits and cancels batches."""

import json
import logging
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from django.db import IntegrityError, connections
from django.db.models import UUIDField
from django.db.transaction import atomic, on_commit
from django.urls import reverse

from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import AnySolver, parse, window_periods
from tieline_solvers.model import Horizon

from . import store, sweeps
from .batch_schemas import MOST_JOBS, NewDays, NewList, NewSweep
from .kinds import STUDY, VARIANT
from .models import Batch, Job, Queue
from .publishing import feed
from .schemas import NewJob
from .services import check_time_limit, fitting_input, named_case, named_solver, study_of

_log = logging.getLogger(__name__)


def submit_batch(body: Any, *, receipt: PendingReceipt = NO_RECEIPT) -> Batch:
    """Queues a list of jobs, days or a sweep, given as plain data: all of its jobs, or none.

    Whether a solver can use a case is found when each job runs, so that this stays quick.
    """
    if isinstance(body, dict) and "jobs" in body:
        listed = parse(NewList, body)
        return _store(listed.name, _listed_jobs(listed.jobs), receipt)
    if isinstance(body, dict) and "per" in body and "sweep" not in body:
        days = parse(NewDays, body)
        return _store(days.name, _daily_jobs(days), receipt)
    sweep = parse(NewSweep, body)
    jobs, warnings = _swept_jobs(sweep)
    return _store(sweep.name, jobs, receipt, warnings)


def cancel_batch(batch: Batch, *, receipt: PendingReceipt = NO_RECEIPT) -> None:
    """Jobs that have ended keep their results."""
    with atomic():
        if not store.cancel_batch(batch):
            raise Conflict("not_cancellable", "All jobs of the batch have already ended.")
        receipt.complete(reverse("batch", args=[batch.uid]))
    batch.refresh_from_db()


@contextmanager
def _collecting(problems: list[Problem], *at: str | int) -> Iterator[None]:
    try:
        yield
    except InvalidCase as error:
        problems += [Problem((*at, *problem.path), problem.message) for problem in error.problems]


def _options(plugin: AnySolver, given: dict[str, Any]) -> dict[str, Any]:
    problems: list[Problem] = []
    with _collecting(problems, "options"):
        return parse(plugin.options_model, given).model_dump(mode="json", by_alias=True)
    raise InvalidCase(problems)


def _job(plugin: AnySolver, new: NewJob, options: dict[str, Any], **columns: Any) -> Job:
    """Builds a job without saving it. One object may stand at many positions of a batch."""
    return Job(
        queue=Queue.BATCH,
        solver=plugin.name,
        solver_version=plugin.version,
        options=_options(plugin, options),
        time_limit_s=new.time_limit_s,
        published_at=None,
        **columns,
    )


def _listed_jobs(items: Sequence[NewJob]) -> list[Job]:
    problems: list[Problem] = []
    inputs: dict[tuple[object, ...], dict[str, Any]] = {}
    jobs = []
    for position, new in enumerate(items):
        with _collecting(problems, "jobs", position):
            plugin = named_solver(new.solver)
            check_time_limit(new.time_limit_s)
            if (key := (new.case, new.start, new.end, plugin.routes_transactions)) not in inputs:
                case = named_case(new.case)
                [state] = _states(case, plugin, new, per_day=False)
                inputs[key] = study_of(case, state)
            jobs.append(_job(plugin, new, new.options, kind=STUDY, **inputs[key]))
        if len(problems) >= 100:
            break
    if problems:
        raise InvalidCase(problems)
    return jobs


def local_days(horizon: Horizon, periods: range) -> Iterator[range]:
    """A period belongs to the day on which it begins."""
    zone, first = ZoneInfo(horizon.time_zone), periods.start
    while first < periods.stop:
        day = horizon.period_start(first).astimezone(zone).date()
        midnight = datetime.combine(day + timedelta(days=1), time(), zone)
        stop = min(max(horizon.touched(None, midnight).stop, first + 1), periods.stop)
        yield range(first, stop)
        first = stop


def _states(
    case: Case, plugin: AnySolver, new: NewJob, *, per_day: bool, jobs_each: int = 1
) -> Iterator[snapshots.State]:
    periods = window_periods(case.horizon, new.start, new.end)
    windows = list(local_days(case.horizon, periods)) if per_day else [periods]
    if (count := len(windows) * jobs_each) > MOST_JOBS:
        raise InvalidCase([Problem(("per",), f"makes {count:,} jobs; the limit is {MOST_JOBS:,}")])
    return (fitting_input(plugin, case, window) for window in windows)


def _daily_jobs(new: NewDays) -> list[Job]:
    plugin, case = named_solver(new.solver), named_case(new.case)
    check_time_limit(new.time_limit_s)
    return [
        _job(plugin, new, new.options, kind=STUDY, **study_of(case, state))
        for state in _states(case, plugin, new, per_day=True)
    ]


def _swept_jobs(new: NewSweep) -> tuple[list[Job], list[str]]:
    """Day after day. A position beyond the sweep's size picks its values from the start again."""
    if (size := sweeps.size(new.sweep)) > MOST_JOBS:
        shape = " x ".join(str(len(values)) for values in new.sweep.values())
        raise InvalidCase([Problem(("sweep",), f"makes {shape} jobs; the limit is {MOST_JOBS:,}")])
    plugin, case = named_solver(new.solver), named_case(new.case)
    check_time_limit(new.time_limit_s)
    jobs, warnings = [], []
    for state in _states(case, plugin, new, per_day=bool(new.per), jobs_each=size):
        jobs += _variants(case, plugin, new, state)
        warnings += sweeps.warnings(state.document, new.sweep)
    return jobs, list(dict.fromkeys(warnings))


def _variants(case: Case, plugin: AnySolver, new: NewSweep, state: snapshots.State) -> list[Job]:
    if problems := list(sweeps.problems(state.document, new.sweep)):
        raise InvalidCase(problems)
    kind = STUDY if all(path.startswith(sweeps.OPTIONS) for path in new.sweep) else VARIANT
    columns = study_of(case, state) | {"kind": kind, "sweep_id": snapshots.store(new.sweep)}
    by_options: dict[str, Job] = {}
    jobs = []
    for position in range(sweeps.size(new.sweep)):
        swept = {
            path.removeprefix(sweeps.OPTIONS): value
            for path, value in sweeps.point(new.sweep, position).items()
            if path.startswith(sweeps.OPTIONS)
        }
        if (key := json.dumps(swept)) not in by_options:
            try:
                by_options[key] = _job(plugin, new, new.options | swept, **columns)
            except InvalidCase as error:
                raise InvalidCase(_in_request(p, swept) for p in error.problems) from None
        jobs.append(by_options[key])
    return jobs


def _in_request(problem: Problem, swept: dict[str, Any]) -> Problem:
    if problem.path[1:] and problem.path[1] in swept:
        return Problem(("sweep", f"{sweeps.OPTIONS}{problem.path[1]}"), problem.message)
    return problem


def _store(
    name: str | None, jobs: list[Job], receipt: PendingReceipt, warnings: Sequence[str] = ()
) -> Batch:
    # The rows are made ready first and no case is locked, so that bookings hardly wait.
    columns, rows = _rows(jobs)
    names, placeholders = ", ".join(columns), ", ".join(["%s"] * len(columns))
    insert = f"INSERT INTO {Job._meta.db_table} (batch_id, {names}) VALUES (%s, {placeholders})"
    try:
        with atomic(), connections["default"].cursor() as cursor:
            batch = Batch.objects.create(name=name or "", warnings=list(warnings))
            cursor.executemany(insert, [(batch.pk, *row) for row in rows])
            receipt.complete(reverse("batch", args=[batch.uid]))
            on_commit(lambda: feed(batch.pk))
    except IntegrityError:
        raise Conflict("deleted", "A case of the batch has just been deleted.") from None
    _log.info("Queued a batch of %s jobs", len(jobs), extra={"batch_id": str(batch.uid)})
    return batch


def _rows(jobs: list[Job]) -> tuple[list[str], list[tuple[Any, ...]]]:
    """`bulk_create` would convert each value anew for every row, which takes seconds."""
    database = connections["default"]
    own = ("id", "batch", "uid", "position")
    shared = [field for field in Job._meta.concrete_fields if field.name not in own]
    converted = {
        key: [field.get_db_prep_save(field.pre_save(job, True), database) for field in shared]
        for key, job in {id(job): job for job in jobs}.items()
    }
    columns = ("uid", "position", *(str(field.column) for field in shared))
    as_stored = UUIDField().get_db_prep_save
    return list(map(database.ops.quote_name, columns)), [
        (as_stored(uuid.uuid4(), database), position, *converted[id(job)])
        for position, job in enumerate(jobs)
    ]
