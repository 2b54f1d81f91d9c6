"""Stated limits, request ids, logs and metrics."""

import json
import logging

import pytest
from django.core.exceptions import ImproperlyConfigured
from django.test import Client
from prometheus_client.parser import text_string_to_metric_families

from tieline.access.services import create_key
from tieline.cases.limits import check_size
from tieline.monitoring import logs
from tieline.settings.environment import whole

from .test_transactions import TRADE


def sized(buses=1, markets=1, periods=1):
    """Only its counts are right, so any refusal but that of its size is a later one."""
    return {
        "name": "large",
        "horizon": {"periods": periods},
        "grids": {"g": {"buses": [0] * buses}},
        "markets": [{"grid": "g"}] * markets,
    }


@pytest.mark.parametrize(
    ("counts", "pointer"),
    [
        ({"buses": 200_001}, "/grids/g/buses"),
        ({"markets": 10_001}, "/markets"),
        ({"buses": 30_000, "markets": 100}, "/markets"),
        ({"buses": 30_000, "markets": 2, "periods": 35_136}, "/horizon/periods"),
    ],
)
def test_a_case_past_a_limit_is_refused_before_it_is_parsed(api, counts, pointer):
    [fault] = api.refused("post", "/cases", sized(**counts), status=400)["errors"]
    assert (fault["pointer"], "limit" in fault["message"]) == (pointer, True)


def test_the_limits_lie_above_real_use_and_leave_malformed_cases_to_the_parser():
    for document in (sized(30_000, 1, 366 * 96), sized(118, 2000, 24), [], {"markets": {"a": 1}}):
        assert check_size(document) is None


@pytest.mark.parametrize(
    "values", ["[" * 100_000, "[1e999]", "[NaN]", '["\\u0000"]', '[{"a": 1, "a": 2}]'], ids=len
)
def test_json_that_could_be_misread_is_refused_even_where_any_value_may_stand(api, markets, values):
    body = '{"case": "four-markets", "solver": "dispatch", "sweep": {"markets/A/tariff": %s}}'
    api.json("post", "/batches", body % "[1]", status=202)
    api.refused("post", "/batches", body % values, status=400)


def test_the_body_limit_holds_before_any_login(settings):
    settings.TIELINE_MAX_BODY_BYTES = 10
    assert Client().post("/admin/login/", {"username": "too long"}).json()["code"] == "too_large"


def test_a_usable_request_id_is_kept(api):
    assert api.send("get", "/jobs", **{"X-Request-ID": "desk-7"})["X-Request-ID"] == "desk-7"
    assert api.send("get", "/nowhere", **{"X-Request-ID": "a b"})["X-Request-ID"].isalnum()


def test_a_callers_text_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "Answered", "path": "/a\nERROR forged"})
    with logs.about(request_id="r1"):
        text, line = logs.TextFormatter().format(record), logs.JsonFormatter().format(record)
    assert "\n" not in text + line
    assert 'request_id="r1"' in text
    assert json.loads(line).items() >= {"request_id": "r1", "path": record.path}.items()


def test_metrics_take_their_token_or_an_operators_key(api, markets, settings):
    def status(secret):
        return Client().get("/metrics", headers={"Authorization": f"Bearer {secret}"}).status_code

    market = create_key("A", "market", case="four-markets", market="A")
    assert list(map(status, ["", "scrape", market, create_key("all")])) == [401, 401, 401, 200]
    settings.TIELINE_METRICS_TOKEN = "scrape"
    assert list(map(status, ["", "scrape", "scräpe"])) == [401, 200, 401]


def test_metrics_count_the_jobs(api, markets, work):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    work()
    for _ in range(2):
        api.json("post", "/jobs", {"case": "four-markets", "solver": "dispatch"}, status=202)
    families = text_string_to_metric_families(api.client.get("/metrics").text)
    assert {
        (sample.name, sample.labels["queue"], sample.labels["status"]): sample.value
        for family in families
        for sample in family.samples
        if sample.name.startswith("tieline_jobs") and sample.value
    } == {
        ("tieline_jobs_open", "jobs", "queued"): 2,
        ("tieline_jobs_ended_recently", "live", "succeeded"): 1,
    }


def test_a_fraction_of_a_rate_limit_is_not_read_as_none(monkeypatch):
    monkeypatch.setenv("TIELINE_RATE_PER_MINUTE", "0.5")
    with pytest.raises(ImproperlyConfigured, match="TIELINE_RATE_PER_MINUTE must be a whole"):
        whole("TIELINE_RATE_PER_MINUTE", 600)
