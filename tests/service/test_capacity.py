"""`CASE/capacity`: through a job, for every role."""

import pytest

from tests.examples import example
from tieline.cases.models import Case
from tieline.jobs import capacity
from tieline.jobs.models import Job

from .admin_pages import Staff, url
from .test_settle import study as study

RING = "/cases/loop-flow"


def hour(number):
    return f"2027-01-04T{number:02}:00:00Z"


@pytest.fixture
def ring(api):
    document = example("loop-flow") | {"transactions": []}
    api.create(document | {"horizon": document["horizon"] | {"periods": 4}})


@pytest.fixture
def ask(api, work):
    """Asks, lets the workers run, and follows a 202. Gives the first status and A to B."""

    def run(query=""):
        answer = api.send("get", f"{RING}/capacity{query}", Prefer="wait=0")
        body = answer.json()
        if answer.status_code == 202:
            assert (body["status"], body["borders"]) == ("queued", [])
            work()
            body = api.get(answer["Location"].removeprefix("/api/v1"))
        rows = [r for r in body["borders"] if (r["from_market"], r["to_market"]) == ("A", "B")]
        return answer.status_code, rows

    return run


def book(api, work, first):
    trade = {"seller": "plant-a", "buyer": "works-b", "mw": 45}
    api.json(
        "post",
        f"{RING}/transactions",
        trade | {"start": hour(first), "end": hour(first + 1)},
        status=202,
    )
    work()


def test_it_follows_the_bookings_and_agrees_with_a_quote(api, work, ring, ask):
    assert [row["available_mw"] for row in ask()[1]] == [60] * 4
    book(api, work, 2)
    status, (row,) = ask(f"?start={hour(2)}&end={hour(3)}")
    assert (status, row["period"], row["start"]) == (202, 2, hour(2))
    assert (row["available_mw"], row["scheduled_mw"]) == (15, 30)
    assert [(x["kind"], x["id"], x["limit_mw"]) for x in row["limits"]] == [("tie_line", "A-C", 20)]
    trade = {"seller": "plant-a", "buyer": "works-b", "mw": 99}
    address = api.send("post", f"{RING}/quotes", trade, Prefer="wait=0")["Location"]
    work()
    assert api.get(address.removeprefix("/api/v1"))["available_mw"] == 15


def test_a_result_serves_until_its_own_periods_change(api, work, ring, ask):
    morning = f"?end={hour(2)}"
    assert ask(morning)[0] == 202
    status, rows = ask(f"?start={hour(1)}&end={hour(2)}")
    assert (status, [row["period"] for row in rows]) == (200, [1])
    book(api, work, 3)
    assert ask(morning)[0] == 200
    assert Job.objects.filter(solver="capacity").count() == 1
    outage = {"kind": "tie_line", "element": "A-C", "end": hour(1)}
    api.json("post", f"{RING}/outages", outage, status=201)
    status, rows = ask(morning)
    assert (status, [row["available_mw"] for row in rows]) == (202, [200, 60])


def test_a_request_is_bounded(api, ring, monkeypatch):
    monkeypatch.setattr(capacity, "MOST_ROWS", 18)
    monkeypatch.setattr(capacity, "MOST_OPEN_JOBS", 1)
    assert "at most 3 periods" in api.refused("get", f"{RING}/capacity", status=400)["detail"]
    for query in ("start=noon", "start=2027-01-04T00:30:00Z", "market=A", "job=7"):
        api.refused("get", f"{RING}/capacity?{query}&end={hour(2)}", status=400)
    for _ in range(2):
        assert api.send("get", f"{RING}/capacity?end={hour(1)}", Prefer="wait=0").status_code == 202
    assert api.refused("get", f"{RING}/capacity?start={hour(1)}", status=409)["code"] == "busy"


def test_no_other_job_can_be_read_through_it_and_its_own_cannot_be_settled(api, ring, study):
    other = study(RING, "dispatch").split("/")[2]
    api.refused("get", f"{RING}/capacity?job={other}", status=404)
    assert api.refused("post", study(RING, "capacity"), status=409)["code"] == "not_settleable"


def test_a_grid_without_costs_is_refused_without_naming_its_generators(api):
    document = example("loop-flow") | {"transactions": []}
    document["grids"]["node"]["generators"].append({"id": "hidden", "bus": "1", "max_mw": 5})
    api.create(document)
    refusal = api.refused("get", f"{RING}/capacity", status=409)
    assert refusal["code"] == "no_result"
    assert "hidden" not in str(refusal)


def test_the_admin_shows_the_table_and_offers_no_settlement(api, work, ring):
    staff, pk = Staff(superuser=True), Case.objects.get(name="loop-flow").pk
    assert "solver=capacity" in staff.open(url("case", pk)).html
    queued = staff.save(f"{url('job_new')}?case={pk}&solver=capacity", {})
    work()
    page = staff.open(queued.address)
    assert "tie line A-C" in page.text
    assert url("job_settle", Job.objects.get(solver="capacity").pk) not in page.html
