from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.utils import timezone

from tieline import retention
from tieline.access.models import ApiKey
from tieline.cases import snapshots
from tieline.cases.models import Snapshot
from tieline.events.models import Event, Webhook
from tieline.jobs.models import Batch, Job
from tieline.retention import prune
from tieline.transactions.audit import audit
from tieline_solvers.results import parts

from .books import hour, valley
from .desk import desk as desk

TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 10}
STUDY = {"case": "four-markets", "solver": "dispatch"}


@pytest.fixture
def later(monkeypatch):
    """Moves the clock on by some days."""
    now = timezone.now
    return lambda days: monkeypatch.setattr(timezone, "now", lambda: now() + timedelta(days=days))


@pytest.fixture
def history(api, markets, work):
    """The paths of what must stay, and of what may go."""

    def post(path, body):
        made = api.send("post", path, body, Prefer="wait=0")
        work()
        return made["Location"].removeprefix("/api/v1")

    unsettled = post("/jobs", STUDY)
    booked, cancelled = (post(f"{markets}/transactions", TRADE | {"id": name}) for name in "ab")
    quote = post(f"{markets}/quotes", TRADE)
    sweep = post("/batches", STUDY | {"sweep": {"markets/*/load_factor": [0.8, 0.9]}})
    api.json("post", f"{cancelled}/cancel", status=200)
    batch = post("/batches", {"jobs": [STUDY, STUDY]})
    settled, beside = (f"/jobs/{job.uid}" for job in Batch.objects.latest("pk").jobs.all())
    api.json("post", f"{settled}/settle", status=201)
    kept = [booked, cancelled, f"{batch}/table", f"{settled}/result", f"{beside}/result"]
    return [*kept, f"{markets}/ledger", f"{markets}/export"], [unsettled, quote, sweep]


def row_counts():
    return {model.__name__: model.objects.count() for model in apps.get_models()}


def test_nothing_goes_until_it_is_set_and_old_enough(history, later, settings):
    before = row_counts(), list(Job.objects.values_list("log"))
    later(9999)
    prune()
    settings.TIELINE_KEEP_LOGS_DAYS = settings.TIELINE_KEEP_RESULTS_DAYS = 10_000
    counts = row_counts() | {"Snapshot": before[0]["Snapshot"]}
    assert (row_counts(), list(Job.objects.values_list("log"))) == before
    prune()
    # Snapshots that nothing refers to need no age but a day.
    assert (row_counts() | {"Snapshot": counts["Snapshot"]}) == counts
    assert list(Job.objects.values_list("log")) == before[1]


def test_unsettled_results_go_and_all_that_money_rests_on_stays(api, history, later, settings):
    (kept, gone), stored = history, Snapshot.objects.count()
    waiting = api.json("post", "/jobs", STUDY, status=202)["id"]
    before = [api.get(path) for path in kept]
    settings.TIELINE_KEEP_RESULTS_DAYS = settings.TIELINE_KEEP_LOGS_DAYS = 30
    later(31)
    prune()
    assert [api.send("get", path).status_code for path in gone] == [404] * 3
    assert [api.get(path) for path in kept] == before
    assert api.get(f"/jobs/{waiting}")["status"] == "queued"
    assert Snapshot.objects.count() < stored
    assert set(Job.objects.values_list("log", flat=True)) == {""}
    assert audit() == []


def trade_and_settle(desk, name, between):
    """Does all that rests on stored inputs and results, and gives every answer about money."""
    api, seen = desk.api, []

    def step(method, path, body=None, status=200):
        between()
        path = path if path.startswith("/jobs") else f"{desk.case}/{path}"
        return api.json(method, path, body, status=status)

    def outdated():
        return [one["outdated"] for one in step("get", "settlements")["results"]]

    document = valley() | {"name": name}
    document["grids"]["grid"]["buses"][1]["load_mw"] = 15
    desk.open(document)
    for key, shape in (("kept", [25, 20, 25, 20]), ("given-up", [20, 0, 10, 20])):
        desk.book("dam", "town", None, id=key, profile_mw=shape, energy_price=12)
    step("patch", "markets/valley", {"wheeling_fee": 2})
    line = {"kind": "branch", "market": "valley", "element": "line", "field": "limit_mw"}
    seen.append(step("put", "series?curtail=true", [line | {"values": [35]}])["curtailment"])
    seen.append(step("post", "transactions/given-up/cancel", {"start": hour(3)})["reductions"][-1])
    first = desk.study("dispatch")
    seen.append(api.json("post", first, status=201)["balances"])
    seen.append(step("post", "markets/valley/statements", {}, 201)["counterparties"])
    paid = {"statement": 1, "counterparty": "participant:town", "amount": "5.00", "reference": "r"}
    step("post", "markets/valley/payments", paid, 201)
    by_hand = {"payer": "participant:town", "payee": "market:valley", "market": "valley"}
    step("post", "adjustments", by_hand | {"amount": "1.00", "reason": "late"}, 201)
    assert outdated() == [False]
    seen.append(step("post", "transactions/given-up/cancel")["reductions"][-1])
    step("patch", "markets/valley", {"load_factor": 0.9})
    assert outdated() == [True]
    second = desk.study("dispatch")
    seen.append(api.json("post", second, {"resettle": True}, status=201)["balances"])
    seen.append(step("get", first)["balances"])
    seen.append(step("post", f"{second}/reverse", None, 201)["balances"])
    seen.append(step("post", "markets/valley/statements", {}, 201)["counterparties"])
    seen.append(step("get", "prices")["results"])
    again = step("post", f"/jobs/{step('get', 'transactions/kept')['job']}/repeat", None, 202)
    desk.work()
    seen.append(desk.result(again["id"])["total_cost"])
    between()
    return [*map(_without_ids, seen), desk.balances()]


def _without_ids(value):
    if isinstance(value, dict):
        own = ("created_at", "entry", "reference", "payment_reference")
        return {key: _without_ids(one) for key, one in value.items() if key not in own}
    return list(map(_without_ids, value)) if isinstance(value, list) else value


def test_money_comes_out_the_same_under_the_harshest_retention(desk, settings, monkeypatch):
    settings.TIELINE_KEEP_RESULTS_DAYS = settings.TIELINE_KEEP_EVENTS_DAYS = 1e-9
    settings.TIELINE_KEEP_LOGS_DAYS = 1e-9
    monkeypatch.setattr(parts, "PART_VALUES", 10)
    next_year = SimpleNamespace(now=lambda: timezone.now() + timedelta(days=365))
    monkeypatch.setattr(retention, "timezone", next_year)

    def prune_all():
        prune()
        # As after a restart: a cache would hide that a snapshot is gone.
        snapshots.load_definition.cache_clear()

    pruned = trade_and_settle(desk, "pruned", prune_all)
    assert (Event.objects.count(), Job.objects.exclude(repeat_of=None).count()) == (1, 0)
    assert audit() == []
    assert pruned == trade_and_settle(desk, "whole", lambda: None)


def test_a_snapshot_that_is_stored_again_is_spared(transactional_db, later, settings):
    settings.TIELINE_KEEP_RESULTS_DAYS = 1
    wanted, _ = snapshots.store({"n": 1}), snapshots.store({"n": 2})
    later(5)
    snapshots.store({"n": 1})
    prune()
    assert list(Snapshot.objects.values_list("pk", flat=True)) == [wanted]


def test_old_events_go_unless_a_webhook_lacks_them(api, markets, history, later, settings):
    cursors = [event["cursor"] for event in api.results("/events")]
    own = {"key": ApiKey.objects.get(), "due_at": timezone.now()}
    webhook = Webhook.objects.create(position=int(cursors[2]), **own)
    settings.TIELINE_KEEP_EVENTS_DAYS = 30
    prune()
    assert Event.objects.count() == len(cursors)
    later(31)
    prune()
    assert [event["cursor"] for event in api.results("/events")] == cursors[2:]
    assert len(api.results(f"/events?cursor={cursors[2]}")) == len(cursors) - 3
    webhook.delete()
    prune()
    assert [event["cursor"] for event in api.results("/events")] == cursors[-1:]
    assert (
        api.refused("get", f"/events?cursor={cursors[2]}", status=409)["code"] == "cursor_expired"
    )
