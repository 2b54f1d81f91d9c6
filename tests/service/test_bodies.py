"""No route passes over what a body says."""

import io
import json

import pytest
from django.db.transaction import atomic, set_rollback

from tests.examples import example

from .world import CASE, TRADE, fill, operations, paths

UNKNOWN = {"unheard_of": 1}
JSON = "application/json"


@pytest.fixture
def routes(api, markets, work):
    """Each method and route, with one path that exists and the body that OpenAPI gives it."""
    ids, described = fill(api, work), api.client.get("/api/schema", HTTP_ACCEPT=JSON).json()
    return [
        (
            method,
            paths(route, ids)[-1],
            described["paths"][f"/api/v1{route}"][method].get("requestBody"),
        )
        for method, route in operations()
        if method != "head"
    ]


def send(api, method, path, content, media_type=JSON):
    """The answer, with all that the request did undone."""
    with atomic():
        authorization = {"Authorization": f"Bearer {api.key}", "Prefer": "wait=0"}
        answer = api.client.generic(
            method.upper(), f"/api/v1{path}", content, media_type, headers=authorization
        )
        if answer.streaming:
            answer.getvalue()
        set_rollback(True)
    return answer


def test_every_route_refuses_a_field_that_it_does_not_know(api, routes):
    for method, path, body in routes:
        if body and JSON not in body["content"]:
            assert send(api, method, path, json.dumps(UNKNOWN)).status_code in (400, 415), path
            continue
        answer = send(api, method, path, json.dumps(UNKNOWN))
        assert answer.status_code == 400, (method, path)
        told = ("unheard_of", "must be a list") if body else ("takes no body",)
        assert any(words in answer.text for words in told), (method, path, answer.text)
        form = send(api, method, path, "start=2027", "application/x-www-form-urlencoded")
        assert form.status_code in (400, 415), (method, path)


def test_an_empty_body_is_as_good_as_none(api, routes):
    for method, path, body in routes:
        if not body or path.endswith(("/cancel", "/settle")):
            path += "?kind=bus" * path.endswith("/series")
            plain = send(api, method, path, "").status_code
            assert plain not in (400, 415), (method, path)
            # The second is what `curl -d {}` sends.
            for media_type in (JSON, "application/x-www-form-urlencoded"):
                assert send(api, method, path, "{}", media_type).status_code == plain, path


def test_a_field_of_the_body_is_not_taken_for_a_query(api, markets):
    api.json("post", f"{CASE}/transactions", TRADE | {"id": "t"}, status=202)
    problem = api.refused("post", f"{CASE}/transactions/t/cancel?end=2027-01-04T01:00Z", status=400)
    assert problem["detail"] == "end: belongs in the body, not the query"


def test_a_form_with_a_second_file_is_refused(api):
    def file():
        content = io.BytesIO(json.dumps(example("four-markets")).encode())
        content.name = "case.json"
        return content

    for form in ({"file": [file(), file()]}, {"file": file(), "grid": file()}):
        assert api.client.post("/api/v1/cases", form).status_code == 400
    assert api.results("/cases") == []
