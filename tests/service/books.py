"""A small case whose amounts can be worked out by hand, and shorthand for keeping its books."""

import threading

import pytest
from django.db import connection

from tieline.access.services import create_key

from .conftest import Api

CASE = "/cases/border"
NORTH, SOUTH = f"{CASE}/markets/north", f"{CASE}/markets/south"
MILL, DAM, TIE = "participant:mill", "participant:dam", "tie_line:link"


def border(**horizon):
    """A MWh from the dam to the mill costs 10 + 1 + 2 in the north's books, 3 in the south's."""
    return {
        "name": "border",
        "currency": "EUR",
        "horizon": {"start": "2027-01-04T00:00:00Z", "periods": 4, "period_minutes": 60} | horizon,
        "markets": [{"id": "north", "wheeling_fee": 1}, {"id": "south", "wheeling_fee": 3}],
        "tie_lines": [
            {
                "id": "link",
                "from_market": "north",
                "to_market": "south",
                "fee": 2,
                "capacity_mw": 100,
            }
        ],
        "participants": [
            {"id": "dam", "market": "north"},
            {"id": "mill", "market": "south"},
            {"id": "mine", "market": "south"},
        ],
    }


def valley():
    """One market whose line carries 50 MW, with a generator at each end."""
    grid = {
        "buses": [{"id": "hill", "reference": True, "load_mw": 10}, {"id": "town", "load_mw": 10}],
        "branches": [
            {"id": "line", "from_bus": "hill", "to_bus": "town", "x_pu": 0.1, "limit_mw": 50}
        ],
        "generators": [
            {"id": "water", "bus": "hill", "max_mw": 200, "cost": {"linear": 10}},
            {"id": "gas", "bus": "town", "max_mw": 20, "cost": {"linear": 30}},
        ],
    }
    parties = [{"id": bus, "market": "valley", "bus": bus} for bus in ("hill", "town")]
    return border() | {
        "grids": {"grid": grid},
        "markets": [{"id": "valley", "grid": "grid", "wheeling_fee": 1}],
        "tie_lines": [],
        "participants": [*parties, {"id": "dam", "market": "valley", "generator": "water"}],
    }


def ring():
    """Three markets of one bus each, joined by equal AC lines. Only A-B has a limit."""
    grid = {
        "buses": [{"id": "bus", "reference": True, "load_mw": 50}],
        "generators": [{"id": "plant", "bus": "bus", "max_mw": 400, "cost": {"linear": 10}}],
    }
    line = {"from_bus": "bus", "to_bus": "bus", "x_pu": 0.1, "fee": 1}
    ties = [
        line | {"id": f"{a}-{b}", "from_market": a, "to_market": b} for a, b in ("AB", "BC", "CA")
    ]
    ties[0]["capacity_mw"] = 60
    return border() | {
        "grids": {"grid": grid},
        "markets": [{"id": name, "grid": "grid"} for name in "ABC"],
        "tie_lines": ties,
        "participants": [{"id": name.lower(), "market": name, "bus": "bus"} for name in "ABC"],
    }


def hour(number):
    return f"2027-01-04T{number:02}:00:00Z"


class Books:
    def __init__(self, api, work):
        self.api, self.work = api, work

    def submit(self, name, mw=10, **terms):
        trade = {"id": name, "seller": "dam", "buyer": "mill", "mw": mw, "energy_price": 10}
        return self.api.json("post", f"{CASE}/transactions", trade | terms, status=202)

    def book(self, name, mw=10, **terms):
        self.submit(name, mw, **terms)
        self.work()
        assert self.status(name) == "confirmed"

    def status(self, name):
        return self.api.get(f"{CASE}/transactions/{name}")["status"]

    def cancel(self, name, status=200, **times):
        return self.api.json(
            "post", f"{CASE}/transactions/{name}/cancel", times or None, status=status
        )

    def study(self, solver="dispatch"):
        """Runs a job, and gives the path that settles it."""
        job = self.api.json("post", "/jobs", {"case": "border", "solver": solver}, status=202)
        self.work()
        return f"/jobs/{job['id']}/settle"

    def issue(self, market=NORTH, status=201, **body):
        return self.api.json("post", f"{market}/statements", body, status=status)

    def pay(self, amount, reference, market=NORTH, status=201, **more):
        body = {"statement": 1, "counterparty": MILL, "amount": amount, "reference": reference}
        return self.api.json("post", f"{market}/payments", body | more, status=status)

    def key(self, role, **scope):
        return Api(create_key(role, role, case="border", **scope))


@pytest.fixture
def books(api, work):
    return Books(api, work)


def by_name(statement):
    return {one["counterparty"]: one for one in statement["counterparties"]}


def in_threads(*calls):
    """Starts the calls together, each on its own connection. Gives what each returns or raises."""
    results, start = [None] * len(calls), threading.Barrier(len(calls))

    def run(position):
        start.wait()
        try:
            results[position] = calls[position]()
        except Exception as error:
            results[position] = error
        finally:
            connection.close()

    threads = [threading.Thread(target=run, args=[at]) for at in range(len(calls))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return results
