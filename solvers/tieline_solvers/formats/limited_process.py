"""Runs a reader that may hang or crash in a fresh interpreter, under limits of time and memory."""

import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .limits import refuse

# A web worker gives a request 300 s.
_DEFAULT_LIMIT_S = 240.0
_DEFAULT_LIMIT_MB = 4096.0
_POLL_S = 0.05
# The server's secrets stay behind.
_INHERITED = ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "SYSTEMROOT")


def _limit(variable: str, default: float) -> float:
    with suppress(ValueError):
        if 0 < (value := float(os.environ.get(variable) or default)) < math.inf:
            return value
    return refuse(variable, "must be a positive number")


def time_limit_s() -> float:
    return _limit("TIELINE_IMPORT_TIME_LIMIT_S", _DEFAULT_LIMIT_S)


def run_limited(arguments: list[str], folder: Path, filename: str) -> tuple[int, str]:
    """Runs Python in `folder`, with the files `request` and `output` there as its input and output.

    Returns its exit status and its last line of errors. Refuses `filename` at a limit.
    """
    limit_s, limit_mb = time_limit_s(), _limit("TIELINE_MEMORY_LIMIT_MB", _DEFAULT_LIMIT_MB)
    environment = {key: os.environ[key] for key in _INHERITED if key in os.environ}
    environment |= dict.fromkeys(("HOME", "TMPDIR"), str(folder)) | {"OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    command, deadline = [sys.executable, "-P", *arguments], time.monotonic() + limit_s
    with (
        (folder / "request").open("rb") as request,
        (folder / "output").open("wb") as output,
        (folder / "errors").open("wb") as errors,
    ):
        child = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=request, stdout=output, stderr=errors
        )
    try:
        while child.poll() is None:
            if time.monotonic() > deadline:
                refuse(filename, f"takes longer to read than the limit of {limit_s:g} s")
            # The address space is no measure: pypowsybl reserves gigabytes that it never uses.
            with suppress(psutil.Error):
                if psutil.Process(child.pid).memory_info().rss > limit_mb * 2**20:
                    refuse(filename, f"takes more memory to read than the limit of {limit_mb:g} MB")
            time.sleep(_POLL_S)
    finally:
        child.kill()
        child.wait()
    last_error = (folder / "errors").read_text(errors="replace").strip().rpartition("\n")[2]
    return child.returncode, last_error[:300]
