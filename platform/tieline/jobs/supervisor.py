"""Holds a job to its limits, whatever its solver does.

Each process of a worker's pool supervises one child, which makes the attempts. The child stays
from job to job, so its grids stay factorised and a booking pays for one message on a pipe. The
supervisor solves nothing, so it is always free to renew the lease and to kill. It gives the child
no further job before the last is over, so it cannot kill the wrong one.
"""

import ctypes
import logging
import math
import mmap
import os
import signal
import time
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NoReturn

import psutil  # type: ignore[import-untyped,unused-ignore]
from django.conf import settings
from django.db import connections

from tieline.leases import Heartbeat
from tieline.lifetime import die_with_parent

from . import store
from .models import Job
from .runner import (
    GRACE_S,
    SharedState,
    attempt,
    keep_held_input,
    retry_if_database_away,
    time_limit_s,
    working_on,
)

_LOOK_EVERY_S = 0.1
_log = logging.getLogger(__name__)


class _Child:
    def __init__(self) -> None:
        self.shared = SharedState.from_buffer(mmap.mmap(-1, ctypes.sizeof(SharedState)))
        self.jobs_given = 0
        self.pipe, far_end = Pipe()
        # No database connection may be shared across a fork.
        connections.close_all()
        if not (pid := os.fork()):
            self._serve(far_end)
        far_end.close()
        self._process = psutil.Process(pid)
        self._offspring: set[psutil.Process] = set()
        self._listed_at_s = -math.inf

    def _serve(self, pipe: Connection) -> NoReturn:
        try:
            self.pipe.close()
            die_with_parent()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            while True:
                attempt(pipe.recv(), self.shared)
                pipe.send(None)
        except EOFError:
            os._exit(0)
        except BaseException:
            _log.exception("The solver's process failed")
        finally:
            os._exit(1)

    def has_ended(self) -> bool:
        return bool(self._process.status() == psutil.STATUS_ZOMBIE)

    def _family(self, max_age_s: float) -> set[psutil.Process]:
        """A plugin may run a solver as a program. Finding those reads the whole process table."""
        if time.monotonic() - self._listed_at_s >= max_age_s:
            self._offspring = {member for member in self._offspring if member.is_running()}
            self._offspring.update(self._process.children(recursive=True))
            self._listed_at_s = time.monotonic()
        return {self._process, *self._offspring}

    def memory_mb(self) -> float:
        resident = 0
        for member in self._family(max_age_s=1):
            with suppress(psutil.Error):
                resident += member.memory_info().rss
        return resident / 2**20

    def kill(self) -> str:
        """Says how it ended, which it may have done before."""
        for member in self._family(max_age_s=0):
            with suppress(psutil.Error):
                member.kill()
        self.pipe.close()
        code = os.waitstatus_to_exitcode(os.waitpid(self._process.pid, 0)[1])
        return f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"status {code}"


def _renew(job: Job, shared: SharedState) -> bool:
    """Passes the solver's progress on, and tells it to stop if the job is no longer ours."""
    is_held = store.renew(job, shared.progress, shared.message.decode(errors="ignore"))
    if not is_held:
        shared.cancelled = True
    return is_held


class _Killed(Exception):
    """The job is over or in other hands, and its solver did not stop."""


class _Crashed(_Killed):
    pass


class _OutOfTime(_Killed):
    pass


class _OutOfMemory(_Killed):
    pass


class Supervisor:
    def __init__(self) -> None:
        self._child: _Child | None = None

    def run(self, job: Job) -> None:
        """Returns when no process works on this attempt any more."""
        if self._child and self._child.has_ended():
            self.dismiss()
        child = self._child = self._child or _Child()
        # A thread, so that the limits hold even while the database does not answer.
        heartbeat = Heartbeat(lambda: _renew(job, child.shared))
        with working_on(job):
            try:
                self._watch(child, job, heartbeat)
            except _Killed as cause:
                ending = self.dismiss()
                heartbeat.stop()
                if isinstance(cause, _OutOfMemory) and child.jobs_given > 1:
                    # What earlier jobs left behind must not count against this one.
                    self.run(job)
                else:
                    keep_held_input(job, child.shared)
                    self._record(job, cause, ending)
            except BaseException:
                self.dismiss()
                raise
            finally:
                heartbeat.stop()

    def dismiss(self) -> str:
        child, self._child = self._child, None
        return child.kill() if child else ""

    @staticmethod
    def _watch(child: _Child, job: Job, heartbeat: Heartbeat) -> None:
        shared = child.shared
        shared.cancelled, shared.held_bytes = False, 0
        shared.report(0, "")
        shared.allow(settings.TIELINE_TIME_LIMIT_S)
        child.jobs_given += 1
        try:
            child.pipe.send(job)
            # Most bookings are over before the first look, and need no thread.
            while not child.pipe.poll(_LOOK_EVERY_S):
                if heartbeat.ident is None:
                    heartbeat.start()
                if child.has_ended():
                    raise _Crashed
                if time.monotonic() > heartbeat.lost_at_s + GRACE_S:
                    raise _Killed
                if time.monotonic() > shared.deadline_s:
                    raise _OutOfTime
                if child.memory_mb() > settings.TIELINE_MEMORY_LIMIT_MB:
                    raise _OutOfMemory
            child.pipe.recv()
        except (EOFError, ConnectionError):
            raise _Crashed from None

    @staticmethod
    def _record(job: Job, cause: _Killed, ending: str) -> None:
        if isinstance(cause, _Crashed):
            reason = f"its process ended with {ending}"
            _log.warning("Attempt %s was lost: %s", job.attempts, reason)
            retry_if_database_away(lambda: store.lose(job, reason))
        elif isinstance(cause, _OutOfTime | _OutOfMemory):
            limit = (
                f"time limit of {time_limit_s(job):g} s"
                if isinstance(cause, _OutOfTime)
                else f"memory limit of {settings.TIELINE_MEMORY_LIMIT_MB:g} MB"
            )
            _log.warning("Attempt %s passed the %s", job.attempts, limit)
            retry_if_database_away(lambda: store.fail(job, f"it was ended for passing the {limit}"))
