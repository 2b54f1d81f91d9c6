"""The event log."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from django.db import connection
from django.db.transaction import TransactionManagementError, atomic
from django.test.utils import CaptureQueriesContext

from tieline.events.log import emit
from tieline.settlement.ledger import services as ledger

from .conftest import Api, at_once
from .world import CASE, TRADE

URL = f"{CASE}/transactions"


def read(client, cursor="", limit=100):
    """All events after a cursor, and the cursor to go on from."""
    events = []
    while True:
        page = client.get(f"/events?limit={limit}&cursor={cursor}")
        events, cursor = events + page["results"], page["cursor"]
        if not page["next"]:
            return events, cursor


def note(case_id, **data):
    emit(SimpleNamespace(pk=case_id, name=str(case_id)), "case.changed", data)


def test_each_side_reads_the_story_of_its_transaction(api, trader, market_operator, work):
    seller, buyer = trader("plant-a"), trader("factory-d")
    seller.json("post", URL, TRADE | {"id": "t"}, status=202)
    [proposed], cursor = read(buyer)
    assert (proposed["type"], proposed["case"]) == ("transaction.awaiting_approval", "four-markets")
    assert TRADE.items() <= proposed["data"].items()
    buyer.json("post", f"{URL}/t/approve", status=202)
    work()
    api.json("post", f"{URL}/t/cancel", status=200)

    def story(client, cursor=""):
        return [event["type"].split(".")[1] for event in read(client, cursor, limit=2)[0]]

    assert story(buyer, cursor) == ["queued", "confirmed", "cancelled"]
    assert story(api) == ["created", *story(seller)]
    assert story(market_operator("B")) == ["confirmed", "cancelled"]
    assert story(trader("plant-c")) == []
    assert len(api.results("/events?type=transaction.queued&case=four-markets")) == 1
    assert api.results("/events?case=other") == []
    for query in ("cursor=x", "cursor=-1", f"cursor={10**30}", "type=queued", "case=%00"):
        api.refused("get", f"/events?{query}", status=400)


def test_an_event_stands_or_falls_with_what_it_reports(api, markets, work, monkeypatch):
    api.json("post", URL, TRADE, status=202)
    monkeypatch.setattr(ledger, "post", lambda *args: 1 / 0)
    work()
    api.json("delete", CASE, status=204)
    assert [event["type"] for event in read(api)[0]] == [
        "case.created",
        "transaction.queued",
        "transaction.refused",
        "case.deleted",
    ]
    with pytest.raises(TransactionManagementError):
        note(1)


def test_a_list_writes_its_events_in_bulk(api, markets):
    with CaptureQueriesContext(connection) as queries:
        api.json("post", URL, [TRADE] * 1000, status=202)
    # SQLite's batches hold 999 values.
    assert sum("events_event" in query["sql"] for query in queries) <= 10
    sequences = [event["data"]["sequence"] for event in read(api, limit=1000)[0][1:]]
    assert sequences == list(range(1, 1001))


@pytest.mark.skipif(connection.vendor == "sqlite", reason="SQLite has one writer at a time")
def test_a_late_commit_is_not_skipped_and_holds_up_nobody(api):
    written, may_commit = threading.Event(), threading.Event()

    def slow():
        with atomic():
            note(1)
            written.set()
            assert may_commit.wait(30)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(at_once, 1, slow)
        assert written.wait(30)
        with atomic():
            note(2)
        early, cursor = read(api)
        may_commit.set()
        writer.result()
    assert [event["case"] for event in early + read(api, cursor)[0]] == ["2", "1"]


def test_readers_among_writers_get_every_event_once_and_in_one_order(api):
    writers, each = 4, 25
    roles = list(range(writers + 2))

    def act():
        role, events, cursor = roles.pop(), [], ""
        if role < writers:
            pauses = random.Random(role)
            for number in range(each):
                with atomic():
                    note(role, number=number)
                    time.sleep(pauses.random() / 100)
            return None
        deadline = time.monotonic() + 30
        while len(events) < writers * each and time.monotonic() < deadline:
            more, cursor = read(Api(api.key), cursor, limit=7)
            events += more
            time.sleep(0.005)
        return events

    one, other = (events for events in at_once(len(roles), act) if events is not None)
    assert one == other
    for case in map(str, range(writers)):
        assert [e["data"]["number"] for e in one if e["case"] == case] == list(range(each))
