"""Random histories of bookings, cancellations, settlements, statements and payments.

The walk keeps its own account of what should be true, from the API's answers alone.
TIELINE_TEST_SEEDS sets how many histories are tried.
"""

import os
import random
from collections import Counter
from decimal import Decimal

import pytest

from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.settlement.models import Posting
from tieline.transactions.audit import audit
from tieline_solvers import Run
from tieline_solvers.network.overbooking import overbooked

from .books import CASE, hour, valley
from .books import books as books

PERIODS, STEPS = 4, 60
MARKETS = ("valley", "plain")


def two_markets(currency):
    document = valley() | {"currency": currency}
    document["markets"].append(
        {"id": "plain", "wheeling_fee": 0.0037, "tariff": 41.3, "feed_in_tariff": 3.3}
    )
    tie = {"id": "pass", "from_market": "valley", "from_bus": "town", "to_market": "plain"}
    document["tie_lines"] = [tie | {"fee": 0.333, "capacity_mw": 60}]
    document["participants"] += [
        {"id": "farm", "market": "plain", "demand_mw": 1.7},
        {"id": "wind", "market": "plain", "capacity_mw": 9, "cost": {"linear": 7.77}},
    ]
    return document


class Walk:
    def __init__(self, books, seed):
        self.books, self.api, self.random = books, books.api, random.Random(seed)
        self.names, self.issued, self.payments = [], [], []
        self.paid, self.done = Counter(), Counter()

    def post(self, path, body=None):
        """The answer if the request was carried out, or None if the state forbade it."""
        response = self.api.send("post", path, body)
        assert response.status_code in (200, 201, 409), response.content
        return None if response.status_code == 409 else response.json()

    def span(self):
        start, end = sorted(self.random.sample(range(PERIODS + 1), 2))
        return {"start": hour(start), "end": hour(end)}

    def submit(self):
        seller, buyer = self.random.sample(["hill", "town", "dam", "farm"], 2)
        price = self.random.choice([None, -3.21, 12.345])
        mw = round(self.random.choice([0.003, 45]) * self.random.uniform(0.1, 1), 6)
        self.names.append(f"t{len(self.names)}")
        terms = {"seller": seller, "buyer": buyer, "energy_price": price}
        return self.books.submit(self.names[-1], mw, **terms, **self.span())

    def book(self):
        submitted = self.submit()
        self.books.work()
        return self.books.status(submitted["id"]) == "confirmed"

    def cancel(self):
        if self.names:
            name = self.random.choice(self.names[-4:])
            answer = self.post(f"{CASE}/transactions/{name}/cancel")
            return answer and answer["total_cost"]
        return None

    def settle(self):
        return self.post(self.books.study(self.random.choice(["dispatch", "scheduling"])))

    def issue(self, market=None, span=None):
        path = f"{CASE}/markets/{market or self.random.choice(MARKETS)}/statements"
        if statement := self.post(path, span or self.span()):
            self.issued.append(statement)
        return statement

    def pay(self):
        dues = [(s, one) for s in self.issued for one in s["counterparties"] if one["payer"]]
        if not dues:
            return None
        statement, one = self.random.choice(dues)
        due = Decimal(one["amount_due"])
        amount = self.random.choice([due, due + 5, due // 2 + 1])
        body = {"statement": statement["number"], "counterparty": one["counterparty"]}
        body |= {"amount": str(amount), "reference": f"R{len(self.payments)}"}
        return self.note(statement["market"], "", body)

    def bounce(self):
        if not self.payments:
            return None
        market, payment = self.random.choice(self.payments)
        return self.note(market, f"/{payment['id']}/reverse")

    def note(self, market, path, body=None):
        if payment := self.post(f"{CASE}/markets/{market}/payments{path}", body):
            self.payments.append((market, payment))
            self.paid[market, payment["payer"]] += Decimal(payment["amount"])
            self.paid[market, payment["payee"]] -= Decimal(payment["amount"])
        return payment

    def step(self):
        weights = {"book": 5, "submit": 1, "cancel": 4, "settle": 1, "issue": 3, "pay": 3}
        weights["bounce"] = 2
        [action] = self.random.choices(list(weights), weights.values())
        self.done[action] += bool(getattr(self, action)())


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIELINE_TEST_SEEDS", 2))))
def test_any_history_keeps_the_books_right(api, books, seed):
    api.create(two_markets(["EUR", "JPY", "KWD"][seed % 3]))
    walk = Walk(books, seed)
    for step in range(1, STEPS + 1):
        walk.step()
        entries = Counter()
        for entry, minor in Posting.objects.values_list("entry", "amount_minor"):
            entries[entry] += minor
        assert not any(entries.values())
        if step % 20 == 0:
            assert audit() == []
            assert overbooked(snapshots.capture(Case.objects.get()).document, Run()) == []
    assert seed > 1 or len(+walk.done) == 7, walk.done

    books.work()
    for market in MARKETS:
        for period in range(PERIODS):
            walk.issue(market, {"start": hour(period), "end": hour(period + 1)})
        path = f"{CASE}/markets/{market}"
        own = [statement for statement in walk.issued if statement["market"] == market]
        assert own == [api.get(f"{path}/statements/{n}") for n in range(1, len(own) + 1)]

        billed, owed = Counter(), Counter()
        for one in (one for statement in own for one in statement["counterparties"]):
            billed[one["counterparty"]] += Decimal(one["net"])
        for due in api.results(f"{path}/dues?limit=1000"):
            sign = 1 if due["payee"] == due["counterparty"] else -1
            owed[due["counterparty"]] += sign * Decimal(due["open"])
        for account, balance in api.balances(CASE, f"?market={market}").items():
            if account != f"market:{market}":
                assert billed[account] == Decimal(balance)
                assert owed[account] == billed[account] + walk.paid[market, account]
    assert audit() == []
