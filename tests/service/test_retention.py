from datetime import timedelta

import pytest
from django.apps import apps
from django.utils import timezone

from tieline.access.models import ApiKey
from tieline.cases import snapshots
from tieline.cases.models import Snapshot
from tieline.events.models import Event, Webhook
from tieline.jobs.models import Batch, Job
from tieline.retention import prune
from tieline.transactions.audit import audit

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
