"""Trades with a profile, over AC tie lines too, and giving up part of one."""

from decimal import Decimal

import pytest

from tieline.api.rules import Role
from tieline.transactions.audit import audit
from tieline.transactions.models import Reduction, Transaction

from .books import CASE, DAM, MILL, NORTH, TIE, border, by_name, hour, ring, valley
from .books import books as books

SHAPE = [10, 0, 30, 20]
UP, DOWN = {"seller": "town", "buyer": "hill"}, {"seller": "hill", "buyer": "town"}


def held_mw(api, kind="tie_forward"):
    rows = api.results(f"{CASE}/reservations")
    return {row["period"]: row["mw"] for row in rows if row["kind"] == kind}


def test_a_profile_is_quoted_approved_booked_exported_and_announced(api, books):
    api.create(border())
    trade = {"seller": "dam", "buyer": "mill", "profile_mw": SHAPE, "firm": False}
    trade["energy_price"] = 10
    quote = api.send("post", f"{CASE}/quotes", trade, Prefer="wait=0")
    seller = books.key(Role.TRADER, participants=["dam"])
    seller.json("post", f"{CASE}/transactions", [trade | {"id": "t"}], status=202)
    api.json("post", f"{CASE}/transactions/t/approve", status=202)
    books.work()
    [booked] = api.results(f"{CASE}/transactions")
    for one in (api.get(quote["Location"].removeprefix("/api/v1")), booked):
        assert (one["mw"], one["profile_mw"], one["firm"]) == (30, SHAPE, False)
        assert (one["total_cost"], one["tie_flows_mw"]) == ("960.00", {"link": 30})
    assert held_mw(api) == {0: 10, 2: 30, 3: 20}
    [exported] = api.get(f"{CASE}/export")["transactions"]
    assert (exported["profile_mw"], exported["firm"]) == (SHAPE, False)
    [event] = seller.results("/events?type=transaction.confirmed")
    assert (event["data"]["profile_mw"], event["data"]["firm"]) == (SHAPE, False)
    assert audit() == []
    Transaction.objects.update(firm=True)
    assert "its firm disagrees" in audit()[0]


def test_a_refusal_names_the_tightest_period_and_what_fits_in_each(api, books):
    api.create(border())
    books.book("first", None, profile_mw=[50, 10, 70, 40])
    books.submit("second", None, profile_mw=[95, 40, 61], start=hour(1))
    books.work()
    refused = api.get(f"{CASE}/transactions/second")
    assert (refused["available_profile_mw"], refused["available_mw"]) == ([90, 30, 60], 30)
    assert (refused["tightest_period"], refused["tightest_time"]) == (2, hour(2))
    assert refused["limits"][0]["period"] == 2
    books.submit("short", None, profile_mw=[61], start=hour(3))
    books.work()
    assert api.get(f"{CASE}/transactions/short")["available_profile_mw"] == [60]


def test_parts_are_given_up_one_after_another_and_all_records_agree(api, books):
    api.create(border())
    books.book("t", None, profile_mw=SHAPE, max_cost=960)
    tag = api.send("get", f"{CASE}/transactions/t")["ETag"]
    left = books.cancel("t", start=hour(1), end=hour(3))
    assert (left["status"], left["remaining_profile_mw"]) == ("confirmed", [10, 0, 0, 20])
    [reduction] = left["reductions"]
    assert reduction["cuts"] == [{"period": 2, "booked_mw": 30, "kept_mw": 0}]
    assert (reduction["reason"], reduction["refund"]) == ("cancelled", "480.00")
    assert held_mw(api) == {0: 10, 3: 20}
    balances = api.balances(CASE)
    assert (balances[MILL], balances[DAM], balances[TIE]) == ("-480.00", "300.00", "60.00")
    assert by_name(books.issue(NORTH))[MILL]["net"] == "-390.00"

    [exported] = api.get(f"{CASE}/export")["transactions"]
    assert (exported["profile_mw"], exported["mw"]) == ([10, 0, 0, 20], 20)
    replayed = api.get(books.study("routing").replace("settle", "result"))
    assert replayed["balances"] == {name: float(amount) for name, amount in balances.items()}
    assert {one["period"]: one["mw"] for one in replayed["reservations"]} == held_mw(api)

    [seen] = books.key(Role.TRADER, participants=["dam"]).get(f"{CASE}/transactions/t")[
        "reductions"
    ]
    assert (seen["refund"], [line["amount"] for line in seen["refunded"]]) == (None, ["300.00"])
    outdated = api.send("post", f"{CASE}/transactions/t/cancel", **{"If-Match": tag})
    assert outdated.status_code == 412
    assert books.cancel("t", 409, start=hour(1), end=hour(3))["code"] == "not_cancellable"
    assert audit() == []

    assert books.cancel("t", start=hour(3))["remaining_profile_mw"] == [10, 0, 0, 0]
    gone = books.cancel("t")
    assert gone["status"] == "cancelled"
    assert sum(Decimal(one["refund"]) for one in gone["reductions"]) == 960
    assert (held_mw(api), set(api.balances(CASE).values())) == ({}, {"0.00"})
    told = [event["type"] for event in api.results("/events") if "transaction" in event["type"]]
    assert told[2:] == ["transaction.reduced"] * 2 + ["transaction.cancelled"]
    assert audit() == []


@pytest.mark.parametrize(
    ("body", "place"),
    [
        ({"start": "2027-01-04T01:30:00Z"}, "start"),
        ({"start": hour(2), "end": hour(2)}, "end"),
        ({"start": hour(3)}, "start"),
        ({"end": hour(9)}, "end"),
        ({"profile_mw": [5, 0]}, "profile_mw"),
        ({"mw": 5}, "mw"),
        ({"strat": hour(2)}, "strat"),
    ],
)
def test_a_wrong_range_cancels_nothing(api, books, body, place):
    api.create(border())
    books.book("t", start=hour(1), end=hour(3))
    assert [fault["place"] for fault in books.cancel("t", 400, **body)["errors"]] == [place]
    assert held_mw(api) == {1: 10, 2: 10}


def test_only_a_confirmed_transaction_is_cancelled_in_part(api, books):
    api.create(border())
    books.submit("t")
    assert books.cancel("t", 409, end=hour(1))["code"] == "not_confirmed"
    assert books.cancel("t", start=hour(0), end=hour(4))["status"] == "cancelled"


def test_a_counterflow_can_be_given_up_where_nothing_rests_on_it(api, books):
    api.create(valley())
    books.book("up", 40, **UP)
    books.book("down", 90, start=hour(3), **DOWN)
    assert books.cancel("up", 409, start=hour(2))["code"] == "has_bookings"
    assert books.cancel("up", end=hour(3))["remaining_profile_mw"] == [0, 0, 0, 40]
    assert audit() == []


def test_a_market_that_a_loop_flow_crosses_sees_the_trade_and_its_own_lines(api, books):
    api.create(ring())
    books.book("t", 30, seller="a", buyer="b")
    booked = api.get(f"{CASE}/transactions/t")
    assert booked["route"] == ["A", "B"]
    assert booked["tie_flows_mw"] == pytest.approx({"A-B": 20, "B-C": -10, "C-A": -10})
    bystander = books.key(Role.MARKET, market="C")
    assert bystander.get(f"{CASE}/transactions/t")["tie_flows_mw"].keys() == {"B-C", "C-A"}
    assert len(bystander.results("/events?type=transaction.confirmed")) == 1


def test_a_cancellation_minds_the_bookings_of_the_whole_synchronous_area(api, books):
    api.create(ring())
    books.book("back", 30, seller="b", buyer="c")
    # Two thirds of 105 MW, less a third of the 30, fill the 60 MW of A-B.
    books.book("forth", 105, seller="a", buyer="b", start=hour(3))
    assert books.cancel("back", 409)["limits"][0]["id"] == "A-B"
    books.cancel("back", end=hour(3))
    assert audit() == []


def test_the_audit_finds_a_reduction_that_disagrees(api, books):
    api.create(border())
    books.book("t")
    books.cancel("t", end=hour(1))
    Transaction.objects.update(remaining_profile_mw=[0, 0, 10, 10])
    Reduction.objects.update(cuts=[[0, 10, 5]], refunded=[])
    found = "\n".join(audit())
    for told in ("remaining_profile_mw", "should hold 5.0 MW", "is -100.00, not -50.0", "refunded"):
        assert told in found
