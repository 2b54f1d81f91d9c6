"""The Celery worker."""

from collections.abc import Callable
from typing import Any

from celery import bootsteps

from tieline.garbage import collect_less
from tieline_solvers.host import registry

from .broker import TASK, app
from .models import Queue
from .runner import run_job
from .supervisor import Supervisor

# Separate workers, so that no study ever holds up a booking. A worker takes from its queues in
# turn, so a single study does not wait for a batch.
_QUEUES = {"live": [Queue.LIVE], "batch": [Queue.JOBS, Queue.BATCH]}
_PULSE_S = 5
_supervisor = Supervisor()


def _answer(job_id: int) -> None:
    run_job(job_id, _supervisor.run)


def work(role: str, processes: int, on_pulse: Callable[[], object]) -> None:
    """`on_pulse` is called every few seconds while the worker listens to the broker."""

    class Pulse(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.consumer.tasks:Tasks",)
        _timer: Any = None

        def start(self, consumer: Any) -> None:
            on_pulse()
            self._timer = consumer.timer.call_repeatedly(_PULSE_S, on_pulse)

        def stop(self, consumer: Any) -> None:
            if self._timer:
                self._timer.cancel()

    app.steps["consumer"].add(Pulse)
    # Late acknowledgement keeps a busy worker from holding studies that an idle one could run.
    app.task(name=TASK, acks_late=role == "batch")(_answer)
    # Imported before the fork and shared; nothing may be solved before it.
    registry().solvers()
    collect_less()
    app.worker_main(
        [
            "--quiet",
            "worker",
            f"--queues={','.join(_QUEUES[role])}",
            f"--concurrency={processes}",
            f"--hostname={role}@%h",
            "--without-gossip",
            "--without-mingle",
            "--without-heartbeat",
        ]
    )
