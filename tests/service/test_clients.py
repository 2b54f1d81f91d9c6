"""What HTTP clients do that `curl` does not, and `tieline batch` as a client."""

import io
import json
from collections import Counter

import httpx
import pytest
from click.testing import CliRunner

from tests.examples import example
from tieline.cli import batch as batch_command

from .world import CASE, TRADE


def pieces(content, size=1000):
    return (content[at : at + size] for at in range(0, len(content), size))


def test_the_web_server_takes_json_and_files_in_chunks(live):
    def case(name):
        return json.dumps(example("four-markets") | {"name": name, "transactions": []}).encode()

    def post(path, content, media_type):
        headers = {"Content-Type": media_type, "Idempotency-Key": f"chunks {path} {media_type}"}
        answer = live.http.post(path, content=pieces(content), headers=headers)
        assert answer.request.headers["Transfer-Encoding"] == "chunked"
        return answer

    assert post("/cases", case("chunks"), "application/json").status_code == 201
    form = httpx.Request("POST", live.url, files={"file": ("case.json", case("chunked-file"))})
    assert post("/cases", form.read(), form.headers["Content-Type"]).status_code == 201
    trade = json.dumps(TRADE | {"id": "t"}).encode()
    first, again = (post("/cases/chunks/transactions", trade, "application/json") for _ in "12")
    assert first.json()["status"] == "confirmed"
    assert again.json() == first.json()
    unread = post("/cases/chunks/transactions/t/approve", b'{"mw": 1}', "application/json")
    assert "takes no body" in unread.json()["detail"]


def in_chunks(api, stream, **more):
    environ = {"wsgi.input": stream, "wsgi.input_terminated": True, "CONTENT_LENGTH": ""} | more
    headers = {"Transfer-Encoding": "chunked"}
    return api.client.patch(
        f"/api/v1{CASE}", "{}", content_type="application/json", headers=headers, **environ
    )


def test_chunks_are_held_to_the_size_limit(api, markets, settings):
    body = b'{"description": "in chunks"}'
    settings.TIELINE_MAX_BODY_BYTES = len(body)
    assert in_chunks(api, io.BytesIO(body)).json()["description"] == "in chunks"
    assert in_chunks(api, io.BytesIO(body + b" ")).json()["code"] == "too_large"
    endless = io.BytesIO(b" " * 10**7)
    assert in_chunks(api, endless).status_code == 413
    assert endless.tell() < 10**5


def test_chunks_that_cannot_be_read_are_not_taken_for_an_empty_body(api, markets):
    class BrokenOff:
        def read(self, size):
            raise OSError

        readline = read

    assert in_chunks(api, BrokenOff()).status_code == 400
    assert in_chunks(api, io.BytesIO(b"{}"), **{"wsgi.input_terminated": False}).status_code == 411


@pytest.mark.parametrize("arrived", [0, 5])
def test_a_body_that_breaks_off_is_not_taken_for_an_empty_one(api, markets, work, arrived):
    api.json("post", f"{CASE}/transactions", TRADE | {"id": "t"}, status=202)
    work()
    body = b'{"min_refund": 1e6}'
    answer = api.client.post(
        f"/api/v1{CASE}/transactions/t/cancel",
        body,
        content_type="application/json",
        **{"wsgi.input": io.BytesIO(body[:arrived])},
    )
    assert (answer.status_code, answer.json()["code"]) == (400, "bad_request")
    assert api.get(f"{CASE}/transactions/t")["status"] == "confirmed"


def test_a_form_that_breaks_off_does_not_lose_its_last_fields(api):
    files = {"file": ("case.json", json.dumps(example("four-markets"))), "name": (None, "mine")}
    form = httpx.Request("POST", "http://testserver", files=files)
    body = form.read()
    arrived = io.BytesIO(body[: body.index(b"mine") + 2])
    answer = api.client.generic(
        "POST", "/api/v1/cases", body, form.headers["Content-Type"], **{"wsgi.input": arrived}
    )
    assert (answer.status_code, api.results("/cases")) == (400, [])


def test_generators_can_name_each_class_and_read_each_file(api):
    document = api.client.get("/api/schema", HTTP_ACCEPT="application/json").json()
    schemas = document["components"]["schemas"]
    titles = Counter(schema.get("title", name) for name, schema in schemas.items())
    assert [title for title, count in titles.items() if count > 1] == []
    answer = document["paths"]["/api/v1/templates/{form}"]["get"]["responses"]["200"]
    first = next(iter(answer["content"]))
    assert api.send("get", "/templates/zip", Accept=first)["Content-Type"] == first
    assert api.send("get", "/templates/zip")["Content-Type"] == "application/zip"


@pytest.fixture
def bad_line(api, markets, work, monkeypatch):
    """Leads `tieline batch` to `api`, through the faults that are put in the list."""
    faults, pauses_s = [], []

    def carry(transport, request):
        fault = faults.pop(0) if faults else None
        if isinstance(fault, httpx.Response):
            return fault
        headers = {k: v for k, v in request.headers.items() if k in ("idempotency-key",)}
        answer = api.client.generic(
            request.method, request.url.path, request.read(), "application/json", headers=headers
        )
        work()
        if fault:
            raise fault
        return httpx.Response(answer.status_code, headers=answer.items(), content=answer.content)

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", carry)
    monkeypatch.setattr("time.sleep", pauses_s.append)
    return faults, pauses_s


def submit_batch():
    body = json.dumps({"jobs": [{"case": "four-markets", "solver": "dispatch"}]})
    return CliRunner().invoke(batch_command, ["-", "--key", "k"], input=body)


def test_a_batch_is_submitted_once_over_a_bad_line(api, bad_line):
    faults, pauses_s = bad_line
    faults += [
        httpx.Response(503, headers={"Retry-After": "7"}),
        httpx.ReadError("the answer was lost"),
        httpx.Response(409, headers={"Retry-After": "2"}),
        httpx.Response(502),
    ]
    done = submit_batch()
    assert done.exit_code == 0, done.output
    assert pauses_s == [7, 1, 2, 1]
    assert len(api.results("/batches")) == 1


def test_a_batch_that_is_refused_is_not_sent_again(api, bad_line):
    faults, pauses_s = bad_line
    faults.append(httpx.Response(409))
    assert (submit_batch().exit_code, pauses_s, api.results("/batches")) == (2, [], [])
