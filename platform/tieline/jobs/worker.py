"""The Celery worker."""

from tieline_solvers.registry import registry

from .broker import TASK, app
from .models import Queue
from .runner import run_job

# Separate workers, so that no study ever holds up a booking.
_QUEUES = {"live": [Queue.LIVE], "batch": [Queue.JOBS]}

app.task(name=TASK)(run_job)


def work(role: str, processes: int) -> None:
    # Imported before the fork and shared; nothing may be solved before it.
    registry().solvers()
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
