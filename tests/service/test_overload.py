"""A database that is busy or away, and callers with wrong keys."""

from contextlib import closing, contextmanager

import pytest
from django.core.cache import cache
from django.db import OperationalError, connection, connections
from django.db.transaction import atomic
from django.test import Client

from tieline.api import slots
from tieline.api.availability import is_database_unavailable
from tieline.cases.locking import consistent_read
from tieline.cases.models import Case
from tieline.lock_waits import LockTimeout

from .conftest import Api

TRADE = {"id": "t", "seller": "plant-a", "buyer": "factory-d", "mw": 1}


@contextmanager
def configured(**changes):
    before = connection.settings_dict
    connection.close()
    connection.settings_dict = before | changes
    try:
        yield
    finally:
        connection.close()
        connection.settings_dict = before


@contextmanager
def in_a_slot():
    """As a request of `tieline web` runs."""
    own, slot = connections["default"], slots.Slots(1)
    slot.take()
    try:
        yield
    finally:
        connection.close()
        slot.give_back()
        connections["default"] = own


@contextmanager
def holding(statement):
    with closing(connections.create_connection("default")) as rival:
        rival.cursor().execute("BEGIN")
        if rival.vendor == "postgresql":
            # A wait with no limit then fails the test, and does not hang it.
            rival.cursor().execute("SET LOCAL idle_in_transaction_session_timeout = '20s'")
        rival.cursor().execute(statement)
        yield


def test_a_busy_database_answers_503_and_the_retry_is_carried_out(api, markets, monkeypatch):
    def send():
        return api.send("post", f"{markets}/transactions", TRADE, **{"Idempotency-Key": "k"})

    monkeypatch.setattr(slots, "LOCK_PATIENCE_S", 0.01)
    with in_a_slot():
        with holding("UPDATE cases_case SET description = 'held'"):
            busy = send()
        again = send()
    assert (busy.status_code, busy["Retry-After"], busy.json()["code"]) == (503, "5", "unavailable")
    assert again.status_code == 202


@pytest.mark.parametrize("server_side_binding", [False, True])
def test_no_kind_of_statement_waits_for_ever_or_leaves_a_limit_behind(markets, server_side_binding):
    if connection.vendor != "postgresql":
        pytest.skip("SQLite has one lock, and a timeout of its own")

    def in_one_state():
        with consistent_read():
            return Case.objects.count()

    statements = [
        Case.objects.count,
        lambda: Case.objects.update(description="100%"),
        lambda: len(list(Case.objects.iterator())),
        atomic(Case.objects.count),
        in_one_state,
    ]
    options = connection.settings_dict["OPTIONS"] | {"server_side_binding": server_side_binding}
    with configured(OPTIONS=options):
        with connection.execute_wrapper(LockTimeout(0.01)):
            with holding("LOCK TABLE cases_case"):
                for statement in statements:
                    with pytest.raises(OperationalError, match="lock timeout"):
                        statement()
            assert [statement() for statement in statements] == [1] * len(statements)
        assert connection.cursor().execute("SHOW lock_timeout").fetchone() == ("0",)


def test_no_cursor_outlives_its_statement(markets):
    if connection.vendor != "postgresql":
        pytest.skip("no pooler stands before SQLite")
    for _ in Case.objects.iterator():
        assert connection.cursor().execute("SELECT name FROM pg_cursors").fetchall() == []


def test_an_absent_database_answers_503_in_the_api_and_the_admin(api, tmp_path):
    gone = str(tmp_path / "gone" / "database")
    with configured(**{"NAME" if connection.vendor == "sqlite" else "HOST": gone}):
        login = {"username": "someone", "password": "anything"}
        admin = Client(raise_request_exception=False).post("/admin/login/", login)
        answers = [api.send("get", "/cases"), admin]
    assert [(one.status_code, one["Retry-After"]) for one in answers] == [(503, "5")] * 2


def test_a_faulty_query_is_not_taken_for_a_busy_database(transactional_db):
    # Both drivers call these operational errors.
    faulty = "SELECT * FROM nothing" if connection.vendor == "sqlite" else "SELECT lastval()"
    connection.close()
    with pytest.raises(OperationalError) as caught:
        connection.cursor().execute(faulty)
    assert not is_database_unavailable(caught.value)


def test_wrong_keys_meet_a_limit_that_spares_the_right_key(api, settings):
    settings.TIELINE_WRONG_KEYS_PER_MINUTE = 3
    cache.clear()
    answers = [
        Api(f"tl_wrong{n}").send("get", "/cases", **{"X-Forwarded-For": f"192.0.2.{n}"})
        for n in range(5)
    ]
    assert [one.status_code for one in answers] == [401, 401, 401, 429, 429]
    assert 0 < int(answers[-1]["Retry-After"]) <= 60
    assert api.send("get", "/cases").status_code == 200
    elsewhere = Api("tl_wrong").client.get("/api/v1/cases", REMOTE_ADDR="192.0.2.9")
    assert elsewhere.status_code == 401
    settings.TIELINE_WRONG_KEYS_PER_MINUTE = 0
    assert Api("tl_wrong").send("get", "/cases").status_code == 401
