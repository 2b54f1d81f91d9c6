"""A key's life, and its rate limit."""

import time
from datetime import timedelta

import pytest
from click.testing import CliRunner
from django.utils import timezone

from tests.examples import example
from tieline.access.models import ApiKey, Receipt
from tieline.access.services import create_key
from tieline.api.rules import Role
from tieline.cli.keys import key
from tieline_solvers import InvalidCase

from .conftest import Api, at_once
from .world import CASE, TRADE


def test_keys_are_made_listed_and_revoked_on_the_command_line(markets):
    def run(line):
        return CliRunner().invoke(key, line.split())

    made = run("create desk --case four-markets --participant plant-a --participant plant-c")
    desk = Api(made.output.splitlines()[-1])
    assert [row["id"] for row in desk.results(f"{CASE}/participants")] == ["plant-a", "plant-c"]
    assert "desk\ttrader\tactive\t-\tfour-markets: plant-a, plant-c" in run("list").output
    for unclear in ("", "--market A", "--operator --case four-markets", "--case four-markets"):
        assert "Say what the key may do" in run(f"create x {unclear}").output
    assert 'mean "plant-a"' in run("create x --case four-markets --participant plant-aa").output

    assert run("create desk --case four-markets --market A").exit_code == 0
    assert "Several keys" in run("revoke desk").output
    assert run(f"revoke {desk.key[:9]}").exit_code == 0
    assert desk.refused("get", "/cases", status=401)["code"] == "key_revoked"


@pytest.mark.parametrize(
    ("role", "given", "place"),
    [
        (Role.TRADER, {"case": "x"}, "participants"),
        (Role.OPERATOR, {"case": "x"}, "case"),
        (Role.MARKET, {"case": "x", "market": "A"}, "case"),
        (Role.OPERATOR, {"expires_at": "2001-01-01T00:00:00Z"}, "expires_at"),
    ],
)
def test_a_key_that_makes_no_sense_is_refused(db, role, given, place):
    with pytest.raises(InvalidCase) as error:
        create_key("desk", role, **given)
    assert error.value.problems[0].place == place


def test_a_key_expires(trader, monkeypatch):
    end = timezone.now() + timedelta(hours=1)
    desk = trader("plant-a", expires_at=end)
    desk.get(CASE)
    monkeypatch.setattr(timezone, "now", lambda: end)
    assert desk.refused("get", CASE, status=401)["code"] == "key_expired"


def test_a_namesake_is_not_handed_to_an_old_key(api, trader, market_operator):
    desk, market = trader("factory-d"), market_operator("A")
    factory = api.json("patch", f"{CASE}/participants/factory-d", {"bus": "7"}, status=200)
    assert desk.results(f"{CASE}/participants") == [factory]
    api.json("delete", f"{CASE}/participants/factory-d", status=204)
    api.json("post", f"{CASE}/participants", factory, status=201)
    assert desk.results(f"{CASE}/participants") == []
    desk.refused("post", f"{CASE}/transactions", TRADE, status=403)

    api.json("delete", CASE, status=204)
    api.create(example("four-markets"))
    for client in (desk, market):
        assert client.refused("get", CASE, status=401)["code"] == "key_orphaned"


def test_the_rate_limit_says_when_to_come_back(api, trader, settings, monkeypatch):
    settings.TIELINE_RATE_PER_MINUTE = 3
    desk, other, now_s = trader("plant-a"), trader("plant-a"), time.time()
    monkeypatch.setattr(time, "time", lambda: now_s)
    answers = [desk.send("get", CASE) for _ in range(5)]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 429, 429]
    assert (answers[-1]["Retry-After"], answers[-1].json()["code"]) == ("20", "throttled")
    other.get(CASE)
    assert {api.send("get", CASE).status_code for _ in range(5)} == {200}
    now_s += 19
    assert desk.send("get", CASE)["Retry-After"] == "1"
    now_s += 1
    assert [desk.send("get", CASE).status_code for _ in range(2)] == [200, 429]


def test_the_rate_limit_holds_across_connections(transactional_db, monkeypatch):
    secret, now_s = create_key("desk", rate_per_minute=5), time.time()
    monkeypatch.setattr(time, "time", lambda: now_s)
    statuses = at_once(12, lambda: Api(secret).send("get", "/cases").status_code)
    assert sorted(statuses) == [200] * 5 + [429] * 7


def test_an_operator_manages_keys_and_no_secret_is_kept(api, markets):
    terms = {"name": "desk", "role": "trader", "case": "four-markets", "participants": ["plant-a"]}
    first, again = (api.send("post", "/keys", terms, **{"Idempotency-Key": "k"}) for _ in "12")
    made = first.json()
    assert (first.status_code, first["Cache-Control"]) == (201, "no-store")
    assert (again.status_code, again.json()) == (201, made | {"secret": None})
    assert Receipt.objects.get().content == b""
    assert made["secret"] not in str([*Receipt.objects.values(), *ApiKey.objects.values()])
    desk = Api(made.pop("secret"))
    assert api.results("/keys?role=trader") == [made]
    assert [row["id"] for row in desk.results(f"{markets}/participants")] == ["plant-a"]

    for wrong in ({"participants": ["plant-x"]}, {"role": "operator"}, {"role": "root"}):
        api.refused("post", "/keys", terms | wrong, status=400)
    api.refused("get", f"/keys/{10**30}", status=404)
    assert api.json("post", f"/keys/{made['id']}/revoke", status=200)["state"] == "revoked"
    assert desk.refused("get", markets, status=401)["code"] == "key_revoked"
