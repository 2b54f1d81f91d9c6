"""A POST with an Idempotency-Key is carried out once."""

import json
from datetime import timedelta
from unittest.mock import Mock

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.db.transaction import TransactionManagementError
from django.test import Client
from django.test.client import encode_multipart
from django.utils import timezone

from tests.examples import example
from tieline.access.idempotency import forget_old_receipts
from tieline.access.models import Receipt
from tieline.access.services import create_key
from tieline.api import waiting
from tieline.api.receipts import PendingReceipt
from tieline.api.views import ApiView
from tieline.cases.locking import CaseChanged
from tieline.events.models import Event
from tieline.transactions import cancelling, services

from . import world
from .conftest import Api, at_once
from .world import CASE, TRADE

URL = f"{CASE}/transactions"


class Killed(BaseException):
    """No handler catches it, so nothing is tidied up: as when the process dies."""


def die(*args, **kwargs):
    raise Killed


def post(client, path, body=None, key="k", **headers):
    return client.send("post", path, body, **{"Idempotency-Key": key}, **headers)


def let_leases_run_out():
    Receipt.objects.update(lease_ends_at=timezone.now())


def test_twenty_concurrent_retries_book_once(api, markets, work):
    answers = at_once(20, lambda: post(Api(api.key), URL, TRADE))
    work()
    [booked] = api.results(URL)
    told = {(a.status_code, a.json().get("id") or a.json()["code"]) for a in answers}
    assert told - {(409, "in_flight")} == {(202, booked["id"])}
    assert api.balances(CASE)["participant:factory-d"] == f"-{booked['total_cost']}"


def test_a_replay_gives_the_same_resource_as_it_is_now(api, markets, work):
    first = post(api, URL, TRADE)
    work()
    again = post(api, URL, json.dumps(dict(reversed(TRADE.items())), indent=2), key='"k"')
    assert (first.status_code, again.status_code) == (202, 201)
    assert (again["Location"], again["Idempotent-Replayed"]) == (first["Location"], "true")
    assert [again.json()] == api.results(URL)


def test_a_key_stands_for_one_request_of_one_holder(api, markets):
    post(api, URL, TRADE)
    for path, body in ((URL, TRADE | {"mw": 21}), (f"{CASE}/quotes", TRADE)):
        reused = post(api, path, body)
        assert (reused.status_code, reused.json()["code"]) == (422, "idempotency_key_reused")
    assert post(Api(create_key("test")), URL, TRADE).json()["sequence"] == 2
    for bad in ("", "é", "k" * 256):
        assert post(api, URL, TRADE, key=bad).json()["errors"][0]["place"] == "Idempotency-Key"


def test_a_refused_request_leaves_its_key_free(api, markets):
    assert post(api, URL, TRADE | {"mw": -1}).status_code == 400
    assert post(api, "/cases", example("four-markets")).json()["code"] == "duplicate"
    job = api.json("post", "/jobs", {"case": "four-markets", "solver": "dispatch"}, status=202)
    api.json("post", f"/jobs/{job['id']}/cancel", status=200)
    assert post(api, f"/jobs/{job['id']}/cancel").json()["code"] == "not_cancellable"
    assert post(api, URL, TRADE).status_code == 202


def test_an_upload_is_known_by_its_content(api):
    def upload(boundary, **changes):
        content = json.dumps(example("four-markets") | changes).encode()
        return api.client.post(
            "/api/v1/cases",
            encode_multipart(boundary, {"file": SimpleUploadedFile("case.json", content)}),
            f"multipart/form-data; boundary={boundary}",
            headers={"Idempotency-Key": "k"},
        )

    first, again = upload("one"), upload("two")
    assert (again.status_code, again.content, again["ETag"]) == (201, first.content, first["ETag"])
    assert upload("one", description="other").status_code == 422


def test_a_crash_before_the_commit_lets_a_retry_do_the_work(api, markets, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(services, "address_of", die)
        post(api, URL, TRADE)
    waits = post(api, URL, TRADE)
    assert (waits.status_code, waits.json()["code"], waits["Retry-After"]) == (
        409,
        "in_flight",
        "1",
    )
    let_leases_run_out()
    assert post(api, URL, TRADE).json()["sequence"] == 1


def test_a_crash_after_the_commit_never_repeats_the_work(api, markets, work, monkeypatch, trader):
    ids = world.fill(api, work)
    trader("plant-a").json("post", URL, TRADE | {"id": "t"}, status=202)
    study, books = {"case": "four-markets", "solver": "dispatch"}, f"{CASE}/markets/A"
    paid = {
        "statement": 1,
        "counterparty": "participant:factory-d",
        "amount": "2",
        "reference": "r",
    }
    grid = example("four-markets")["grids"]["nine-bus"]
    bid = {"kind": "participant", "element": "plant-c", "field": "cost_linear"}
    spare = api.json("post", "/keys", {"name": "spare", "role": "operator"}, status=201)
    requests = [
        (f"/keys/{spare['id']}/revoke", None, 200),
        (f"/jobs/{ids['jobs'][0]}/settle", None, 201),
        (URL, TRADE, 202),
        (URL, [TRADE] * 120, 202),
        (f"{URL}/t/approve", None, 202),
        (f"{URL}/t/cancel", None, 200),
        (f"{CASE}/quotes", TRADE, 202),
        (f"{CASE}/participants", {"id": "a b?%é", "market": "A"}, 201),
        ("/cases", example("four-markets") | {"name": "second"}, 201),
        (f"{CASE}/outages", {"kind": "branch", "market": "C", "element": "5-6"}, 201),
        (f"{CASE}/periods", {"end": "2027-01-04T03:00:00Z", "discontinued": [bid]}, 200),
        ("/grids", grid | {"base_mva": 10}, 201),
        ("/jobs", study, 202),
        (f"/jobs/{ids['jobs'][0]}/repeat", None, 202),
        ("/batches", {"jobs": [study]}, 202),
        (f"{CASE}/markets/D/statements", {}, 201),
        (f"{books}/payments", paid, 201),
        (f"{books}/payments/{ids['payments'][0]}/reverse", None, 201),
        ("/webhooks", {"url": "https://receiver.invalid", "active": False}, 201),
    ]
    for number, (path, body, status) in enumerate(requests):
        lost = []

        def lose(view, request, response, lost=lost, **path):
            assert response.status_code < 300, response.content
            lost.append(response.data)
            raise Killed

        with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
            patch.setattr(ApiView, "finalize_response", lose)
            post(api, path, body, str(number), Prefer="wait=0")
        let_leases_run_out()
        events = Event.objects.count()
        again = post(api, path, body, str(number))
        assert (again.status_code, again.json()) == (status, lost[0]), path
        assert Event.objects.count() == events


def test_a_cancellation_that_died_while_checking_can_be_sent_again(api, markets, work, monkeypatch):
    api.json("post", URL, TRADE | {"id": "t"}, status=202)
    work()
    with monkeypatch.context() as patch:
        # Between its tries it pauses the bookings, which is a commit but not the work.
        patch.setattr(cancelling, "_valued", Mock(side_effect=[CaseChanged, Killed]))
        with pytest.raises(Killed):
            post(api, f"{URL}/t/cancel")
    let_leases_run_out()
    assert post(api, f"{URL}/t/cancel").json()["status"] == "cancelled"


def test_a_slow_try_that_is_overtaken_changes_nothing(api, markets, monkeypatch):
    parse_one = services.parse_one

    def overtaken(*args):
        monkeypatch.setattr(services, "parse_one", parse_one)
        at_once(1, let_leases_run_out)
        assert at_once(1, lambda: post(Api(api.key), URL, TRADE).status_code) == [202]
        return parse_one(*args)

    monkeypatch.setattr(services, "parse_one", overtaken)
    assert post(api, URL, TRADE).json()["code"] == "in_flight"
    assert [post(api, URL, TRADE).json()] == api.results(URL)


def test_no_database_transaction_is_open_during_the_wait(api, markets, work, monkeypatch):
    seen = []

    def pause(seconds):
        [retry] = at_once(1, lambda: post(Api(api.key), URL, TRADE))
        seen.append((connection.in_atomic_block, retry.json()["code"]))
        at_once(1, work)

    monkeypatch.setattr(waiting.time, "sleep", pause)
    answer = post(api, URL, TRADE, Prefer="wait=60")
    assert (answer.json()["status"], seen) == ("confirmed", [(False, "in_flight")])


def test_old_keys_are_forgotten(api, markets):
    for key, days in (("old", 7), ("young", 6.9)):
        post(api, URL, TRADE, key)
        Receipt.objects.filter(key=key).update(created_at=timezone.now() - timedelta(days=days))
    forget_old_receipts()
    assert [receipt.key for receipt in Receipt.objects.all()] == ["young"]


@pytest.mark.parametrize(
    "table", [b"id,market,bus\nmill,D,5\n", b"seller,buyer,mw\nplant-a,factory-d,1\n"]
)
def test_a_table_whose_answer_was_lost_is_answered_again(api, markets, monkeypatch, table):
    def upload():
        form = {"file": SimpleUploadedFile("table.csv", table)}
        return api.client.post(f"/api/v1{CASE}/tables", form, headers={"Idempotency-Key": "k"})

    def lose(view, request, response, **path):
        lost.append(response.data)
        raise Killed

    lost = []
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(ApiView, "finalize_response", lose)
        upload()
    let_leases_run_out()
    events, again = Event.objects.count(), upload()
    assert (again.status_code, [again.json()], Event.objects.count()) == (200, lost, events)


STUDY = {"case": "four-markets", "solver": "dispatch"}


@pytest.mark.parametrize(("path", "body"), [("/jobs", STUDY), ("/batches", {"jobs": [STUDY]})])
def test_a_stored_snapshot_does_not_count_as_the_work(api, markets, monkeypatch, path, body):
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(PendingReceipt, "complete", die)
        post(api, path, body)
    let_leases_run_out()
    assert post(api, path, body).status_code == 202
    assert len(api.results("/jobs")) == 1


def test_every_post_route_is_idempotent(api):
    paths = Client().get("/api/schema", headers={"Accept": "application/json"}).json()["paths"]
    posts = {path: route["post"] for path, route in paths.items() if "post" in route}
    assert len(posts) > 15
    for path, operation in posts.items():
        assert "Idempotency-Key" in [one["name"] for one in operation.get("parameters", [])], path


def test_a_route_that_forgets_its_receipt_fails_loudly(api, markets, monkeypatch):
    submit = services.submit
    monkeypatch.setattr(services, "submit", lambda *args, receipt: submit(*args))
    for send in (lambda: api.send("post", URL, TRADE), lambda: post(api, URL, TRADE)):
        with pytest.raises(RuntimeError, match="did not complete its receipt"):
            send()
    assert post(api, URL, TRADE)["Idempotent-Replayed"] == "true"
    assert len(api.results(URL)) == 2


def test_a_receipt_is_completed_only_inside_a_transaction(api):
    with pytest.raises(TransactionManagementError):
        PendingReceipt().complete("/api/v1/cases/any")


def test_an_older_receipt_that_is_done_but_has_no_address_is_not_done_again(api, markets):
    post(api, URL, TRADE)
    Receipt.objects.update(status=None, location="")
    let_leases_run_out()
    assert post(api, URL, TRADE).json()["code"] == "answer_lost"
    assert len(api.results(URL)) == 1
