"""Mixed writes from 16 clients, under faults drawn at random.

`TIELINE_TEST_SEED` draws other operations and faults, and `TIELINE_TEST_OPERATIONS` sets their
number. The seed fixes what is drawn, but not how the clients and the faults interleave.
"""

import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from .chaos import Chaos
from .clients import KINDS, Client, ring
from .compose import Deployment, eventually

_IS_SHORT = os.environ.get("TIELINE_TEST_FAULTS") == "short"
OPERATIONS = int(os.environ.get("TIELINE_TEST_OPERATIONS") or (480 if _IS_SHORT else 20_000))
SEED = os.environ.get("TIELINE_TEST_SEED", "1")
CLIENTS = 16
# Clients share cases, so that their writes meet.
CASES = [f"ring-{number}" for number in range(2 if OPERATIONS < 2000 else 8)]
# No job may run out of attempts because chance hit it thrice.
SETTINGS = {"TIELINE_LEASE_S": "3", "TIELINE_SWEEP_S": "0.5", "TIELINE_MAX_ATTEMPTS": "100"}


def test_every_accepted_request_has_one_outcome():
    with Deployment(workers=2, **SETTINGS) as cluster:
        statements = {name: [] for name in CASES}
        names = [CASES[number % len(CASES)] for number in range(CLIENTS)]
        clients = [Client(cluster, name, n, SEED, statements[name]) for n, name in enumerate(names)]
        reader = clients[0]
        for name in CASES:
            reader.ask("POST", "/cases", ring(name)).raise_for_status()
        with Chaos(cluster, SEED, calm_s=8 if _IS_SHORT else 20) as chaos:
            _operate(clients)
        answers = sum((client.answers for client in clients), Counter())
        retries = sum((client.retries for client in clients), Counter())
        print(
            f"Seed {SEED}", answers, retries, chaos.counts, f"{chaos.overlaps} overlaps", sep="\n"
        )

        def is_quiet():
            # Twice, since a job may be queued again between two looks.
            return not any(
                list(reader.rows(f"/jobs?status={s}")) for s in ("queued", "running") * 2
            )

        eventually(is_quiet, "all jobs to end", 600)
        for name in CASES:
            _check(reader, name, [client for client in clients if client.case == name])
        audit = cluster.run("audit")
        assert audit.returncode == 0, audit.stdout + audit.stderr
        assert [n for n, one in cluster.containers.items() if one.process.poll() is not None] == []
        assert answers.total() == OPERATIONS
        assert [kind for kind in KINDS if not answers[kind, "accepted"]] == []
        assert chaos.overlaps > 0
        for client in clients:
            client.http.close()


def _operate(clients):
    has_failed = threading.Event()

    def run(number):
        try:
            for _ in range(number, OPERATIONS, CLIENTS):
                if not has_failed.is_set():
                    clients[number].operate()
        except BaseException:
            has_failed.set()
            raise

    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(run, range(CLIENTS)))


def _check(reader, name, clients):
    """What is stored is just what was accepted: nothing is lost, and nothing is there twice."""
    case = f"/cases/{name}"

    def accepted(kind):
        return [body for client in clients for body in client.accepted[kind]]

    def same(stored, kind, *fields):
        ours, theirs = (
            sorted([one[field] for field in fields] for one in side)
            for side in (accepted(kind), stored)
        )
        assert ours == theirs, kind

    def of_markets(noun):
        return [row for m in "ABCD" for row in reader.rows(f"{case}/markets/{m}/{noun}")]

    trades = {row["id"]: row for row in reader.rows(f"{case}/transactions")}
    same(trades.values(), "book", "id", "sequence", "mw")
    same(reader.rows(f"{case}/outages"), "outage", "id")
    same(of_markets("statements"), "statement", "market", "number")
    same(of_markets("payments"), "pay", "id", "reference", "amount")
    studies = list(reader.rows(f"/jobs?case={name}&kind=study"))
    same(studies, "job", "id")
    assert {job["status"] for job in studies} <= {"succeeded"}

    events = Counter((e["type"], e["data"].get("id")) for e in reader.rows(f"/events?case={name}"))
    cancelled = Counter(row["id"] for row in accepted("cancel"))
    for answer in accepted("book"):
        row = trades[answer["id"]]
        decision = "refused" if row["status"] == "refused" else "confirmed"
        told = {s: events[f"transaction.{s}", row["id"]] for s in ("confirmed", "refused")}
        assert +Counter(told) == {decision: 1}, row
        assert answer["status"] in ("queued", decision, row["status"]), row
        assert row["refusal"] != "failed", row
        reasons = Counter(one["reason"] for one in row["reductions"])
        assert reasons["cancelled"] == cancelled[row["id"]], row

    entries = {row["entry"] for row in reader.rows(f"{case}/ledger") if not row["transaction"]}
    assert entries == {one["entry"] for one in accepted("settle")}

    start, values_mw = datetime(2027, 1, 4, tzinfo=UTC), {}
    for one in reader.rows(f"{case}/series"):
        first = (datetime.fromisoformat(one["start"]) - start) // timedelta(hours=1)
        values_mw |= {(one["element"], hour): mw for hour, mw in enumerate(one["values"], first)}
    assert values_mw == dict(accepted("series"))
