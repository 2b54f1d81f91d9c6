"""Bookings over HTTP, on the production setup with a PostgreSQL and a Redis of its own."""

import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx
import numpy as np

from tests.faults.compose import Deployment
from tieline_solvers import solve

from .report import agree, duration, figure, speed, table, verdict
from .routing import costs, four_markets, script_seconds_per_transaction

_SINGLES, _LIST, _SAMPLE = 500, 1000, 50
_WORKER = "live-worker.0"


class _Desk:
    """A trading system with a case of its own."""

    def __init__(self, deployment: Deployment, name: str, trades: int, scale: float = 1) -> None:
        headers = {"Authorization": f"Bearer {deployment.key}", "Prefer": "wait=120"}
        self._http = httpx.Client(
            base_url=f"{deployment.url}/api/v1",
            headers=deployment.headers | headers,
            timeout=150,
            trust_env=False,
        )
        self._case = four_markets(trades) | {"name": name}
        self.trades = self._case["transactions"]
        for trade in self.trades:
            trade["mw"] *= scale
        self._booked: list[dict[str, Any]] = []
        self._http.post("/cases", json=self._case | {"transactions": []}).raise_for_status()

    def book(self, body: Any) -> float:
        """The seconds until one trade, or a list, is decided and posted."""
        started_s = time.perf_counter()
        answer = self._http.post(f"/cases/{self._case['name']}/transactions", json=body).json()
        self._booked += answer["results"] if isinstance(body, list) else [answer]
        return time.perf_counter() - started_s

    def check(self) -> None:
        """Each posted cost is the library's, to the cent."""
        posted = [float(row["total_cost"] or "nan") for row in self._booked]
        agree(self._case["name"], posted, costs(solve("routing", self._case)), rel=0, within=0.0051)
        self._http.close()


def _latency(deployment: Deployment, script_s: float) -> list[str]:
    desk = _Desk(deployment, "singles", _SINGLES)
    seconds = [desk.book(trade) for trade in desk.trades]
    desk.check()
    median_s = statistics.median(seconds)
    return [
        f"one transaction, median of {_SINGLES}",
        f"{duration(median_s)} (p99 {duration(np.percentile(seconds, 99))})",
        f"{speed(script_s / median_s)} than the script's {duration(script_s)}",
        verdict("no slower", median_s <= script_s),
    ]


def _list(deployment: Deployment, script_s: float) -> list[str]:
    seconds = []
    for repeat in range(3):
        desk = _Desk(deployment, f"list-{repeat}", _LIST)
        seconds.append(desk.book(desk.trades))
        desk.check()
    each_s = statistics.median(seconds) / _LIST
    return [
        f"a list of {_LIST:,}, per transaction",
        duration(each_s),
        f"{speed(script_s / each_s)} than the script",
        verdict("10\N{MULTIPLICATION SIGN}", script_s >= 10 * each_s),
    ]


def _growth(deployment: Deployment) -> list[str]:
    """Two cases take turns, so that a drift in the machine's speed falls on both."""
    desks = [_Desk(deployment, f"at-{n}", n + _SAMPLE, scale=0.1) for n in (100, 10_000)]
    for desk in desks:
        desk.book(desk.trades[:-_SAMPLE])
    seconds = [[desk.book(desk.trades[i]) for desk in desks] for i in range(-_SAMPLE, 0)]
    for desk in desks:
        desk.check()
    early_s, late_s = np.median(seconds, axis=0)
    return [
        "the 10,000th booking of a case",
        duration(late_s),
        f"{late_s / early_s:.2f} times the 100th",
        verdict("1.5 at most", late_s <= 1.5 * early_s),
    ]


def _throughput(deployment: Deployment, processes: int) -> list[str]:
    worker = deployment.containers[_WORKER]
    worker.stop()
    worker.command = [*worker.command, "--processes", str(processes)]
    deployment.restart(_WORKER)
    for _ in range(2):
        # The first round warms the new processes up.
        names = [f"side-{time.monotonic_ns()}-{number}" for number in range(4)]
        desks = [_Desk(deployment, name, _LIST) for name in names]
        started_s = time.perf_counter()
        with ThreadPoolExecutor(len(desks)) as pool:
            list(pool.map(lambda desk: desk.book(desk.trades), desks))
        rate = len(desks) * _LIST / (time.perf_counter() - started_s)
    for desk in desks:
        desk.check()
    work = f"lists for 4 cases at once, {processes} worker process{'es' * (processes > 1)}"
    return [work, f"{figure(rate)} a second", "", ""]


def _rows() -> Iterator[list[str]]:
    script_s = script_seconds_per_transaction()
    with Deployment() as deployment:
        yield _latency(deployment, script_s)
        yield _list(deployment, script_s)
        yield _growth(deployment)
        yield from (_throughput(deployment, processes) for processes in (1, 2))


def main() -> None:
    table("Bookings over HTTP, to the ledger", ("work", "Tieline", "compared", "target"), _rows())
