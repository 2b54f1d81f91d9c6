"""Requests made up from the OpenAPI description, against the WSGI app in this process.

TIELINE_TEST_EXAMPLES sets how many each operation gets, for a longer run.
"""

import os
import random
import re
from collections import Counter

import pytest
import schemathesis
from django.core.wsgi import get_wsgi_application
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.examples import example
from tieline.api import waiting

from . import world
from .network import Network

EXAMPLES = int(os.environ.get("TIELINE_TEST_EXAMPLES", "0"))
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
# Reads come first and deletions last, so that there is something to read.
METHODS = ["get", "post", "patch", "put", "delete"]
# These make what the other examples use. Settling comes last, because it bars many changes.
FIRST = [
    *("createGrid", "createCase", "appendPeriods", "createMarket", "createTieLine"),
    *("createParticipant", "createOutage", "putSeries", "askQuote", "submitTransactions"),
    *("createJob", "cancelJob", "createJob", "createBatch", "cancelBatch"),
    *("issueStatement", "recordPayment", "createWebhook", "addAdjustment", "createKey"),
]
LAST = ["createJob", "settleJob", "getSettlement", "reverseSettlement"]
# An operator's own transaction needs no approval.
NOT_BY_EXAMPLE = {"approveTransaction": "not_awaiting_approval"}


def cases_of(operation, mode):
    made = []

    @seed(6)
    @settings(
        max_examples=EXAMPLES or 2,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(mode))
    def collect(case):
        made.append(case)

    collect()
    return made


@pytest.fixture
def schema(monkeypatch):
    network = Network(monkeypatch)
    monkeypatch.setattr(waiting, "LONGEST_WAIT_S", 0)
    yield schemathesis.openapi.from_wsgi("/api/schema?format=json", get_wsgi_application())
    assert network.lookups == network.connections == []


def in_order(schema):
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) == len(world.operations())
    return sorted(operations, key=lambda one: METHODS.index(one.method.lower()))


def example_body(operation):
    forms = operation.definition.raw.get("requestBody", {}).get("content", {})
    return forms.get("application/json", {}).get("example")


def example_parameters(operation, place):
    listed = operation.definition.raw.get("parameters", ())
    return {p["name"]: p["example"] for p in listed if p["in"] == place and "example" in p}


def linked(case, response):
    """The parameters that the answer's links give to other operations."""
    answer = case.operation.definition.raw["responses"][str(response.status_code)]
    sources = {"$request.path.": case.path_parameters, "$response.body#/": response.json()}
    for link in answer.get("links", {}).values():
        parts = {k: re.fullmatch(r"(.*[./])(\w+)", v) for k, v in link["parameters"].items()}
        yield link["operationId"], {k: sources[part[1]][part[2]] for k, part in parts.items()}


def test_the_examples_and_links_alone_lead_through_the_api(api, work, schema):
    api.create(example("four-markets"))
    operations = {one.definition.raw["operationId"]: one for one in in_order(schema)}
    others = [name for name in operations if name not in (*FIRST, *LAST)]
    given, refused, succeeded = {}, {}, set()
    for name in (*FIRST, *others, *LAST):
        operation, body = operations[name], example_body(operations[name])
        path = given.get(name, {}) | example_parameters(operation, "path")
        if len(path) < operation.path.count("{") or (operation.body and body is None):
            continue
        if name not in ("cancelJob", "cancelBatch"):
            work()
        case = operation.Case(
            path_parameters=path,
            query=example_parameters(operation, "query"),
            **({} if body is None else {"body": body, "media_type": "application/json"}),
        )
        response = case.call(headers={"Authorization": f"Bearer {api.key}"})
        case.validate_response(response, checks=CHECKS)
        if response.status_code >= 400:
            refused[name] = response.json()["code"]
            continue
        succeeded.add(name)
        if operation.method.lower() == "post":
            given |= dict(linked(case, response))
    print(f"{len(succeeded)} of {len(operations)} operations succeed")
    assert len(succeeded) >= 0.9 * len(operations), operations.keys() - succeeded
    assert refused == NOT_BY_EXAMPLE
    # Schemathesis refuses a link that leads nowhere.
    schema.as_state_machine()


def near_example(case, dice):
    """A body that is made up whole is nearly always refused, so most fields are the example's."""
    body = example_body(case.operation)
    if body is None or not (case.media_type or "").endswith("json"):
        return
    if not (isinstance(body, dict) and isinstance(case.body, dict)):
        case.body = body
    else:
        own = dice.sample(sorted(case.body), min(len(case.body), dice.randrange(2)))
        case.body = body | {key: case.body[key] for key in own}
        if "id" in body and "id" in case.path_parameters:
            case.body["id"] = case.path_parameters["id"]


def test_no_server_error_and_no_answer_off_the_schema(api, work, trader, market_operator, schema):
    ids, dice = world.fill(api, work), random.Random(6)
    keys = {"trader": trader("plant-c", rate_per_minute=0).key, "market": market_operator("A").key}
    answers, failures = Counter(), []
    for operation in in_order(schema):
        slots = re.findall(r"([\w-]+)/\{(\w+)\}", operation.path)
        # `test_roles` tries the roles that a route turns away.
        allowed = [keys[role] for role in operation.definition.raw["x-roles"] if role in keys]
        for mode in GenerationMode if EXAMPLES else [GenerationMode.POSITIVE]:
            for number, case in enumerate(cases_of(operation, mode)):
                # Left alone, nearly every request would end at a made-up id or tag.
                if number == 0 or dice.random() < 0.8:
                    case.path_parameters = {name: ids[noun][0] for noun, name in slots}
                    for header in ("If-Match", "If-None-Match", "Idempotency-Key"):
                        (case.headers or {}).pop(header, None)
                    near_example(case, dice)
                key = dice.choice([api.key] * 4 + allowed) if number else api.key
                response = case.call(headers={"Authorization": f"Bearer {key}"})
                answers[operation.method.lower() == "get", response.status_code] += 1
                try:
                    case.validate_response(response, checks=CHECKS)
                except BaseExceptionGroup as failure:
                    failures.append(f"{operation.label}: {failure.message} {failure.exceptions}")
    good = Counter({asked: n for asked, n in answers.items() if asked[1] < 400})
    writes, written = (sum(n for (read, _), n in c.items() if not read) for c in (answers, good))
    print(f"{good.total()} of {answers.total()} requests succeed, {written} of {writes} writes")
    assert not failures, "\n\n".join(failures)
    assert answers[True, 200] >= sum(method == "get" for method, _ in world.operations()) - 2
    assert written >= 20
