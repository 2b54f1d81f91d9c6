"""A day of a case that has run for a year, against a case's second day. On SQLite."""

import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from unittest.mock import patch

import numpy as np

from .harness import CPU_CLOCK
from .report import agree, duration, table, verdict
from .routing import four_markets

_LAST_DAY, _SAMPLES, _HOURS = 365, 15, 24
_START = datetime(2027, 1, 1, tzinfo=UTC)
_STEPS_PER_CALL = 100
_WORK = ("append", "book", "dispatch")
_counts: Counter[str] = Counter()
_published: list[int] = []


def _at(day: int, hour: int = 0) -> str:
    return (_START + timedelta(days=day - 1, hours=hour)).isoformat()


def _series(case: dict[str, Any], seed: int) -> list[dict[str, Any]]:
    """A day of every load and every generator's availability."""
    rng, found = np.random.default_rng(seed), []
    for market in case["markets"]:
        grid = case["grids"][market["grid"]]
        for kind, rows, field in (
            ("bus", "buses", "load_mw"),
            ("generator", "generators", "max_mw"),
        ):
            found += [
                {"kind": kind, "market": market["id"], "element": one["id"], "field": field}
                | {"values": (one[field] * rng.uniform(0.8, 1, _HOURS)).round(2).tolist()}
                for one in grid[rows]
                if one.get(field)
            ]
    return found


class _Operator:
    """Runs one case through the API's views, and its jobs in this process."""

    def __init__(self, name: str, key: str) -> None:
        from django.test import Client

        self._client = Client(headers={"Host": "localhost", "Authorization": f"Bearer {key}"})
        self._case, self._path, self.day = four_markets(1) | {"name": name}, f"/cases/{name}", 1
        self._case["markets"][0]["tariff"] = [50] * _HOURS
        first = {"horizon": {"start": _at(1), "periods": _HOURS}, "transactions": []}
        self._post("/cases", self._case | first | {"series": _series(self._case, 1)})

    def _post(self, path: str, body: Any) -> Any:
        from tieline.jobs import runner

        answer = self._client.post(f"/api/v1{path}", body, "application/json")
        assert answer.status_code < 300, answer.content
        while _published:
            runner.run_job(_published.pop(0))
        return answer.json()

    def next_day(self, seed: int) -> tuple[list[Counter[str]], list[float]]:
        """What each piece of work took, and the costs of the trade and of the dispatch."""
        from tieline.jobs.models import JobResult

        self.day = day = self.day + 1
        window = {"start": _at(day), "end": _at(day + 1)}
        tariff = {"kind": "market", "element": "A", "field": "tariff", "values": [50] * _HOURS}
        parties = {key: self._case["transactions"][0][key] for key in ("seller", "buyer")}
        requests = [
            (
                f"{self._path}/periods",
                {"end": window["end"], "series": [*_series(self._case, seed), tariff]},
            ),
            (f"{self._path}/transactions", parties | window | {"mw": 10}),
            ("/jobs", {"case": self._case["name"], "solver": "dispatch"} | window),
        ]
        taken, clock = [], time.process_time if os.environ.get(CPU_CLOCK) else time.perf_counter
        for path, body in requests:
            _counts.clear()
            started_s = clock()
            answer = self._post(path, body)
            taken.append(_counts + Counter(ns=int(1e9 * (clock() - started_s))))
        costs = [float(r.total_cost or "nan") for r in JobResult.objects.order_by("-pk")[:2]]
        self._post(f"/jobs/{answer['id']}/settle", {})
        # After the fact, so that all days are solved alike and yet the outages pile up.
        outage = {"kind": "branch", "market": "A", "element": "5-6"}
        self._post(f"{self._path}/outages", outage | {"start": _at(day, 3), "end": _at(day, 5)})
        return taken, costs


def _watch(connection: Any, **_: object) -> None:
    """Counts statements, the bytes of the rows that they give, and SQLite's own steps."""

    def statement(execute: Any, *arguments: Any) -> Any:
        _counts["statements"] += 1
        return execute(*arguments)

    def row(_: object, cells: tuple[Any, ...]) -> tuple[Any, ...]:
        _counts["bytes"] += sum(len(c) if isinstance(c, str | bytes) else 8 for c in cells)
        return cells

    def steps() -> None:
        _counts["steps"] += _STEPS_PER_CALL

    connection.execute_wrappers[:] = [statement]
    connection.connection.row_factory = row
    connection.connection.set_progress_handler(steps, _STEPS_PER_CALL)


def _rows() -> Iterator[list[str]]:
    from django.db import connection
    from django.db.backends.signals import connection_created

    from tieline.access.services import create_key

    key = create_key("operator")
    _watch(connection)
    connection_created.connect(_watch)
    old = _Operator("old", key)
    while old.day < _LAST_DAY - 1:
        old.next_day(old.day)
    # The two take turns, so that a drift in the machine's speed falls on both.
    early, late = [], []
    for seed in range(_SAMPLES):
        (first, costs), (second, same) = (
            _Operator(f"new-{seed}", key).next_day(seed),
            old.next_day(seed),
        )
        agree("a late day", same, costs)
        early.append([*first, sum(first, Counter())])
        late.append([*second, sum(second, Counter())])
    for at, work in enumerate((*_WORK, "all three")):
        ns, *others = (
            [float(np.median([day[at][name] for day in days])) for days in (early, late)]
            for name in ("ns", "statements", "bytes", "steps")
        )
        yield [
            work,
            " to ".join(duration(one / 1e9) for one in ns),
            verdict(f"{ns[1] / ns[0]:.2f}, for 1.5 at most", ns[1] <= 1.5 * ns[0]),
            *(f"{pair[0]:,.0f} to {pair[1]:,.0f}" for pair in others),
        ]


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(TIELINE_HOME=home, DATABASE_URL="")
        from tieline.cli.django import database

        def publish(job_id: int, queue: str) -> bool:
            _published.append(job_id)
            return True

        without_broker = {"publish": publish, "tell_waiters": lambda job_id: None}
        with database(), patch.multiple("tieline.jobs.broker", **without_broker):
            columns = ("work", "time", "ratio", "statements", "bytes read", "SQLite's steps")
            table(f"From day 2 to day {_LAST_DAY}", columns, _rows())
