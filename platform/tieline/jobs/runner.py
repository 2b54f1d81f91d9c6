"""One attempt at a job: load, solve, commit. `supervisor` runs it in a process of its own."""

import ctypes
import logging
import math
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from django.conf import settings
from django.db import (
    close_old_connections,
    connection,
)
from django.http import Http404

from tieline.cases.locking import CaseBusy, CaseChanged, retry_on_change
from tieline.cases.models import Case
from tieline.cases.snapshots import State
from tieline.leases import DATABASE_AWAY
from tieline.monitoring import logs
from tieline_solvers import InvalidCase, Run, SolverFailure, UnknownSolver, load_case
from tieline_solvers.host import prepare, registry, run_solver, shift_periods

from . import positions, store
from .inputs import PackedInput, packed_input
from .kinds import UnusableResult, kinds
from .models import Job, Queue

T = TypeVar("T")
# How long a solver that is told to stop has to do so by itself.
GRACE_S = 2.0
_MOST_LOG_LINES = 100
_MOST_HELD_BYTES = 2**18
# More than a request gets: no caller is held up, and a booking that runs out is refused.
_MOST_RESTARTS = 100
_log = logging.getLogger(__name__)


class SharedState(ctypes.Structure):
    """What an attempt and its supervisor tell each other. Shared memory needs no GIL."""

    _fields_ = [
        ("deadline_s", ctypes.c_double),
        ("cancelled", ctypes.c_bool),
        ("progress", ctypes.c_double),
        ("message", ctypes.c_char * 200),
        ("held_bytes", ctypes.c_uint),
        ("held", ctypes.c_ubyte * _MOST_HELD_BYTES),
    ]

    def allow(self, seconds: float) -> None:
        self.deadline_s = time.monotonic() + seconds

    def report(self, progress: float, message: str) -> None:
        self.progress = max(progress, 0.0) if math.isfinite(progress) else 0.0
        self.message = store.printable(message[:200]).encode()[:200]

    def hold(self, packed: PackedInput) -> bool:
        """Keeps a job's input where it outlives the process. False if it is too large."""
        self.held_bytes, content = 0, pickle.dumps(packed)
        if fits := len(content) <= _MOST_HELD_BYTES:
            ctypes.memmove(self.held, content, len(content))
            self.held_bytes = len(content)
        return fits


def time_limit_s(job: Job) -> float:
    return min(job.time_limit_s or math.inf, float(settings.TIELINE_TIME_LIMIT_S))


def retry_if_database_away(step: Callable[[], T]) -> T:
    """Outlasts a restart of the database, so that no solve is wasted on it.

    A commit whose answer was lost may be made again: the fence then turns it away.
    """
    deadline_s = math.inf
    while True:
        try:
            return step()
        except DATABASE_AWAY as error:
            connection.close()
            if deadline_s == math.inf:
                _log.warning("The database failed, and is tried again: %s", error)
                deadline_s = time.monotonic() + settings.TIELINE_LEASE_S
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.25)


def keep_held_input(job: Job, shared: SharedState) -> None:
    """For an attempt that has no result to store its input with."""
    if shared.held_bytes:
        packed = pickle.loads(ctypes.string_at(shared.held, shared.held_bytes))
        retry_if_database_away(lambda: store.keep_input(job, packed))


def _secure_input(job: Job, state: State, shared: SharedState) -> PackedInput | None:
    """A booking or a quote can be repeated however it ends. Gives what is still to be stored.

    Storing it now would cost a commit, so that is left for a large input or a job in trouble.
    """
    packed = packed_input(state)
    if job.attempts == 1 < settings.TIELINE_MAX_ATTEMPTS and shared.hold(packed):
        return packed
    retry_if_database_away(lambda: store.keep_input(job, packed))
    return None


@contextmanager
def working_on(job: Job) -> Iterator[None]:
    # A deleted case takes its jobs along, and leaves nothing to do.
    with logs.about(job_id=str(job.uid)), suppress(Http404, Case.DoesNotExist):
        try:
            yield
        except DATABASE_AWAY as error:
            _log.warning("The job waits for the sweeper; the database failed: %s", error)
            connection.close()


def attempt(job: Job, shared: SharedState | None = None) -> None:
    shared = shared or SharedState()
    close_old_connections()
    with working_on(job):
        try:
            retry_on_change(lambda: _solve_and_commit(job, shared), retries=_MOST_RESTARTS)
            return
        except CaseBusy:
            reason = "the case kept changing while it was solved"
        except (*DATABASE_AWAY, Http404, Case.DoesNotExist):
            raise
        except (InvalidCase, UnknownSolver, SolverFailure, UnusableResult) as error:
            reason = str(error)
        except (Exception, SystemExit) as error:
            _log.exception("The job failed")
            reason = f'solver "{job.solver}" failed: {type(error).__name__}: {error}'
        shared.allow(settings.TIELINE_TIME_LIMIT_S)
        keep_held_input(job, shared)
        retry_if_database_away(lambda: store.fail(job, reason))
        # The reason may quote a caller's text, so it stays in the job's own log.
        _log.info("The %s failed in attempt %s", job.kind, job.attempts)


def run_job(job_id: int, run: Callable[[Job], None] = attempt) -> None:
    """Answers one message. Left to itself it runs the job in this process, with no limits."""
    close_old_connections()
    try:
        job = retry_if_database_away(lambda: store.claim(job_id))
    except DATABASE_AWAY as error:
        _log.warning("Job %s waits for the sweeper; the database failed: %s", job_id, error)
        return
    if job:
        run(job)


class _JobLog(logging.Handler):
    """Copies what a solver logs to its job at once, so that it outlives a crash."""

    def __init__(self, job: Job) -> None:
        super().__init__(logging.INFO)
        self._job, self._room = job, _MOST_LOG_LINES

    def emit(self, record: logging.LogRecord) -> None:
        self._room -= 1
        try:
            if self._room >= 0:
                store.note(self._job, f"{record.levelname} {record.getMessage()}")
            elif self._room == -1:
                store.note(self._job, "The solver's further lines are left out")
        except Exception:
            self.handleError(record)


def _solve_and_commit(job: Job, shared: SharedState) -> None:
    """Raises `CaseChanged` if the input went stale. The solve holds no database transaction."""
    started_s, kind, limit_s = time.monotonic(), kinds[job.kind], time_limit_s(job)
    shared.allow(settings.TIELINE_TIME_LIMIT_S)
    state = retry_if_database_away(lambda: kind.load(job))
    packed = _secure_input(job, state, shared) if job.queue == Queue.LIVE else None
    plugin, case = (
        registry().get(job.solver),
        load_case(retry_if_database_away(lambda: kind.document(job, state))),
    )
    loaded_s, handler = time.monotonic(), _JobLog(job)
    # A solver that stops in time still has its result to build.
    shared.allow(limit_s * 1.1 + GRACE_S)
    run = Run(
        time_limit_s=limit_s, on_progress=shared.report, is_cancelled=lambda: shared.cancelled
    )
    logging.root.addHandler(handler)
    try:
        result = run_solver(plugin, case, prepare(plugin, case, job.options), run)
        traded = positions.packed(job, plugin, case, result)
    finally:
        logging.root.removeHandler(handler)
    if state.periods.start:
        result = shift_periods(result, state.periods.start)
    timings_s = {"load_s": loaded_s - started_s, "solve_s": time.monotonic() - loaded_s}
    shared.allow(settings.TIELINE_TIME_LIMIT_S)
    try:
        if retry_if_database_away(
            lambda: store.succeed(job, state, result, traded, packed, **timings_s)
        ):
            _log.info("The %s succeeded in attempt %s", job.kind, job.attempts, extra=timings_s)
        elif not shared.cancelled:
            _log.warning("The result of attempt %s is dropped: it lost the job", job.attempts)
    except CaseChanged:
        store.note(job, "Starts over, because the case changed")
        raise
