import json
from decimal import Decimal

import pytest

from tests.examples import example
from tieline.jobs.models import Job
from tieline.settlement.ledger import services as ledger
from tieline_solvers import Charge
from tieline_solvers.examples import example_cases

from .books import CASE, DAM, valley
from .books import books as books


@pytest.fixture
def study(api, work):
    """Runs a job, and gives the path that settles it."""

    def run(case, solver, **options):
        body = {"case": case.removeprefix("/cases/"), "solver": solver, "options": options}
        job = api.json("post", "/jobs", body, status=202)
        work()
        return f"/jobs/{job['id']}/settle"

    return run


def book(api, work, case, mw):
    trade = {"seller": "supply-a", "buyer": "demand-e", "mw": mw}
    name = api.json("post", f"{case}/transactions", trade, status=202)["id"]
    work()
    return api.get(f"{case}/transactions/{name}")


@pytest.mark.parametrize("method", ["exact", "agents"])
def test_the_settled_five_areas_are_the_papers_table(api, study, method):
    table = json.loads((example_cases()["five-areas"] / "expected.json").read_text())[1]["expect"][
        "balances"
    ]
    case = api.create(example("five-areas"))
    settled = api.json("post", study(case, "scheduling", method=method), status=201)
    ledger = api.balances(case)
    assert ledger == settled["balances"]
    assert {
        account: Decimal(amount) for account, amount in ledger.items() if Decimal(amount)
    } == table


@pytest.mark.parametrize(
    ("name", "solver", "options"),
    [
        ("four-markets-blocked", "dispatch", {}),
        ("fifteen-consumers", "assignment", {}),
        ("thirty-bus", "congestion", {}),
        ("two-microgrids", "trading", {}),
        ("feeder-day", "trading", {}),
    ],
)
def test_every_solver_settles_to_the_cent(api, study, name, solver, options):
    case = api.create(example(name) | {"transactions": []})
    path = study(case, solver, **options)
    exact = api.get(path.replace("settle", "result"))["balances"]
    posted = api.json("post", path, status=201)["balances"]
    assert sum(map(Decimal, posted.values())) == 0
    assert {account: float(amount) for account, amount in posted.items()} == pytest.approx(
        exact, abs=0.01
    )


def test_a_delivery_is_settled_once_whichever_job_or_solver_bills_it(api, study):
    case = api.create(example("thirty-bus"))
    first, twin, other = (study(case, solver) for solver in ("dispatch", "dispatch", "congestion"))
    ledger = api.json("post", first, status=201)["balances"]
    for path in (first, twin, other, study(case, "dispatch")):
        assert api.refused("post", path, status=409)["code"] == "already_settled"
    assert api.balances(case) == ledger


def test_a_result_that_is_outdated_or_not_solved_is_refused(api, study, work):
    case = api.create(example("five-areas"))
    path = study(case, "scheduling")
    api.json("patch", f"{case}/markets/A", {"wheeling_fee": 3}, status=200)
    assert "definition has changed" in api.refused("post", path, status=409)["detail"]
    path = study(case, "scheduling")
    book(api, work, case, 700)
    assert "bookings have changed" in api.refused("post", path, status=409)["detail"]
    api.json("patch", f"{case}/participants/demand-e", {"demand_mw": 5000}, status=200)
    assert api.refused("post", study(case, "scheduling"), status=409)["code"] == "not_solved"
    assert api.refused("post", study(case, "routing"), status=409)["code"] == "not_settleable"
    assert {posting["transaction"] is None for posting in api.results(f"{case}/ledger")} == {False}


def test_a_settled_schedule_takes_capacity_from_later_transactions(api, study, work):
    case = api.create(example("five-areas"))
    api.json("post", study(case, "scheduling"), status=201)
    # The schedule fills D-E and leaves 400 MW of B-C and C-E, and 500 MW of A-B.
    assert book(api, work, case, 450)["available_mw"] == 400


def test_a_transaction_takes_capacity_from_a_later_schedule(api, study, work):
    case = api.create(example("five-areas"))
    assert book(api, work, case, 200)["tie_lines"] == ["A-B", "B-D", "D-E"]
    api.json("post", study(case, "scheduling"), status=201)
    held = {row["element"]: row["mw"] for row in api.results(f"{case}/reservations")}
    # Of the 800 MW that E imports, the transaction brings 200 and the schedule the rest.
    assert (held["D-E"], held["C-E"]) == (200, 600)


def test_a_market_that_was_paid_in_the_books_of_another_stays(api, books):
    document = valley()
    document["markets"].append({"id": "west"})
    api.create(document)
    books.study()
    job = Job.objects.get()
    fee = Charge(payer=DAM, payee="market:west", market="valley", kind="fee", amount=1)
    ledger.post(job.case, job, {"": ledger.rounded([fee], "EUR")})
    assert api.refused("delete", f"{CASE}/markets/west", status=409)["code"] == "has_postings"
