"""A page or a statement takes no more work as later postings pile up."""

from itertools import count

import pytest
from django.db import connection
from django.db.transaction import atomic

from tieline.cases.models import Case
from tieline.jobs.models import Job
from tieline.settlement.ledger import services as ledger
from tieline.settlement.statements import services as statements

pytestmark = pytest.mark.skipif(connection.vendor != "sqlite", reason="counts SQLite's steps")


def steps(call):
    counter = count()
    connection.connection.set_progress_handler(lambda: next(counter) and None, 10)
    try:
        call()
    finally:
        connection.connection.set_progress_handler(None, 0)
    return next(counter)


def work_on_the_first_day(api, days):
    name, parties = f"days-{days}", [{"id": f"p{n}", "market": "M"} for n in range(5)]
    horizon = {"start": "2027-01-01T00:00:00Z", "periods": 24 * days}
    path = api.create(
        {"name": name, "horizon": horizon, "markets": [{"id": "M"}], "participants": parties}
    )
    case = Case.objects.get(name=name)
    charges = [
        ledger.BareCharge(f"participant:{party['id']}", "market:M", "M", "energy", period, 1, 30)
        for period in range(case.periods)
        for party in parties
    ]
    with atomic():
        job = Job.objects.create(case=case, status="succeeded")
        ledger.post_for_job(case, job, ledger.rounded(charges, case.currency), "settlement")

    def leaf_through(tail, *ways):
        page = api.get(f"{path}/{tail}")
        for way in ways:
            page = api.get(page[way].partition("/api/v1")[2])
            assert len(page["results"]) == 100

    issued = "markets/M/statements"
    return [
        steps(lambda: api.json("post", f"{path}/{issued}", {"end": "2027-01-02"}, status=201)),
        steps(lambda: leaf_through("ledger", "next", "previous")),
        steps(lambda: leaf_through("ledger?market=M", "next", "previous")),
        steps(lambda: leaf_through(f"{issued}/1/postings", "next")),
    ]


@pytest.mark.parametrize("many_postings", [0, 50_000])
def test_the_first_day_is_read_without_the_later_ones(api, monkeypatch, many_postings):
    monkeypatch.setattr(statements, "_MANY_POSTINGS", many_postings)
    short, long = (work_on_the_first_day(api, days) for days in (2, 20))
    assert long == pytest.approx(short, rel=0.1)
