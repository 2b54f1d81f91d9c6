"""What all routes share."""

import io
import json
import re
from itertools import product
from pathlib import Path

import pytest
from django.core.management import call_command
from django.test import Client

from tieline.access.models import ApiKey
from tieline.access.services import create_key

from . import world


@pytest.mark.parametrize("header", [None, "Bearer tl_wrong", "Basic YTpi", "Bearer"])
def test_a_missing_or_wrong_key_is_refused(api, header):
    response = Client().get("/api/v1/cases", headers={"Authorization": header} if header else {})
    assert (response.status_code, response["WWW-Authenticate"]) == (401, "Bearer")
    assert response["Content-Type"] == "application/problem+json"


def test_a_key_is_stored_only_as_a_hash(db):
    secret = create_key("desk")
    assert secret[12:] not in str(list(ApiKey.objects.values()))


@pytest.mark.parametrize(
    "body",
    ["", "{", "[]", '{"a": 1, "a": 2}', '{"name": 1e999}', '{"name": "\\u0000"}', "[" * 10**5],
    ids=range(7),
)
def test_a_malformed_body_is_a_400(api, body):
    assert api.refused("post", "/cases", body, status=400)["code"] == "invalid"


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("get", "/nothing", 404),
        ("get", "/cases/", 404),
        ("get", "/cases/a%00b", 404),
        ("get", "/cases/unknown/ledger", 404),
        ("get", "/jobs/not-an-id", 404),
        ("get", "/jobs?status=lost", 400),
        ("get", "/jobs?state=queued", 400),
        ("get", "/batches?status=queued", 400),
        ("get", "/events?typ=job.failed", 400),
        ("get", "/jobs?case=a%00", 400),
        ("get", "/jobs?cursor=cD14", 400),
        ("get", "/jobs?cursor=a", 400),
        ("delete", "/jobs", 405),
    ],
)
def test_every_refusal_is_a_problem(api, method, path, status):
    assert api.refused(method, path, status=status)["status"] == status


def test_statements_refuse_a_filter_that_they_do_not_have(api, markets):
    problem = api.refused("get", f"{markets}/markets/A/statements?start=2027-01-04", status=400)
    assert problem["detail"] == "start: unknown query parameter"


def test_a_body_of_the_wrong_type_or_size(api, settings):
    assert api.client.post("/api/v1/jobs", "a=1", content_type="text/plain").status_code == 415
    settings.TIELINE_MAX_BODY_BYTES = 10
    assert api.refused("post", "/cases", {"name": "too long"}, status=413)["code"] == "too_large"


def test_the_openapi_description_is_valid_and_whole(db):
    out = io.StringIO()
    call_command("spectacular", "--validate", "--fail-on-warn", "--format=openapi-json", stdout=out)
    schemas = json.loads(out.getvalue())["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/([\w.-]+)", out.getvalue())) <= set(schemas)
    assert schemas["routing.Options"]["properties"]["method"]["enum"] == ["exact", "bellman-ford"]


def test_the_migrations_match_the_models(db):
    call_command("makemigrations", "--check", "--dry-run", verbosity=0)


def test_the_manual_lists_every_route_with_its_methods():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    listed = set()
    for routes, methods in re.findall(r"^\| (`.*?) \| ([A-Z, ]+) \|", page, re.MULTILINE):
        routes = routes.replace("MARKET", "CASE/markets/{market}").replace("CASE", "/cases/{case}")
        listed |= set(product(methods.lower().split(", "), re.findall("`(.*?)`", routes)))
    assert listed == set(world.operations())
