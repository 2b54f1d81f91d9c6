"""Other requests while 500 clients wait for outcomes and the workers are stopped."""

import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from tests.examples import example
from tests.faults.compose import Deployment, Embedded, eventually
from tests.service.crowd import answer_to, has_answer, send_waiting

from .report import Disagreement, duration, table, verdict

_WAITERS, _SAMPLES, _MOST_RATIO = 500, 600, 3
_TRADES = "/cases/four-markets/transactions"
_TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 0.01}
_OTHERS = ("/healthz", "/api/v1/cases/four-markets")


def _p99_s(http: httpx.Client) -> dict[str, float]:
    seconds: dict[str, list[float]] = {path: [] for path in _OTHERS}
    for path in _OTHERS * _SAMPLES:
        started_s = time.perf_counter()
        http.get(path).raise_for_status()
        seconds[path].append(time.perf_counter() - started_s)
    return {path: float(np.percentile(taken, 99)) for path, taken in seconds.items()}


def _measure(name: str, platform: Any, workers: list[psutil.Process]) -> Iterator[list[str]]:
    headers = platform.headers | {"Authorization": f"Bearer {platform.key}"}
    with ExitStack() as cleanup:
        http = httpx.Client(base_url=platform.url, headers=headers, timeout=120, trust_env=False)
        cleanup.enter_context(http)
        case = example("four-markets") | {"transactions": []}
        http.post("/api/v1/cases", json=case).raise_for_status()
        for worker in workers:
            worker.send_signal(signal.SIGSTOP)
            cleanup.callback(worker.send_signal, signal.SIGCONT)
        # The first round warms the web processes up.
        idle = [_p99_s(http) for _ in range(2)][-1]

        ids = [f"t{number}" for number in range(_WAITERS)]
        http.post(f"/api/v1{_TRADES}", json=[_TRADE | {"id": one} for one in ids])
        clients = [send_waiting(platform.url, headers, f"{_TRADES}/{one}") for one in ids]
        # Time for the last to be taken in.
        time.sleep(10)
        crowded = _p99_s(http)
        if any(map(has_answer, clients)):
            raise Disagreement(f"{name}: a client was answered before its outcome")
    started_s = time.perf_counter()
    statuses = {answer_to(client)[1]["status"] for client in clients}
    if statuses != {"confirmed"}:
        raise Disagreement(f"{name}: the waiters got {statuses}")
    answered_s = time.perf_counter() - started_s
    for path in _OTHERS:
        ratio = crowded[path] / idle[path]
        target = verdict(f"{ratio:.2f}, for {_MOST_RATIO} at most", ratio <= _MOST_RATIO)
        yield [name, f"p99 of `{path}`", duration(idle[path]), duration(crowded[path]), target]
    yield [name, "all booked and answered, once the workers go on", "", duration(answered_s), ""]


def _rows() -> Iterator[list[str]]:
    with Deployment() as compose:
        workers = [psutil.Process(compose.containers[name].process.pid) for name in compose.workers]
        yield from _measure("compose, PostgreSQL", compose, workers)
    with tempfile.TemporaryDirectory() as home, closing(Embedded(Path(home), {})) as serve:
        eventually(lambda: "is running at" in serve.log.read_text(), "tieline serve")
        serve.key = serve.run("key", "create", "test", "--operator").stdout.split()[-1]
        children = psutil.Process(serve.process.pid).children()
        workers = [child for child in children if "worker" in child.cmdline()]
        yield from _measure("`tieline serve`, SQLite", serve, workers)


def main() -> None:
    columns = ("server", "work", "idle", f"{_WAITERS} waiting", "ratio")
    table("Requests beside waiting clients", columns, _rows())
