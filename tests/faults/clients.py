"""Clients that send a seeded mix of writes, and note what the platform has accepted."""

import random
import time
import uuid
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import httpx

from tests.examples import example

HOURS = 96
_MIX = {"book": 50, "cancel": 14, "series": 12, "outage": 6, "settle": 6, "statement": 4, "pay": 8}
KINDS = tuple(_MIX)
_TIES = ("A-B", "B-C", "C-D", "D-A")
_PATIENCE_S = 600


def ring(name):
    case = example("four-markets") | {"name": name, "transactions": []}
    case["horizon"]["periods"] = HOURS
    closing = {"id": "D-A", "from_market": "D", "to_market": "A", "fee": 3}
    case["tie_lines"].append(case["tie_lines"][0] | closing)
    for tie in case["tie_lines"]:
        tie["capacity_mw"] = 40
    return case


def _hours(first, count):
    start = datetime(2027, 1, 4, tzinfo=UTC) + timedelta(hours=first)
    return {"start": start.isoformat(), "end": (start + timedelta(hours=count)).isoformat()}


class Client:
    """One case's careful client. Each of `KINDS` is a method that makes one operation."""

    def __init__(self, platform, case, number, seed, statements):
        """`statements` is shared by the case's clients, who pay on each other's too."""
        self._statements = statements
        headers = platform.headers | {"Authorization": f"Bearer {platform.key}"}
        self.http = httpx.Client(
            base_url=f"{platform.url}/api/v1", headers=headers, timeout=120, trust_env=False
        )
        self.case, self._path, self._number = case, f"/cases/{case}", number
        self._draw, self._confirmed = random.Random(f"{seed}/{number}"), []
        self._names = (f"c{number}-{count}" for count in range(10**9))
        self.accepted, self.answers, self.retries = defaultdict(list), Counter(), Counter()

    def ask(self, method, path, body=None, wait_s=0):
        """Tries until the answer is known. Any 5xx but a 503 with `Retry-After` is a fault."""
        headers = {"Idempotency-Key": uuid.uuid4().hex} if method == "POST" else {}
        headers["Prefer"], deadline_s = f"wait={wait_s}", time.monotonic() + _PATIENCE_S
        while True:
            try:
                answer = self.http.request(method, path, json=body, headers=headers)
            except httpx.TransportError:
                reason = "no answer"
            else:
                reason = None if answer.is_success else answer.json()["code"]
                if reason not in ("unavailable", "in_flight", "busy"):
                    assert answer.is_success or answer.status_code == 409, (path, body, answer.text)
                    return answer
                assert reason == "busy" or "Retry-After" in answer.headers
            assert time.monotonic() < deadline_s, (path, reason)
            self.retries[reason] += 1
            time.sleep(0.3)

    def rows(self, path):
        page = self.ask("GET", f"{path}{'&' if '?' in path else '?'}limit=1000").json()
        yield from page["results"]
        while page["next"] and page["results"]:
            page = self.ask("GET", page["next"].partition("/api/v1")[2]).json()
            yield from page["results"]

    def operate(self):
        """One that has nothing to work on yet gives way to another."""
        while True:
            [kind] = self._draw.choices(KINDS, _MIX.values())
            if (answer := getattr(self, kind)()) is not None:
                break
        self.answers[kind, "accepted" if answer.is_success else answer.json()["code"]] += 1

    def _write(self, kind, path, body, wait_s=0):
        answer = self.ask("POST", path, body, wait_s)
        if answer.is_success:
            self.accepted[kind].append(answer.json())
        return answer

    def book(self):
        draw, hour = self._draw, self._draw.randrange(HOURS - 3)
        trade = _hours(hour, draw.randint(1, 3)) | {
            "id": next(self._names),
            "seller": draw.choice(["plant-a", "plant-c"]),
            "buyer": draw.choice(["factory-b", "factory-d"]),
            "mw": round(draw.uniform(0.1, 4), 3),
        }
        answer = self._write("book", f"{self._path}/transactions", trade, draw.choice([0, 30, 30]))
        if answer.json().get("status") == "confirmed":
            self._confirmed.append((trade["id"], hour))
        return answer

    def cancel(self):
        if not self._confirmed:
            return None
        name, hour = self._confirmed.pop(self._draw.randrange(len(self._confirmed)))
        part = self._draw.choice([{}, _hours(hour, 1)])
        return self._write("cancel", f"{self._path}/transactions/{name}/cancel", part)

    def series(self):
        """Each client has hours of its own, so the last value that it wrote must stand."""
        hour, mw = self._draw.randrange(HOURS // 16) * 16 + self._number, self._draw.randint(5, 60)
        one = {"kind": "tie_line", "element": self._draw.choice(_TIES), "field": "capacity_mw"}
        body = [one | _hours(hour, 1) | {"values": [mw]}]
        answer = self.ask("PUT", f"{self._path}/series?curtail=true", body)
        if answer.is_success:
            self.accepted["series"].append(((one["element"], hour), mw))
        return answer

    def outage(self):
        outage = {"id": next(self._names), "kind": "tie_line", "element": self._draw.choice(_TIES)}
        hours = _hours(self._draw.randrange(HOURS), 1)
        return self._write("outage", f"{self._path}/outages?curtail=true", outage | hours)

    def settle(self):
        study = {"case": self.case, "solver": "dispatch"} | _hours(self._draw.randrange(HOURS), 1)
        job = self._write("job", "/jobs", study, 30).json()
        while job["status"] in ("queued", "running"):
            job = self.ask("GET", f"/jobs/{job['id']}", wait_s=30).json()
        return self._write("settle", f"/jobs/{job['id']}/settle", {})

    def statement(self):
        market = self._draw.choice("ABCD")
        path = f"{self._path}/markets/{market}/statements"
        answer = self._write("statement", path, _hours(0, HOURS))
        if answer.is_success:
            self._statements.append(answer.json())
        return answer

    def pay(self):
        owed = [
            (statement, position["counterparty"])
            for statement in self._statements[-8:]
            for position in statement["counterparties"]
            if abs(Decimal(position["net"])) >= 1
        ]
        if not owed:
            return None
        statement, counterparty = self._draw.choice(owed)
        payment = {"statement": statement["number"], "counterparty": counterparty}
        payment |= {"amount": "0.01", "reference": next(self._names)}
        return self._write("pay", f"{self._path}/markets/{statement['market']}/payments", payment)
