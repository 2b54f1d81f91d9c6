"""A case that changes during every try gives a clear answer, and nothing is stored."""

from itertools import count

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db.models import F
from django.utils import timezone

from tieline.cases import reservations, snapshots, tables
from tieline.cases.locking import MOST_RETRIES
from tieline.cases.models import Case
from tieline.cases.services import edit_case
from tieline.jobs import runner
from tieline.jobs.models import Job, Status
from tieline.jobs.sweeper import sweep
from tieline.settlement.statements import services as statements
from tieline.transactions import services as transactions
from tieline.transactions.audit import audit
from tieline.transactions.routing import routing_job

from .conftest import at_once
from .world import CASE, TRADE


@pytest.fixture
def edited_during(monkeypatch):
    """Has the case edited at each call of a function, and gives the list of those calls."""

    def install(module, name):
        original, calls, numbers = getattr(module, name), [], count()

        def edited(*args, **more):
            calls.append(name)
            edit_case(Case.objects.get(), lambda case: case.update(description=str(next(numbers))))
            return original(*args, **more)

        monkeypatch.setattr(module, name, edited)
        return calls

    return install


@pytest.mark.parametrize(
    ("module", "step", "path", "body"),
    [
        (transactions, "parse_one", f"{CASE}/transactions", TRADE),
        (statements, "_sums", f"{CASE}/markets/A/statements", {}),
    ],
)
def test_a_request_ends_as_busy(api, markets, edited_during, monkeypatch, module, step, path, body):
    original, calls = getattr(module, step), edited_during(module, step)
    refused = api.send("post", path, body, **{"Idempotency-Key": "k"})
    assert (refused.status_code, refused.json()["code"]) == (409, "busy")
    assert (len(calls), api.results(path)) == (1 + MOST_RETRIES, [])
    monkeypatch.setattr(module, step, original)
    assert api.send("post", path, body, **{"Idempotency-Key": "k"}).status_code in (201, 202)


@pytest.mark.parametrize(
    "table", [b"id,market,bus\nmill,D,5\n", b"seller,buyer,mw\nplant-a,factory-d,1\n"]
)
def test_a_table_ends_as_busy(api, markets, edited_during, table):
    calls = edited_during(tables, "import_table")
    answer = api.client.post(f"/api/v1{CASE}/tables", {"file": SimpleUploadedFile("t.csv", table)})
    assert (answer.json()["code"], len(calls)) == ("busy", 1 + MOST_RETRIES)


def test_a_booking_is_refused_in_the_end_and_the_next_goes_on(
    api, markets, work, edited_during, monkeypatch
):
    monkeypatch.setattr(runner, "_MOST_RESTARTS", 2)
    solve, calls = runner.run_solver, edited_during(runner, "run_solver")
    api.json("post", f"{CASE}/transactions", TRADE, status=202)
    work()
    monkeypatch.setattr(runner, "run_solver", solve)
    api.json("post", f"{CASE}/transactions", TRADE, status=202)
    work()
    first, second = api.results(f"{CASE}/transactions")
    assert (len(calls), first["refusal"], second["status"]) == (3, "failed", "confirmed")
    assert "the case kept changing" in first["reason"]
    assert audit() == []


def test_a_case_can_be_read_however_fast_it_changes(api, markets, monkeypatch):
    totals, case = reservations.totals, Case.objects.get()

    def changed_meanwhile(*args):
        at_once(1, lambda: Case.objects.update(revision=F("revision") + 1))
        return totals(*args)

    monkeypatch.setattr(reservations, "totals", changed_meanwhile)
    assert snapshots.capture(case).revision == case.revision + 1


def test_a_pause_that_an_older_release_left_as_an_empty_job_runs_out(api, markets, work):
    left = routing_job(Case.objects.get(), "booking", turn=0)
    left.status, left.lease_ends_at = Status.RUNNING, timezone.now()
    left.save()
    api.json("post", f"{CASE}/transactions", TRADE, status=202)
    sweep()
    work()
    assert set(Job.objects.values_list("status", flat=True)) == {Status.SUCCEEDED}
    assert api.results(f"{CASE}/transactions")[0]["status"] == "confirmed"
