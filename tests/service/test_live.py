"""Through HTTP, the broker and real workers."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import httpx
import pytest

from tests.examples import assert_matches, example, expected_runs
from tieline_solvers.examples import example_cases


def create(live, document):
    name = f"{document['name']}-{uuid.uuid4().hex[:8]}"
    live.http.post("/cases", json=document | {"name": name}).raise_for_status()
    return name


def run_job(live, case, solver, options):
    job = live.http.post("/jobs", json={"case": case, "solver": solver, "options": options}).json()
    assert job["status"] == "succeeded", job
    return job["id"], live.http.get(f"/jobs/{job['id']}/result").json()


@pytest.mark.parametrize(("name", "run"), expected_runs())
def test_example_as_a_job(live, name, run):
    # Other solvers would see the transactions as booked, which the expected results do not.
    document = example(name) | ({} if run["solver"] == "routing" else {"transactions": []})
    _, result = run_job(live, create(live, document), run["solver"], run["options"])
    assert_matches(result, run["expect"], run["tolerance"])


@pytest.mark.parametrize("name", ["four-markets", "four-markets-congested", "four-markets-blocked"])
def test_example_as_transactions(live, name):
    run = json.loads((example_cases()[name] / "expected.json").read_text())[0]
    case = create(live, example(name))
    for expected in run["expect"]["transactions"]:
        booked = live.http.get(f"/cases/{case}/transactions/{expected['id']}").json()
        assert_matches(booked, expected, run["tolerance"])
    _, dispatch = run_job(live, case, "dispatch", {})
    costs = {market: found["cost"] for market, found in dispatch["markets"].items()}
    assert_matches(costs, run["expect"]["generation_cost"], run["tolerance"])


def test_fifty_concurrent_requests_for_room_for_ten_confirm_the_first_ten(live):
    document = example("four-markets") | {"transactions": []}
    document["tie_lines"][1]["capacity_mw"] = 50
    cases = [create(live, document) for _ in range(2)]

    def post(case):
        trade = {"seller": "plant-a", "buyer": "factory-d", "mw": 5}
        return live.http.post(f"/cases/{case}/transactions", json=trade).json()

    with ThreadPoolExecutor(100) as pool:
        answers = list(pool.map(post, cases * 50))

    for number, case in enumerate(cases):
        arrived = sorted(answers[number::2], key=lambda answer: answer["sequence"])
        assert [answer["sequence"] for answer in arrived] == list(range(1, 51))
        assert [answer["created_at"] for answer in arrived] == sorted(
            a["created_at"] for a in arrived
        )
        assert [answer["status"] for answer in arrived] == ["confirmed"] * 10 + ["refused"] * 40
        # Generation costs are convex, so each was priced on the state that those before it left.
        costs = [Decimal(answer["total_cost"]) for answer in arrived[:10]]
        assert costs == sorted(set(costs))
        [held] = live.http.get(f"/cases/{case}/reservations?element=B-C").json()["results"]
        assert held["mw"] == 50
        balances = live.http.get(f"/cases/{case}/balances").json()["results"]
        balances = {row["account"]: Decimal(row["balance"]) for row in balances}
        assert (balances["participant:factory-d"], sum(balances.values())) == (-sum(costs), 0)


def test_a_quote_answers_without_being_asked_to_wait(live):
    case = create(live, example("four-markets") | {"transactions": []})
    trade = {"seller": "plant-a", "buyer": "factory-d", "mw": 100}
    quote = live.http.post(f"/cases/{case}/quotes", json=trade, headers={"Prefer": ""})
    assert (quote.status_code, quote.json()["total_cost"]) == (200, "3449.02")


def test_docs_and_their_assets_come_from_this_server(live):
    with httpx.Client(base_url=live.url, trust_env=False) as browser:
        page = browser.get("/api/docs").text
        assets = [part.split('"')[0] for part in page.split('="/static/')[1:]]
        assert len(assets) >= 3
        assert all(browser.get(f"/static/{asset}").status_code == 200 for asset in assets)
        assert "https://" not in page
        assert browser.get("/readyz").json() == {"database": True, "broker": True}
