"""Reads a grid in a process of its own, under limits of time and memory.

pypowsybl hangs in a process that was forked after importing it, as web and job workers are. It
also cannot be interrupted. So it is imported only in a fresh interpreter, which can be killed.
"""

import json
import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from ...errors import InvalidCase, Problem
from ...model.parsing import parse_case
from ..limits import refuse
from ..options import Imported

# Each environment variable with its default. A web worker gives a request 300 s.
_LIMITS = {"TIELINE_IMPORT_TIME_LIMIT_S": 240.0, "TIELINE_MEMORY_LIMIT_MB": 4096.0}
_POLL_S = 0.05
# The server's secrets stay behind.
_INHERITED = ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "SYSTEMROOT")


def _limit(variable: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(os.environ.get(variable) or _LIMITS[variable])) < math.inf:
            return value
    return refuse(variable, "must be a positive number")


def read_apart(
    form: str, files: dict[str, bytes], filename: str, name: str, encoding: str | None
) -> Imported:
    """`form` is a key of the worker's `READERS`."""
    if find_spec("pypowsybl") is None:
        refuse(
            filename,
            'PSS/E, CGMES, UCTE-DEF and XIIDM files need the extra "grids"; install it with '
            'pip install "tieline[grids]"',
        )
    limit_s, limit_mb = map(_limit, _LIMITS)
    request = {"form": form, "filename": filename, "name": name, "encoding": encoding}
    with TemporaryDirectory(prefix="tieline-grid-") as scratch:
        folder = Path(scratch)
        # By number, so that no name from an upload becomes a path.
        for number, content in enumerate(files.values()):
            (folder / f"{number}.in").write_bytes(content)
        (folder / "request").write_text(
            json.dumps(request | {"files": list(files), "limit_s": limit_s})
        )
        _run(folder, filename, limit_s, limit_mb)
        answer = json.loads((folder / "answer").read_bytes())
    if "problems" in answer:
        raise InvalidCase(Problem((), message, place) for place, message in answer["problems"])
    return Imported(parse_case(answer["case"]), answer["warnings"])


def _run(folder: Path, filename: str, limit_s: float, limit_mb: float) -> None:
    environment = {key: os.environ[key] for key in _INHERITED if key in os.environ}
    environment |= dict.fromkeys(("HOME", "TMPDIR"), str(folder))
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    command = [sys.executable, "-P", "-m", f"{__package__}.worker"]
    deadline, quiet = time.monotonic() + limit_s, subprocess.DEVNULL
    with (folder / "errors").open("wb") as errors:
        child = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=quiet, stdout=quiet, stderr=errors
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
    if not (folder / "answer").exists():
        last = (folder / "errors").read_text(errors="replace").strip().rpartition("\n")[2]
        refuse(filename, f"its reader stopped with status {child.returncode}: {last[:300]}")
