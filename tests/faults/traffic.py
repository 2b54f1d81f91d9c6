"""The same requests for every scenario, sent as a careful client would, and what came of them."""

import os
import random
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.examples import example

from .compose import eventually

PARTS = 10
TRANSACTIONS, JOBS = (200, 40) if os.environ.get("TIELINE_TEST_FAULTS") == "short" else (1000, 200)
_LANES = ("east", "west")
_HOURS = 4


def _case():
    """A ring with too little room, so that order decides routes, prices and refusals."""
    case = example("four-markets") | {"transactions": []}
    case["horizon"]["periods"] = _HOURS
    closing = {"id": "D-A", "from_market": "D", "to_market": "A", "fee": 3}
    case["tie_lines"].append(case["tie_lines"][0] | closing)
    for tie in case["tie_lines"]:
        tie["capacity_mw"] = 40
    return case


def _trades(lane):
    draw = random.Random(lane)
    for number in range(TRANSACTIONS // len(_LANES)):
        hour = draw.randrange(_HOURS)
        yield {
            "id": f"t{number}",
            "seller": draw.choice(["plant-a", "plant-c"]),
            "buyer": draw.choice(["factory-b", "factory-d"]),
            "mw": round(draw.uniform(200, 2000) / TRANSACTIONS, 3),
            "start": f"2027-01-04T{hour:02}:00:00Z",
            "end": f"2027-01-04T{draw.randint(hour + 1, _HOURS):02}:00:00Z",
        }


class Traffic:
    def __init__(self, platform):
        self._platform, self._tag = platform, uuid.uuid4().hex[:8]
        headers = platform.headers | {"Authorization": f"Bearer {platform.key}"}
        self.http = httpx.Client(
            base_url=f"{platform.url}/api/v1", headers=headers, timeout=120, trust_env=False
        )
        # One sender for each case keeps its order of arrival the same in every run.
        self._senders = {lane: ThreadPoolExecutor(1) for lane in (*_LANES, "studies")}
        self._sending, self._parts_sent, self._is_closed = [], 0, False
        self._accepted_jobs, self._accepted_batches = [], []
        self.retries = 0
        for lane in self._senders:
            self._post("/cases", _case() | {"name": self._name(lane)})

    def close(self):
        self._is_closed = True
        for sender in self._senders.values():
            sender.shutdown(cancel_futures=True)
        self.http.close()

    def _name(self, lane):
        return f"{lane}-{self._tag}"

    def _ask(self, method, path, **more):
        """Tries until the answer is known."""
        deadline_s = time.monotonic() + 180
        while True:
            try:
                answer = self.http.request(method, path, **more)
            except httpx.TransportError as error:
                failure = error
            else:
                if answer.is_success:
                    return answer.json()
                failure = answer.text
                assert answer.status_code >= 500 or answer.json()["code"] == "in_flight", failure
            assert time.monotonic() < deadline_s, failure
            assert not self._is_closed
            self.retries += 1
            time.sleep(0.2)

    def _post(self, path, body):
        return self._ask("POST", path, json=body, headers={"Idempotency-Key": uuid.uuid4().hex})

    def get(self, path):
        return self._ask("GET", path)

    def _rows(self, path, **query):
        page = self._ask("GET", path, params=query | {"limit": 1000})
        yield from page["results"]
        while page["next"] and page["results"]:
            page = self._ask("GET", page["next"].partition("/api/v1")[2])
            yield from page["results"]

    def _send_trades(self, lane, part):
        size = TRANSACTIONS // len(_LANES) // PARTS
        trades = list(_trades(lane))[part * size :][:size]
        for body in (trades[: size // 2], *trades[size // 2 :]):
            self._post(f"/cases/{self._name(lane)}/transactions", body)

    def _send_jobs(self, part):
        half = JOBS // PARTS // 2
        study = {"case": self._name("studies"), "solver": "dispatch"}
        self._accepted_jobs += [self._post("/jobs", study)["id"] for _ in range(half)]
        factors = [0.5 + (part * half + step) / JOBS for step in range(half)]
        batch = self._post("/batches", study | {"sweep": {"markets/*/load_factor": factors}})
        self._accepted_batches.append(batch["id"])

    def send_more(self):
        """Sends the next tenth in the background."""
        part, self._parts_sent = self._parts_sent, self._parts_sent + 1
        assert part < PARTS
        self._sending += [
            *(self._senders[lane].submit(self._send_trades, lane, part) for lane in _LANES),
            self._senders["studies"].submit(self._send_jobs, part),
        ]

    def curtail(self, lane):
        """Takes a tie line out after an hour, with its cuts, and gives the outcome."""
        case = f"/cases/{self._name(lane)}"
        hours = {"start": "2027-01-04T01:00:00Z"}
        self._post(f"{case}/outages?curtail=true", {"kind": "tie_line", "element": "A-B", **hours})
        rows, events = list(self._rows(f"{case}/transactions")), self._events(lane)
        return {
            "outages": len(list(self._rows(f"{case}/outages"))),
            "cuts": {
                row["id"]: (
                    [(one["cuts"], one["refund"]) for one in row["reductions"]],
                    events["transaction.curtailed", row["id"]],
                )
                for row in rows
                if row["reductions"]
            },
            "balances": list(self._rows(f"{case}/balances")),
            "reservations": sorted(map(str, self._rows(f"{case}/reservations"))),
        }

    def await_acceptance(self):
        for sending in self._sending:
            sending.result()

    def jobs(self, **query):
        lanes = map(self._name, self._senders)
        return [job for case in lanes for job in self._rows("/jobs", case=case, **query)]

    def await_outcomes(self):
        self.await_acceptance()

        def is_quiet():
            time.sleep(0.3)
            # Twice, since a job may be queued again between two looks.
            return not any(self.jobs(status=status) for status in ("queued", "running") * 2)

        eventually(is_quiet, "all jobs to end", 600)

    def finish(self):
        """Sends the rest, checks that each request has one outcome, and gives the outcomes."""
        while self._parts_sent < PARTS:
            self.send_more()
        self.await_outcomes()
        audit = self._platform.run("audit")
        assert audit.returncode == 0, audit.stdout + audit.stderr
        return {lane: self._bookings(lane) for lane in _LANES}, self._study_costs()

    def _events(self, lane):
        events = self._rows("/events", case=self._name(lane))
        return Counter((event["type"], event["data"].get("id")) for event in events)

    def _bookings(self, lane):
        case = f"/cases/{self._name(lane)}"
        rows, events = list(self._rows(f"{case}/transactions")), self._events(lane)
        assert [row["id"] for row in rows] == [trade["id"] for trade in _trades(lane)]
        for row in rows:
            told = {s: events[f"transaction.{s}", row["id"]] for s in ("confirmed", "refused")}
            assert +Counter(told) == {row["status"]: 1}, row
        kept = ("id", "sequence", "status", "refusal", "route", "total_cost", "breakdown", "owed")
        posted = ("transaction", "account", "counterparty", "kind", "period", "amount")
        return {
            "transactions": [{key: row[key] for key in kept} for row in rows],
            "postings": [[row[key] for key in posted] for row in self._rows(f"{case}/ledger")],
            "reservations": sorted(map(str, self._rows(f"{case}/reservations"))),
        }

    def _study_costs(self):
        stored, events = (
            list(self._rows("/jobs", case=self._name("studies"))),
            self._events("studies"),
        )
        assert [job["status"] for job in stored] == ["succeeded"] * JOBS
        ended = [("job.succeeded", job) for job in self._accepted_jobs]
        ended += [("batch.finished", batch) for batch in self._accepted_batches]
        assert [events[event] for event in ended] == [1] * len(ended)
        costs = [self.get(f"/jobs/{job}/result")["total_cost"] for job in self._accepted_jobs]
        for batch in self._accepted_batches:
            table = self.get(f"/batches/{batch}/table")
            costs += [row[table["columns"].index("result/total_cost")] for row in table["rows"]]
        return costs
