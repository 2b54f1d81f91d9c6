"""The memory of a year's dispatch: in the library, as a job, and while it downloads."""

import hashlib
import os
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.service.live import LiveServer
from tieline_solvers import load_case, solve
from tieline_solvers.host import result_text

from .pglib import pglib
from .report import Disagreement, agree, duration, table, verdict

_PERIODS = 8760
_SOLVING_MB, _WEB_MB = 1000, 400


def _year() -> dict[str, Any]:
    case = load_case(pglib("1354_pegase")).model_dump(mode="json") | {"name": "year"}
    case["horizon"] |= {"start": "2027-01-01T00:00:00Z", "periods": _PERIODS}
    case["markets"][0]["load_factor"] = np.random.default_rng(0).uniform(0.7, 1, _PERIODS).tolist()
    return case


def _peak_mb(pid: int) -> float:
    """The most resident memory that a process has had, as Linux records it."""
    [kb] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kb) / 1024


def _row(work: str, seconds: float, peak_mb: float, most_mb: int | None) -> list[str]:
    target = verdict(f"under {most_mb:,}", peak_mb < most_mb) if most_mb else ""
    return [work, duration(seconds), f"{peak_mb:,.0f}", target]


def _in_the_library() -> tuple[list[list[str]], str, int]:
    """Its rows, the digest of the result's JSON, and the number of charges."""
    case, started_s = load_case(_year()), time.perf_counter()
    result = solve("dispatch", case)
    rows = [_row("`solve`", time.perf_counter() - started_s, _peak_mb(os.getpid()), _SOLVING_MB)]
    digest = hashlib.sha256()
    for text in result_text(result):
        digest.update(text)
    for name in ("prices", "charges"):
        started_s = time.perf_counter()
        height, width = result.frames()[name].shape
        work = f'then `frames()["{name}"]`, {height:,} by {width:,}'
        rows.append(_row(work, time.perf_counter() - started_s, _peak_mb(os.getpid()), None))
    return rows, digest.hexdigest(), height


def _largest_mb(server: LiveServer, command: str) -> float:
    family = psutil.Process(server.process.pid).children(recursive=True)
    return max(_peak_mb(one.pid) for one in family if command in one.cmdline())


def _rows() -> Iterator[list[str]]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        rows, digest, charges = pool.submit(_in_the_library).result()
    yield from rows
    with tempfile.TemporaryDirectory() as home, LiveServer(home) as server:
        http = server.http
        http.post("/cases", json=_year()).raise_for_status()
        started_s = time.perf_counter()
        job = http.post("/jobs", json={"case": "year", "solver": "dispatch"}).json()
        while job["status"] in ("queued", "running"):
            job = http.get(f"/jobs/{job['id']}").json()
        if job["status"] != "succeeded":
            raise Disagreement(f"The job ended as {job['status']}: {job['error']}")
        seconds = time.perf_counter() - started_s
        yield _row(
            "the job, with storing: worker", seconds, _largest_mb(server, "worker"), _SOLVING_MB
        )
        for name, tail, lines in (
            ("the JSON", "", 0),
            ("one day's JSON", "?start=2027-07-01T00:00:00Z&end=2027-07-02T00:00:00Z", 0),
            ("`prices.csv`", "/tables/prices.csv", _PERIODS + 1),
            ("`charges.csv`", "/tables/charges.csv", charges + 1),
        ):
            got, size, count, started_s = hashlib.sha256(), 0, 0, time.perf_counter()
            with http.stream("GET", f"/jobs/{job['id']}/result{tail}") as answer:
                for piece in answer.raise_for_status().iter_bytes():
                    got.update(piece)
                    size, count = size + len(piece), count + piece.count(b"\n")
            agree(f"The lines of {name}", count, lines, rel=0)
            if not tail and got.hexdigest() != digest:
                raise Disagreement("The job's JSON is not the library's.")
            work, seconds = f"{name}, {size / 2**20:,.0f} MB: web", time.perf_counter() - started_s
            yield _row(work, seconds, _largest_mb(server, "web"), _WEB_MB)


def main() -> None:
    # The test server reads these; empty ones mean the SQLite and the broker of `tieline serve`.
    os.environ.update(DATABASE_URL="", REDIS_URL="")
    table("A year of hours on 1354_pegase", ("work", "time", "peak MB", "target"), _rows())
