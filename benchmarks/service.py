"""Bookings over HTTP, on the production setup with a PostgreSQL and a Redis of its own."""

import io
import os
import statistics
import subprocess
import tarfile
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

import httpx
import numpy as np

from tests.faults.compose import ROOT, Deployment
from tieline_solvers import solve

from .report import agree, duration, figure, speed, table, verdict
from .routing import costs, four_markets, script_seconds_per_transaction

_SINGLES, _LIST, _SAMPLE = 500, 1000, 50
_CLIENTS, _CASES, _ROUNDS = 16, 4, 3
_WORKER = "live-worker.0"
_RELEASE = "c1b26cc"
_TIMES = "\N{MULTIPLICATION SIGN}"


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

    def rate(self, clients: int) -> float:
        """Trades a second, when so many clients share them and each posts one at a time."""
        started_s = time.perf_counter()
        with ThreadPoolExecutor(clients) as pool:
            list(pool.map(self.book, self.trades))
        return len(self.trades) / (time.perf_counter() - started_s)

    def check(self) -> None:
        """Each posted cost is the library's for the order of arrival, to the cent."""
        booked = sorted(self._booked, key=itemgetter("sequence"))
        asked = {trade["id"]: trade for trade in self.trades}
        case = self._case | {"transactions": [asked.pop(row["id"]) for row in booked]}
        posted = [float(row["total_cost"] or "nan") for row in booked]
        agree(f"{case['name']}, trades with no answer", len(asked), 0)
        agree(case["name"], posted, costs(solve("routing", case)), rel=0, within=0.0051)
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
        verdict(f"3{_TIMES}", script_s >= 3 * median_s),
    ]


def _crowd(deployment: Deployment) -> list[str]:
    """One client and many take turns, so that a drift in the machine's speed falls on both."""
    rates: dict[int, list[float]] = {1: [], _CLIENTS: []}
    for repeat in range(_ROUNDS):
        for clients, own in rates.items():
            desk = _Desk(deployment, f"crowd-{clients}-{repeat}", _SINGLES)
            own.append(desk.rate(clients))
            desk.check()
    alone, together = map(statistics.median, rates.values())
    return [
        f"single transactions from {_CLIENTS} clients, on one case",
        f"{figure(together)} a second",
        f"{together / alone:.2f} times one client's {figure(alone)}",
        verdict(f"2.5{_TIMES}", together >= 2.5 * alone),
    ]


def _list(deployment: Deployment, script_s: float) -> list[str]:
    seconds = []
    for repeat in range(_ROUNDS):
        desk = _Desk(deployment, f"list-{repeat}", _LIST)
        seconds.append(desk.book(desk.trades))
        desk.check()
    each_s = statistics.median(seconds) / _LIST
    return [
        f"a list of {_LIST:,}, per transaction",
        duration(each_s),
        f"{speed(script_s / each_s)} than the script",
        verdict(f"10{_TIMES}", script_s >= 10 * each_s),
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


def _lists_rate(deployment: Deployment) -> float:
    """Trades a second, when each of several cases gets a list at once."""
    names = [f"side-{time.monotonic_ns()}-{number}" for number in range(_CASES)]
    desks = [_Desk(deployment, name, _LIST) for name in names]
    started_s = time.perf_counter()
    with ThreadPoolExecutor(len(desks)) as pool:
        list(pool.map(lambda desk: desk.book(desk.trades), desks))
    rate = len(desks) * _LIST / (time.perf_counter() - started_s)
    for desk in desks:
        desk.check()
    return rate


@contextmanager
def _released() -> Iterator[Deployment]:
    """The first release, out of this repository's history and on the same interpreter."""
    archive = subprocess.run(
        ["git", "archive", _RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        path = os.pathsep.join(f"{folder}/{part}" for part in ("platform", "solvers"))
        with Deployment(PYTHONPATH=path) as deployment:
            yield deployment


def _against_release(deployment: Deployment) -> list[str]:
    """Both have two worker processes, and take turns. The first round warms them up."""
    with _released() as released:
        rates = [(_lists_rate(deployment), _lists_rate(released)) for _ in range(1 + _ROUNDS)]
    ours, theirs = np.median(rates[1:], axis=0)
    return [
        f"lists for {_CASES} cases at once, 2 worker processes",
        f"{figure(ours)} a second",
        f"{ours / theirs:.2f} times the {figure(theirs)} of {_RELEASE}",
        verdict(f"2{_TIMES}", ours >= 2 * theirs),
    ]


def _one_process(deployment: Deployment) -> list[str]:
    worker = deployment.containers[_WORKER]
    worker.stop()
    worker.command = [*worker.command, "--processes", "1"]
    deployment.restart(_WORKER)
    _, rate = (_lists_rate(deployment) for _ in range(2))
    return ["the same with 1 worker process", f"{figure(rate)} a second", "", ""]


def _rows() -> Iterator[list[str]]:
    script_s = script_seconds_per_transaction()
    with Deployment() as deployment:
        yield _latency(deployment, script_s)
        yield _crowd(deployment)
        yield _list(deployment, script_s)
        yield _growth(deployment)
        yield _against_release(deployment)
        yield _one_process(deployment)


def main() -> None:
    table("Bookings over HTTP, to the ledger", ("work", "Tieline", "compared", "target"), _rows())
