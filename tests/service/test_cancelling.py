from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone

from tieline.cases import pausing
from tieline.cases.models import BookingPause, Case
from tieline.jobs import runner
from tieline.jobs.models import Job
from tieline.jobs.sweeper import sweep
from tieline.transactions import cancelling
from tieline.transactions.audit import audit

from .books import CASE, border, hour, in_threads, valley
from .books import books as books

UP, DOWN = {"seller": "town", "buyer": "hill"}, {"seller": "hill", "buyer": "town"}


@pytest.fixture
def during_check(monkeypatch):
    """Runs a function, as another process would, while each check of a cancellation solves."""
    protect, calls = cancelling.protect_remaining, []

    def install(meanwhile):
        def check(*remaining):
            assert not connection.in_atomic_block
            calls.append(len(calls))
            assert in_threads(lambda: meanwhile(calls[-1])) == [None]
            protect(*remaining)

        monkeypatch.setattr(cancelling, "protect_remaining", check)
        return calls

    return install


def test_cancelling_frees_the_capacity_and_reverses_each_posting(api, books):
    api.create(border())
    books.book("first", 100)
    books.submit("refused", 1)
    books.work()
    posted = api.results(f"{CASE}/ledger")
    assert books.cancel("first")["status"] == "cancelled"
    ledger = api.results(f"{CASE}/ledger")
    assert ledger[: len(posted)] == posted
    assert {(p["transaction"], p["reverses"]) for p in ledger[len(posted) :]} == {
        ("first", posted[0]["entry"])
    }
    assert set(api.balances(CASE, f"?start={hour(3)}").values()) == {"0.00"}
    assert api.results(f"{CASE}/reservations") == []
    assert {books.cancel(name, 409)["code"] for name in ("first", "refused")} == {"not_cancellable"}
    books.book("second", 100)
    assert audit() == []


def test_a_counterflow_stays_while_another_booking_rests_on_it(api, books):
    api.create(valley())
    books.book("up", 40, **UP)
    books.book("down", 90, start=hour(3), **DOWN)
    before = api.results(f"{CASE}/ledger")
    problem = books.cancel("up", 409)
    assert (problem["code"], {limit["period"] for limit in problem["limits"]}) == (
        "has_bookings",
        {3},
    )
    assert (books.status("up"), api.results(f"{CASE}/ledger")) == ("confirmed", before)
    books.cancel("down")
    books.cancel("up")
    assert audit() == []


def test_a_transaction_cancelled_while_its_job_solves_is_not_booked(api, books, monkeypatch):
    api.create(border())
    trades = [{"id": name, "seller": "dam", "buyer": "mill", "mw": 100} for name in "ab"]
    api.json("post", f"{CASE}/transactions", trades, status=202)
    solve, waiting = runner.run_solver, ["a"]

    def cancel_meanwhile(*arguments):
        while waiting:
            books.cancel(waiting.pop())
        return solve(*arguments)

    monkeypatch.setattr(runner, "run_solver", cancel_meanwhile)
    books.work()
    assert (books.status("a"), books.status("b")) == ("cancelled", "confirmed")
    assert {row["transaction"] for row in api.results(f"{CASE}/ledger")} == {"b"}
    assert audit() == []


def test_a_booking_cannot_rest_on_what_was_cancelled_while_it_solved(api, books, monkeypatch):
    api.create(valley())
    books.book("up", 40, **UP)
    books.submit("down", 90, **DOWN)
    solve = runner.run_solver

    def cancel_meanwhile(*arguments):
        if books.status("up") == "confirmed":
            books.cancel("up")
        return solve(*arguments)

    monkeypatch.setattr(runner, "run_solver", cancel_meanwhile)
    books.work()
    assert books.status("down") == "refused"


def test_a_booking_that_commits_during_the_check_is_seen(api, books, during_check):
    api.create(valley())
    books.book("up", 40, **UP)
    books.submit("down", 90, **DOWN)
    during_check(lambda _: books.work())

    def cancel():
        return api.send("post", f"{CASE}/transactions/up/cancel", {}, **{"Idempotency-Key": "k"})

    assert cancel().json()["code"] == "has_bookings"
    # The refusal has used up neither the key nor the queue.
    books.cancel("down")
    assert cancel().json()["status"] == "cancelled"
    books.book("later", 1, **DOWN)
    assert audit() == []


def test_a_stream_of_bookings_waits_for_a_cancellation(api, books, during_check):
    api.create(valley())
    books.book("first", 1, **DOWN)

    def stream(number):
        books.submit(f"t{number}", 1, **DOWN)
        books.work()

    checks = during_check(stream)
    books.cancel("first")
    assert (checks, books.status("t0"), books.status("t1")) == ([0, 1], "confirmed", "queued")
    books.work()
    assert (books.status("t1"), Job.objects.count()) == ("confirmed", 3)
    assert audit() == []


def test_the_pause_of_a_process_that_died_runs_out(api, books, monkeypatch):
    api.create(border())
    with monkeypatch.context() as patch:
        patch.setattr(pausing, "end_pause", lambda pause: None)
        with pausing.bookings_paused(Case.objects.get()):
            pass
    books.submit("t")
    books.work()
    assert books.status("t") == "queued"
    BookingPause.objects.update(lease_ends_at=timezone.now() - timedelta(seconds=1))
    sweep()
    books.work()
    assert books.status("t") == "confirmed"
    assert audit() == []


def test_cancellations_at_once_each_count_once(api, books):
    api.create(valley())
    for number in range(4):
        books.book(f"t{number}", 1, **DOWN)
    case = Case.objects.get()
    calls = [lambda n=number: cancelling.cancel(case, f"t{n % 4}") for number in range(8)]
    outcomes = sorted(getattr(one, "code", None) or one.status for one in in_threads(*calls))
    assert outcomes == ["cancelled"] * 4 + ["not_cancellable"] * 4
    assert set(api.balances(CASE).values()) == {"0.00"}
    assert audit() == []


@pytest.mark.parametrize("energy_price", [12, None])
def test_a_cancellation_outdates_the_dispatch_that_was_settled_around_it(api, books, energy_price):
    api.create(valley())
    for name in ("before", "early"):
        books.book(name, 5, buyer="town", energy_price=energy_price)
    stale = books.study()
    books.cancel("early")
    assert api.refused("post", stale, status=409)["code"] == "stale"
    path = books.study()
    assert api.json("post", path, status=201) == api.get(path)
    books.cancel("before")
    assert api.get(path)["outdated"]
    api.json("post", books.study(), {"resettle": True}, status=201)
    # 20 MW for four hours at 10 EUR, as if nothing had been booked.
    assert api.balances(CASE)["participant:dam"] == "800.00"
    assert audit() == []


def test_a_dispatch_settled_during_the_check_is_outdated(api, books, during_check):
    api.create(valley())
    books.book("sale", 5, buyer="town")
    path, waiting = books.study(), [True]
    during_check(
        lambda _: waiting and waiting.pop() and api.json("post", path, status=201) and None
    )
    books.cancel("sale")
    assert api.get(path)["outdated"]
