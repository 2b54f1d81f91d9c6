from decimal import Decimal

import pytest

from tests.examples import example
from tests.solvers.random_cases import random_system
from tieline.jobs import store
from tieline.jobs.models import Job
from tieline.jobs.runner import run_job
from tieline_solvers import solve

TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 100}


def test_a_trade_is_queued_then_booked_and_posted(api, markets, work):
    response = api.send("post", f"{markets}/transactions", TRADE)
    assert (response.status_code, response.json()["status"]) == (202, "queued")
    assert api.balances(markets) == {}

    work()
    booked = api.get(response["Location"].removeprefix("/api/v1"))
    assert (booked["status"], booked["route"], booked["total_cost"]) == (
        "confirmed",
        list("ABCD"),
        "3449.02",
    )
    assert booked["breakdown"] == {
        "energy": "2749.02",
        "congestion": "0.00",
        "wheeling": "400.00",
        "tie_fee": "300.00",
    }
    assert api.balances(markets, "?market=A") == {
        "market:A": "2849.02",
        "tie_line:A-B": "100.00",
        "participant:factory-d": "-2949.02",
    }
    postings = api.results(f"{markets}/ledger")
    assert sum(Decimal(posting["amount"]) for posting in postings) == 0
    assert {(p["transaction"], p["job"]) for p in postings} == {(booked["id"], booked["job"])}


def test_a_quote_books_nothing_and_its_price_holds_as_max_cost(api, markets, work):
    asked = api.send("post", f"{markets}/quotes", TRADE, Prefer="wait=0")
    assert asked.status_code == 202
    work()
    quote = api.get(asked["Location"].removeprefix("/api/v1"))
    assert (quote["status"], quote["total_cost"]) == ("quoted", "3449.02")
    for part in ("transactions", "reservations", "ledger"):
        assert api.results(f"{markets}/{part}") == []

    api.json(
        "post",
        f"{markets}/transactions",
        [TRADE | {"max_cost": quote["total_cost"]}] * 2,
        status=202,
    )
    work()
    first, second = api.results(f"{markets}/transactions")
    assert (first["status"], second["refusal"], second["max_cost"]) == (
        "confirmed",
        "max_cost",
        "3449.02",
    )


@pytest.mark.parametrize("seed", range(6))
def test_one_by_one_bookings_equal_the_librarys_single_run(api, work, seed):
    document, _ = random_system(seed, trades=8)
    case = api.create(document | {"transactions": []})
    for trade in document["transactions"]:
        api.json("post", f"{case}/transactions", trade, status=202)
        work()
    decisions = solve("routing", document).transactions
    for booked, decision in zip(api.results(f"{case}/transactions"), decisions, strict=True):
        assert (booked["status"], booked["tie_lines"]) == (decision.status, decision.tie_lines)
        assert booked["available_mw"] == pytest.approx(decision.available_mw, abs=1e-5)
        if decision.status == "confirmed":
            total = Decimal(booked["total_cost"])
            assert float(total) == pytest.approx(decision.total_cost, abs=0.00501)
            assert sum(map(Decimal, booked["breakdown"].values())) == total


def test_a_later_job_waits_for_the_earlier_one_but_not_for_another_case(
    api, markets, work, monkeypatch
):
    monkeypatch.setattr(store, "hold_back", lambda job: False)
    other = api.create(example("four-markets") | {"name": "other", "transactions": []})
    for case in (markets, markets, other):
        api.json("post", f"{case}/transactions", TRADE, status=202)
    _, second, elsewhere = Job.objects.order_by("pk")
    run_job(second.pk)
    run_job(elsewhere.pk)
    assert [t["status"] for t in api.results(f"{markets}/transactions")] == ["queued"] * 2
    assert api.results(f"{other}/transactions")[0]["status"] == "confirmed"
    work()
    assert [t["status"] for t in api.results(f"{markets}/transactions")] == ["confirmed"] * 2


def test_a_list_with_a_fault_names_it_and_stores_nothing(api, markets):
    trades = [
        TRADE,
        TRADE | {"buyer": "nobody"},
        TRADE | {"start": "2027-01-04T00:07:00Z", "mw": 0},
    ]
    problem = api.refused("post", f"{markets}/transactions", trades, status=400)
    assert {error["pointer"] for error in problem["errors"]} == {"/1/buyer", "/2/start", "/2/mw"}
    problem = api.refused("post", f"{markets}/transactions", trades[1], status=400)
    assert problem["detail"] == 'buyer: unknown participant "nobody"'
    assert api.results(f"{markets}/transactions") == api.results("/jobs") == []


def test_an_id_is_used_once(api, markets):
    api.json("post", f"{markets}/transactions", TRADE | {"id": "t 1?"}, status=202)
    again = [TRADE, TRADE | {"id": "t 1?"}]
    assert api.refused("post", f"{markets}/transactions", again, status=409)["code"] == "duplicate"
    assert len(api.results(f"{markets}/transactions")) == 1
    assert api.get(f"{markets}/transactions/t%201%3F")["sequence"] == 1


def test_a_long_list_is_booked_in_order_and_read_by_cursor(api, markets, work):
    api.json("patch", f"{markets}/tie-lines/C-D", {"capacity_mw": 21}, status=200)
    trades = [TRADE | {"id": f"t{number}", "mw": 0.1} for number in range(230)]
    response = api.send("post", f"{markets}/transactions", trades)
    work()
    rows, url = [], response["Location"]
    while url:
        page = api.get(url.partition("/api/v1")[2])
        rows, url = rows + page["results"], page["next"]
    assert [row["id"] for row in rows] == [trade["id"] for trade in trades]
    assert [row["status"] for row in rows] == ["confirmed"] * 210 + ["refused"] * 20


@pytest.mark.parametrize(("currency", "total"), [("JPY", "3449"), ("KWD", "3449.022")])
def test_amounts_follow_the_currencys_minor_unit(api, work, currency, total):
    case = api.create(example("four-markets") | {"currency": currency, "transactions": [TRADE]})
    work()
    assert api.balances(case)["participant:factory-d"] == f"-{total}"


def test_the_ledger_filters_by_delivery_time(api, work):
    document = example("four-markets") | {"transactions": [TRADE]}
    document["horizon"].update(periods=4, period_minutes=15)
    case = api.create(document)
    work()
    window = "?account=tie_line:A-B&start=2027-01-04T01:15:00%2B01:00&end=2027-01-04T00:45:00Z"
    assert [posting["period"] for posting in api.results(f"{case}/ledger{window}")] == [1, 2]
    assert api.balances(case, window) == {"tie_line:A-B": "50.00"}
    assert (
        "UTC offset" in api.refused("get", f"{case}/ledger?start=2027-01-04", status=400)["detail"]
    )


def test_a_trade_that_cannot_be_priced_is_refused_alone(api, markets, work):
    trades = [TRADE | {"mw": 10}, TRADE | {"energy_price": 1e12}, TRADE | {"mw": 10}]
    api.json("post", f"{markets}/transactions", trades, status=202)
    work()
    rows = api.results(f"{markets}/transactions")
    assert [row["status"] for row in rows] == ["confirmed", "refused", "confirmed"]
    assert (rows[1]["refusal"], "too large" in rows[1]["reason"]) == ("failed", True)
