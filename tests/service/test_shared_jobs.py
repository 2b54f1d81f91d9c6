"""Transactions that wait in one case share a job, and each is decided as if it had its own."""

import threading
import time

from django.db.transaction import atomic

from tests.examples import example
from tieline.cases.locking import lock
from tieline.cases.models import Case
from tieline.jobs import store
from tieline.jobs.models import Job
from tieline.jobs.runner import attempt, run_job
from tieline.transactions import booking, services
from tieline.transactions.audit import audit

from .conftest import at_once

TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 10}


def post(api, case, **more):
    return api.json("post", f"{case}/transactions", TRADE | more, status=202)


def test_those_that_wait_share_one_job_and_one_message(api, markets, trader, published, work):
    one, other = trader("plant-a", "factory-d"), trader("plant-c", "factory-b")
    sent = [
        post(one, markets),
        post(other, markets, seller="plant-c", buyer="factory-b"),
        post(one, markets),
    ]
    [job] = {row["job"] for row in sent}
    assert len(published) == 1
    work()
    ids, rows = [row["id"] for row in sent], api.results(f"{markets}/transactions")
    assert [(row["id"], row["job"], row["status"]) for row in rows] == [
        (key, job, "confirmed") for key in ids
    ]
    assert [row["id"] for row in api.get(f"/jobs/{job}/result")["transactions"]] == ids

    for part in ("", "/result", "/log"):
        other.refused("get", f"/jobs/{job}{part}", status=403)
    assert [row["id"] for row in other.results(f"{markets}/transactions")] == ids[1:2]
    assert {row["transaction"] for row in other.results(f"{markets}/ledger")} == {ids[1]}
    assert audit() == []


def test_a_job_takes_in_no_more_once_it_has_been_claimed(api, markets, published, work):
    first = post(api, markets)
    job = store.claim(published.pop())
    store.lose(job, "it was killed")
    second = post(api, markets)
    assert first["job"] != second["job"]
    run_job(published.pop())
    job = store.claim(published.pop())
    third, fourth = post(api, markets), post(api, markets)
    assert second["job"] != third["job"] == fourth["job"]
    assert published == []
    attempt(job)
    work()
    assert [row["status"] for row in api.results(f"{markets}/transactions")] == ["confirmed"] * 4


def test_a_job_has_room_for_so_many_periods_and_so_wide_a_window(api, work):
    document = example("four-markets") | {"transactions": []}
    document["horizon"].update(periods=300, period_minutes=60)
    case, horizon = api.create(document), Case.objects.get().horizon

    def job_of(first, stop):
        times = (horizon.period_start(period).isoformat() for period in (first, stop))
        return post(api, case, **dict(zip(("start", "end"), times, strict=True)))["job"]

    spans = [(0, 100), (0, 99), (5, 6), (5, 6), (204, 205), (205, 206)]
    jobs = [job_of(*span) for span in spans]
    assert [jobs.index(job) for job in jobs] == [0, 0, 0, 3, 3, 5]


def test_one_traders_failure_or_withdrawal_touches_no_other(api, markets, work):
    sent = [post(api, markets, **more) for more in ({}, {}, {"energy_price": 1e12}, {})]
    api.json("post", f"{markets}/transactions/{sent[1]['id']}/cancel", status=200)
    work()
    statuses = [row["status"] for row in api.results(f"{markets}/transactions")]
    assert statuses == ["confirmed", "cancelled", "refused", "confirmed"]
    assert audit() == []


def test_a_job_that_is_claimed_while_one_joins_it_sees_the_newcomer(api, markets, published):
    post(api, markets)
    case, turns = Case.objects.get(), iter(["join", "claim"])
    has_joined = threading.Event()

    def race():
        if next(turns) == "claim":
            has_joined.wait()
            return len(booking.BookingJob().load(store.claim(published[0])).transactions)
        with atomic():
            services.submit(lock(case.pk), TRADE)
            has_joined.set()
            time.sleep(0.3)
        return None

    assert set(at_once(2, race)) == {None, 2}
    assert Job.objects.count() == 1
