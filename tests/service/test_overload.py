"""A database that is busy or away, and callers with wrong keys."""

from contextlib import closing, contextmanager

import pytest
from django.core.cache import cache
from django.db import OperationalError, connection, connections
from django.test import Client

from tieline.api.availability import is_database_unavailable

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


def test_a_busy_database_answers_503_and_the_retry_is_carried_out(api, markets):
    is_sqlite = connection.vendor == "sqlite"
    impatient = {"timeout": 0.01} if is_sqlite else {"options": "-c lock_timeout=10"}

    def send():
        return api.send("post", f"{markets}/transactions", TRADE, **{"Idempotency-Key": "k"})

    with (
        closing(connections.create_connection("default")) as rival,
        configured(OPTIONS=connection.settings_dict["OPTIONS"] | impatient),
    ):
        rival.cursor().execute("BEGIN")
        rival.cursor().execute("UPDATE cases_case SET description = 'held'")
        busy = send()
    assert (busy.status_code, busy["Retry-After"], busy.json()["code"]) == (503, "5", "unavailable")
    assert send().status_code == 202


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
