"""Child processes that do not outlive their parent."""

import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress

from tieline.lifetime import die_with_parent


class Child:
    """Runs in a process group of its own: Ctrl-C reaches only the parent, which sets the order."""

    def __init__(self, name: str, command: Sequence[str], keep_fds: Sequence[int] = ()) -> None:
        self.name, self._command, self._keep_fds = name, command, keep_fds
        self.starts_s: list[float] = []
        self.start()

    def start(self) -> None:
        self.starts_s.append(time.monotonic())
        self.process = subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=self._keep_fds,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def kill(self) -> None:
        """Ends it and all that it started."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def stop(children: Sequence[Child], patience_s: float) -> None:
    deadline = time.monotonic() + patience_s
    for child in children:
        child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(max(deadline - time.monotonic(), 0))
        child.kill()
