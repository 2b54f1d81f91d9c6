"""A job's life, with its steps put in the orders that crashes and races produce."""

import time
from datetime import timedelta

import pytest
from django.db import InternalError, OperationalError
from django.db.models import F
from django.utils import timezone

from tieline.jobs import broker, runner, store
from tieline.jobs.models import Job, Queue
from tieline.jobs.supervisor import Supervisor
from tieline.jobs.sweeper import sweep
from tieline.settlement.ledger import services as ledger

from .test_transactions import TRADE

DISPATCH = {"case": "four-markets", "solver": "dispatch"}


def let_time_pass():
    hour = timedelta(hours=1)
    Job.objects.update(
        lease_ends_at=F("lease_ends_at") - hour, published_at=F("published_at") - hour
    )


def empty_queues():
    return dict.fromkeys(Queue.values, broker.Backlog(0, timezone.now()))


@pytest.fixture
def after_solve(monkeypatch):
    """Runs an action once, between the next solve and its commit."""

    def arrange(action):
        solve = runner.run_solver

        def interrupted(*arguments):
            monkeypatch.setattr(runner, "run_solver", solve)
            result = solve(*arguments)
            action()
            return result

        monkeypatch.setattr(runner, "run_solver", interrupted)

    return arrange


def test_a_study_sees_the_case_as_it_was_submitted(api, markets, work):
    job = api.json("post", "/jobs", DISPATCH, status=202)
    assert api.refused("get", f"/jobs/{job['id']}/result", status=409)["code"] == "no_result"
    api.json("patch", f"{markets}/markets/A", {"load_factor": 0.5}, status=200)
    work()
    assert api.get(f"/jobs/{job['id']}/result")["total_cost"] == pytest.approx(20864.11, abs=0.01)


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"solver": "x"}, "/solver"),
        ({"case": "x"}, "/case"),
        ({"time_limit_s": 1e6}, "/time_limit_s"),
        ({"options": {"method": "x"}}, "/options/method"),
    ],
)
def test_a_bad_job_is_refused_before_it_is_queued(api, markets, change, pointer):
    assert (
        api.refused("post", "/jobs", DISPATCH | change, status=400)["errors"][0]["pointer"]
        == pointer
    )
    assert api.results("/jobs") == []


def test_a_job_cancelled_while_it_runs_keeps_no_result(api, markets, work, after_solve):
    path = f"/jobs/{api.json('post', '/jobs', DISPATCH, status=202)['id']}"
    after_solve(lambda: api.json("post", f"{path}/cancel", status=200))
    work()
    assert (api.get(path)["status"], api.get(path)["result_status"]) == ("cancelled", None)
    api.refused("post", f"{path}/cancel", status=409)


def test_a_repeated_message_books_once(api, markets, work, published):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    published *= 3
    work()
    assert api.balances(markets)["participant:factory-d"] == "-3449.02"


def test_the_sweeper_publishes_again_what_the_broker_lost(
    api, markets, work, published, monkeypatch
):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    api.json("post", "/jobs", DISPATCH, status=202)
    published.clear()
    monkeypatch.setattr(broker, "backlogs", empty_queues)
    let_time_pass()
    sweep()
    work()
    assert [job["status"] for job in api.results("/jobs")] == ["succeeded"] * 2


def test_a_worker_that_lost_its_lease_cannot_commit(api, markets, work, published, after_solve):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    after_solve(lambda: (let_time_pass(), sweep(), store.claim(published.pop())))
    work()
    [job] = api.results("/jobs")
    assert (job["status"], job["attempts"], api.balances(markets)) == ("running", 2, {})


def test_an_edit_during_the_solve_makes_the_booking_start_over(api, markets, work, after_solve):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    after_solve(
        lambda: api.json("patch", f"{markets}/tie-lines/B-C", {"capacity_mw": 60}, status=200)
    )
    work()
    [row] = api.results(f"{markets}/transactions")
    assert (row["status"], row["available_mw"]) == ("refused", 60)


def test_capacity_and_money_are_committed_together(api, markets, work, monkeypatch):
    monkeypatch.setattr(ledger, "post", lambda *_: 1 / 0)
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    work()
    assert api.results(f"{markets}/transactions")[0]["refusal"] == "failed"
    assert api.results(f"{markets}/reservations") == []


def test_a_transaction_whose_worker_keeps_dying_does_not_block_its_case(
    api, markets, work, published
):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    doomed = published[0]
    for attempt in range(3):
        assert store.claim(doomed)
        if not attempt:
            api.json("post", f"{markets}/transactions", TRADE, status=202)
        let_time_pass()
        sweep()
    work()
    first, second = api.results(f"{markets}/transactions")
    assert "worker was lost in each of 3 attempts" in first["reason"]
    assert (first["status"], second["total_cost"]) == ("refused", "3449.02")


def test_a_lease_that_is_renewed_in_time_saves_even_the_last_attempt(api, markets, settings):
    settings.TIELINE_MAX_ATTEMPTS = 1
    api.json("post", "/jobs", DISPATCH, status=202)
    job = store.claim(Job.objects.get().pk)
    # As when the sweeper has read the job as expired, and the heartbeat comes before its write.
    store.lose(job, "its lease ran out", if_expired=True)
    assert Job.objects.get().status == "running"


def test_a_busy_queue_gets_only_the_lost_message_again_and_only_once(
    api, markets, published, monkeypatch
):
    for _ in range(3):
        api.json("post", "/jobs", DISPATCH, status=202)
    let_time_pass()
    lost, oldest_waiting, _ = Job.objects.order_by("pk")
    Job.objects.filter(pk=lost.pk).update(published_at=lost.published_at - timedelta(minutes=1))
    waiting = {"jobs": broker.Backlog(2, oldest_waiting.published_at)}
    monkeypatch.setattr(broker, "backlogs", lambda: waiting)
    published.clear()
    for _ in range(3):
        sweep()
    assert published == [lost.pk]


@pytest.mark.parametrize("failure", [OperationalError, InternalError])
def test_a_commit_whose_answer_is_lost_is_tried_again_and_books_once(
    api, markets, work, monkeypatch, failure
):
    succeed, outcomes = store.succeed, []

    def cut_off(*arguments, **timings):
        outcomes.append(succeed(*arguments, **timings))
        if len(outcomes) == 1:
            raise failure("the connection is lost")

    monkeypatch.setattr(store, "succeed", cut_off)
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    work()
    assert (outcomes, api.balances(markets)["participant:factory-d"]) == ([True, False], "-3449.02")


@pytest.mark.parametrize("route", ["transactions", "quotes"])
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_failed_booking_or_quote_is_repeated_on_its_input(
    api, markets, work, published, after_solve, monkeypatch, route, is_killed
):
    def fail():
        time.sleep(600 * is_killed)
        raise ArithmeticError

    api.send("post", f"{markets}/{route}", TRADE, Prefer="wait=0")
    if is_killed:
        # The supervisor ends its child, which has loaded the input and has stored nothing.
        Job.objects.update(time_limit_s=0.01)
        with monkeypatch.context() as patch:
            patch.setattr(runner, "run_solver", lambda *_: fail())
            patch.setattr(runner, "GRACE_S", 0.1)
            runner.run_job(published.pop(), Supervisor().run)
        assert "time limit" in Job.objects.get().error
        Job.objects.update(time_limit_s=None)
    else:
        after_solve(fail)
        work()
    failed = f"/jobs/{Job.objects.get(status='failed').uid}"
    api.json("patch", f"{markets}/markets/A", {"wheeling_fee": 9}, status=200)
    again = f"/jobs/{api.json('post', f'{failed}/repeat', status=202)['id']}"
    work()
    assert api.get(f"{again}/result")["total_cost"] == pytest.approx(3449.02, abs=0.01)
    assert api.balances(markets) == {}


def test_a_repeat_has_the_old_input_and_books_nothing(api, markets, work):
    booking = f"/jobs/{api.json('post', f'{markets}/transactions', TRADE, status=202)['job']}"
    assert api.refused("post", f"{booking}/repeat", status=409)["code"] == "no_input"
    work()
    balances = api.balances(markets)
    api.json("patch", f"{markets}/markets/A", {"wheeling_fee": 9}, status=200)
    again = f"/jobs/{api.json('post', f'{booking}/repeat', status=202)['id']}"
    work()
    assert api.get(f"{again}/result")["total_cost"] == pytest.approx(3449.02, abs=0.01)
    assert api.refused("post", f"{again}/settle", status=409)["code"] == "not_settleable"
    assert api.balances(markets) == balances
    started, ended = api.get(f"{again}/log")["lines"]
    assert ("Attempt 1 started" in started, ended.endswith("Succeeded: solved")) == (True, True)
    assert api.get(again)["solve_s"] > 0
