"""An operator's shorthand for booking and settling one case over HTTP."""

from decimal import Decimal
from urllib.parse import urlencode

import pytest


class Desk:
    def __init__(self, api, work, case=None):
        self.api, self.work, self.case = api, work, case

    def open(self, document):
        self.case = self.api.create(document)
        self.work()
        return self

    def other(self, document):
        return Desk(self.api, self.work).open(document)

    def post(self, path, body=None, status=201):
        return self.api.json("post", f"{self.case}/{path}", body, status=status)

    def book(self, seller, buyer, mw, **terms):
        body = {"seller": seller, "buyer": buyer, "mw": mw} | terms
        name = self.post("transactions", body, 202)["id"]
        self.work()
        return self.api.get(f"{self.case}/transactions/{name}")

    def study(self, solver, window=(), **options):
        """Runs a job, and gives the path that settles it."""
        body = {"case": self.case.removeprefix("/cases/"), "solver": solver, "options": options}
        job = self.api.json("post", "/jobs", body | dict(window), status=202)
        self.work()
        return f"/jobs/{job['id']}/settle"

    def settle(self, solver, **options):
        return self.api.json("post", self.study(solver, **options), status=201)

    def resettle(self, solver, **options):
        return self.api.json("post", self.study(solver, **options), {"resettle": True}, status=201)

    def result(self, job):
        return self.api.get(f"/jobs/{job}/result")

    def all(self, path, **filters):
        page = self.api.get(f"{self.case}/{path}?{urlencode(filters | {'limit': 1000})}")
        rows = page["results"]
        while page["next"]:
            page = self.api.get(page["next"].partition("/api/v1")[2])
            rows += page["results"]
        return rows

    def ledger(self, **filters):
        return self.all("ledger", **filters)

    def balances(self, **filters):
        """Those that are not zero."""
        found = {row["account"]: Decimal(row["balance"]) for row in self.all("balances", **filters)}
        return {account: amount for account, amount in found.items() if amount}

    def balance(self, account):
        return self.balances().get(account, 0)


@pytest.fixture
def desk(api, work):
    return Desk(api, work)
