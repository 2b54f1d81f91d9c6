"""Runs one job in a worker, from claim to commit."""

import logging
import threading
from contextlib import suppress
from types import TracebackType

from django.conf import settings
from django.db import InterfaceError, OperationalError, close_old_connections, connection
from django.http import Http404

from tieline.cases.models import Case
from tieline_solvers import InvalidCase, Run, SolverFailure, UnknownSolver, load_case
from tieline_solvers.registry import registry
from tieline_solvers.solving import prepare, run_solver

from . import store
from .kinds import Stale, Unusable, kinds
from .models import Job

_log = logging.getLogger(__name__)
_DATABASE_AWAY = (OperationalError, InterfaceError)


class _Heartbeat:
    """Renews the lease and stores progress from a thread, since solvers run native code."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._latest = (0.0, "")
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self.lost = threading.Event()

    def report(self, progress: float, message: str) -> None:
        self._latest = (progress, message)

    def _beat(self) -> None:
        while not self._done.wait(min(settings.TIELINE_LEASE_S / 4, 0.5)):
            try:
                if not store.renew(self._job, *self._latest):
                    self.lost.set()
                    break
            except _DATABASE_AWAY:
                connection.close()
        connection.close()

    def __enter__(self) -> "_Heartbeat":
        self._thread.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._done.set()
        self._thread.join()


def run_job(job_id: int) -> None:
    close_old_connections()
    try:
        # A deleted case takes its jobs along, and leaves nothing to do.
        with suppress(Http404, Case.DoesNotExist):
            if job := store.claim(job_id):
                _run(job)
    except _DATABASE_AWAY as error:
        _log.warning("Job %s waits for the sweeper; the database failed: %s", job_id, error)
        connection.close()


def _run(job: Job) -> None:
    try:
        with _Heartbeat(job) as heartbeat:
            while not _solve_and_commit(job, heartbeat):
                _log.info("Job %s starts over, because its case changed", job.uid)
    except (*_DATABASE_AWAY, Http404, Case.DoesNotExist):
        raise
    except (InvalidCase, UnknownSolver, SolverFailure, Unusable) as error:
        store.fail(job, str(error))
    except (Exception, SystemExit) as error:
        _log.exception("Job %s failed", job.uid)
        store.fail(job, f'solver "{job.solver}" failed: {type(error).__name__}: {error}')


def _solve_and_commit(job: Job, heartbeat: _Heartbeat) -> bool:
    """False if the input went stale. No database transaction is open during the solve."""
    state = kinds[job.kind].load(job)
    plugin, case = registry().get(job.solver), load_case(state.document)
    run = Run(
        time_limit_s=settings.TIELINE_TIME_LIMIT_S,
        on_progress=heartbeat.report,
        is_cancelled=heartbeat.lost.is_set,
    )
    result = run_solver(plugin, case, prepare(plugin, case, job.options), run)
    try:
        store.succeed(job, state, result)
    except Stale:
        return False
    return True
