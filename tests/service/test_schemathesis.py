"""Requests made up from the OpenAPI description, against the WSGI app in this process.

TIELINE_TEST_EXAMPLES sets how many each operation gets, for a longer run.
"""

import os
import random
import re
from collections import Counter

import schemathesis
from django.core.wsgi import get_wsgi_application
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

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


def test_no_server_error_and_no_answer_off_the_schema(
    api, work, trader, market_operator, monkeypatch
):
    network, ids, dice = Network(monkeypatch), world.fill(api, work), random.Random(6)
    monkeypatch.setattr(waiting, "LONGEST_WAIT_S", 0)
    keys = [api.key] * 4 + [trader("plant-c", rate_per_minute=0).key, market_operator("A").key]
    schema = schemathesis.openapi.from_wsgi("/api/schema?format=json", get_wsgi_application())
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) == len(world.operations())

    answers, failures = Counter(), []
    for operation in sorted(operations, key=lambda one: METHODS.index(one.method.lower())):
        slots = re.findall(r"([\w-]+)/\{(\w+)\}", operation.path)
        for mode in GenerationMode if EXAMPLES else [GenerationMode.POSITIVE]:
            for number, case in enumerate(cases_of(operation, mode)):
                # Left alone, nearly every request would end at a made-up id or tag.
                if number == 0 or dice.random() < 0.8:
                    case.path_parameters = {name: ids[noun][0] for noun, name in slots}
                    (case.headers or {}).pop("If-Match", None)
                key = dice.choice(keys) if number else api.key
                response = case.call(headers={"Authorization": f"Bearer {key}"})
                answers[response.status_code] += 1
                try:
                    case.validate_response(response, checks=CHECKS)
                except BaseExceptionGroup as failure:
                    failures.append(f"{operation.label}: {failure.message} {failure.exceptions}")
    print(sorted(answers.items()))
    assert not failures, "\n\n".join(failures)
    assert answers[200] >= sum(method == "get" for method, _ in world.operations()) - 2
    assert network.lookups == network.connections == []
