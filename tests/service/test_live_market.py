"""Gate closure, backing and credit."""

from datetime import datetime, timedelta

import pytest
from django.utils import timezone

from tests.examples import example
from tieline.cases.models import Case
from tieline.transactions import cancelling
from tieline.transactions.audit import audit

from .books import CASE, DAM, MILL, NORTH, border, in_threads, valley
from .books import books as books
from .live_market import Desk, as_live, in_hours

URL = f"{CASE}/transactions"
TRADE = {"seller": "dam", "buyer": "mill", "mw": 100, "energy_price": 10}


@pytest.fixture
def clock(monkeypatch):
    """Sets the time, in minutes from the start of the horizon."""

    def set_to(minutes):
        now = datetime.fromisoformat(in_hours(0)) + timedelta(minutes=minutes)
        monkeypatch.setattr(timezone, "now", lambda: now)

    return set_to


def test_last_month_is_closed_to_traders(api, books, clock):
    api.create(as_live(border()))
    desk = Desk(books, "dam", "mill")
    clock(30 * 24 * 60)
    for route in ("transactions", "quotes"):
        assert (
            desk.api.refused("post", f"{CASE}/{route}", TRADE, status=409)["code"] == "gate_closed"
        )
    books.book("correction", 100)
    assert desk.cancel("correction", 409)["code"] == "gate_closed"
    books.cancel("correction")
    assert set(api.balances(CASE).values()) == {"0.00"}
    assert audit() == []


def test_the_gate_closes_period_by_period_and_judges_by_arrival(api, books, clock):
    api.create(as_live(border()))
    desk, seller, buyer = Desk(books, "dam", "mill"), Desk(books, "dam"), Desk(books, "mill")
    clock(-60.01)
    desk.submit("in-time")
    buyer.submit("proposed")
    clock(-60)
    assert desk.cancel("in-time", 409)["code"] == "gate_closed"
    books.work()
    assert desk.status("in-time") == "confirmed"
    late = seller.api.refused("post", f"{URL}/proposed/approve", status=409)
    assert late["code"] == "gate_closed"
    buyer.cancel("proposed")
    mixed = [TRADE | {"start": in_hours(1)}, TRADE]
    assert desk.api.refused("post", URL, mixed, status=409)["code"] == "gate_closed"
    desk.book("shaped", None, profile_mw=[0, 5, 5, 5])
    assert desk.cancel("in-time", 409)["code"] == "gate_closed"
    assert desk.cancel("in-time", start=in_hours(1))["remaining_profile_mw"] == [10, 0, 0, 0]
    desk.cancel("shaped")
    assert audit() == []


def test_a_trader_who_cancels_gets_no_fees_back_and_one_side_cannot_alone(api, books):
    api.create(as_live(border()))
    desk = Desk(books, "dam", "mill")
    desk.book("t", 10)
    for side in ("dam", "mill"):
        Desk(books, side).cancel("t", 403)
        Desk(books, side).api.refused("get", f"{URL}/t/refund", status=403)
    assert desk.api.get(f"{URL}/t/refund")["refund"] == "400.00"
    assert api.get(f"{URL}/t/refund")["refund"] == "640.00"
    desk.cancel("t")
    assert desk.api.balances(CASE) == {DAM: "0.00", MILL: "-240.00"}
    assert audit() == []


def test_a_plant_cannot_sell_more_than_it_has(api, books):
    api.create(example("five-areas") | {"name": "border", "transactions": []})
    buyer = next(p["id"] for p in api.results(f"{CASE}/participants") if p["id"] != "supply-b")
    books.submit("t", 1000, seller="supply-b", buyer=buyer)
    books.work()
    row = api.get(f"{URL}/t")
    assert (row["refusal"], row["limits"][0]["limit_mw"]) == ("unbacked", 300)
    assert audit() == []


def test_a_study_warns_of_power_that_nobody_makes(api, books):
    api.create(border())
    books.book("t")
    assert "Nobody makes this power" in api.get(f"{URL}/t")["warnings"][0]
    assert Desk(books, "dam").quote(1)["warnings"]
    assert Desk(books, "mill").quote(1)["warnings"] == []


def test_a_cancellation_leaves_no_other_trade_unbacked(api, books):
    api.create(as_live(border(), mill={"max_open_mw": 0, "demand_mw": 10}))
    desk = Desk(books, "dam", "mill", "mine")
    assert desk.decide("beyond", 11)["refusal"] == "unbacked"
    desk.book("bought", 10)
    desk.book("sold-on", 8, seller="mill", buyer="mine", start=in_hours(3))
    assert desk.decide("again", 3, seller="mill", buyer="mine")["refusal"] == "unbacked"
    before = api.results(f"{CASE}/ledger")
    problem = desk.cancel("bought", 409)
    [limit] = problem["limits"]
    assert (problem["code"], limit["period"], limit["excess_mw"]) == ("unbacked", 3, 8)
    assert api.results(f"{CASE}/ledger") == before
    desk.cancel("bought", end=in_hours(3))
    desk.cancel("sold-on")
    desk.cancel("bought")
    assert audit() == []


def test_credit_holds_within_a_list_and_a_refusal_frees_the_line(api, books):
    # A MW for the four hours costs 64.
    api.create(as_live(border(), mill={"credit_limit": 6400}))
    asked = [("a", 60, "mill"), ("b", 40.01, "mill"), ("c", 30, "mill"), ("d", 10, "mine")]
    trades = [TRADE | {"id": name, "mw": mw, "buyer": buyer} for name, mw, buyer in asked]
    api.json("patch", f"{CASE}/tie-lines/link", {"capacity_mw": 101}, status=200)
    api.json("post", URL, trades, status=202)
    books.work()
    assert [row["refusal"] for row in api.results(URL)] == [None, "credit", None, None]
    assert api.balances(CASE)[MILL] == "-5760.00"
    assert audit() == []


def test_credit_holds_under_concurrent_bookings(api, books, published):
    api.create(as_live(border(), mill={"credit_limit": 3 * 640}))
    desks = [Desk(books, "dam", "mill") for _ in range(6)]
    in_threads(*(lambda n=n: desks[n].submit(f"t{n}") for n in range(6)))
    while published:
        in_threads(*[books.work] * 3)
    refusals = [row["refusal"] for row in sorted(api.results(URL), key=lambda r: r["sequence"])]
    assert refusals == [None] * 3 + ["credit"] * 3
    assert api.balances(CASE)[MILL] == "-1920.00"
    assert audit() == []


def test_a_bill_counts_until_it_is_paid(api, books):
    api.create(as_live(border(), mill={"credit_limit": 640}))
    desk = Desk(books, "dam", "mill")
    desk.book("first")
    books.issue(start=in_hours(0), end=in_hours(4))
    assert desk.quote(5)["refusal"] == "credit"
    books.pay("320.00", "part", NORTH)
    assert desk.decide("more", 5.01)["refusal"] == "credit"
    desk.book("fits", 5)
    # A negative price makes the seller the one who pays.
    assert (
        desk.decide("gift", 1, seller="mill", buyer="dam", energy_price=-1)["refusal"] == "credit"
    )
    assert audit() == []


def test_credit_holds_for_cancellations_that_cost_money(api, books):
    document = valley()
    document["markets"][0]["wheeling_fee"] = 0
    api.create(as_live(document, hill={"credit_limit": 100}))
    hour = {"energy_price": 0, "end": in_hours(1)}
    for name in "ab":
        books.book(name, 5, seller="town", buyer="hill", **hour)
    # Without either counterflow, 5 MW must be redispatched at 20.
    books.book("down", 50, seller="hill", buyer="town", **hour)
    case = Case.objects.get()
    ends = in_threads(*(lambda name=name: cancelling.cancel(case, name) for name in "ab"))
    assert sorted(getattr(one, "code", None) or one.status for one in ends) == [
        "cancelled",
        "credit",
    ]
    assert audit() == []
