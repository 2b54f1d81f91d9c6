"""ETag, If-Match and If-None-Match."""

import pytest

from .conftest import Api, at_once
from .world import CASE, TRADE, fill, operations, paths


def matching(tag):
    return {"If-Match": tag}


@pytest.mark.parametrize(
    ("path", "change"),
    [(CASE, {"description": "new"}), (f"{CASE}/participants/plant-c", {"demand_mw": 1e11})],
)
def test_a_change_needs_the_current_tag(api, markets, path, change):
    old = api.send("get", path)["ETag"]
    assert api.send("patch", path, change, **matching(f"W/{old}")).status_code == 412
    new = api.send("patch", path, change, **matching(f'"other", {old}'))["ETag"]
    assert old != new == api.send("get", path)["ETag"]
    for method in ("patch", "delete"):
        stale = api.send(method, path, {}, **matching(old))
        assert (stale.status_code, stale.json()["code"]) == (412, "precondition_failed")
    assert api.send("patch", path, {}, **matching("*")).status_code == 200
    assert api.send("delete", path, **matching(new)).status_code == 204


def test_of_changes_from_one_reading_only_one_is_made(api, markets):
    path, fees = f"{CASE}/markets/A", [2, 3, 4, 5]
    tag = matching(api.send("get", path)["ETag"])
    answers = at_once(
        4, lambda: Api(api.key).send("patch", path, {"wheeling_fee": fees.pop()}, **tag)
    )
    assert sorted(answer.status_code for answer in answers) == [200, 412, 412, 412]


def test_a_booking_outdates_its_own_tag_but_not_the_cases(api, markets, work):
    case_tag = api.send("get", CASE)["ETag"]
    queued = api.send("post", f"{CASE}/transactions", TRADE | {"id": "t"})["ETag"]
    work()
    assert api.send("patch", CASE, {"description": ""}, **matching(case_tag)).status_code == 200
    path = f"{CASE}/transactions/t"
    assert api.send("post", f"{path}/cancel", **matching(queued)).status_code == 412
    confirmed = api.send("get", path)["ETag"]
    assert api.send("post", f"{path}/cancel", **matching(confirmed)).status_code == 200


def test_a_condition_that_cannot_be_checked_is_not_ignored(api, markets):
    assert api.send("post", f"{CASE}/transactions", TRADE, **matching('"x"')).status_code == 412


def test_a_negative_zero_does_not_outdate_a_tag(api, markets):
    path = f"{CASE}/participants/plant-c"
    tag = api.send("patch", path, {"demand_mw": -0.0})["ETag"]
    assert api.send("patch", path, {"demand_mw": 1}, **matching(tag)).status_code == 200


def unless(tag):
    return {"If-None-Match": tag}


def test_if_none_match_keeps_a_write_from_what_exists(api, markets):
    path = f"{CASE}/participants/plant-c"
    before = api.send("get", path)
    changed = before.json() | {"demand_mw": 7}
    for tag in ("*", before["ETag"], f'"other", W/{before["ETag"]}'):
        for method, body in (("put", changed), ("patch", {"demand_mw": 7}), ("delete", None)):
            assert api.send(method, path, body, **unless(tag)).status_code == 412
    assert api.send("put", f"{CASE}/series", [], **unless("*")).status_code == 412
    assert api.get(path) == before.json()
    assert api.send("put", path, changed, **unless('"other"')).json()["demand_mw"] == 7


def test_every_unchanged_read_is_a_304(api, markets, work):
    ids = fill(api, work)
    for path in (paths(route, ids)[0] for method, route in operations() if method == "get"):
        first = api.send("get", path, Prefer="wait=0")
        # An archive holds the time at which it was made.
        if first.status_code == 200 and not first.content.startswith(b"PK"):
            again = api.send("get", path, Prefer="wait=0", **unless(f"W/{first['ETag']}"))
            assert (again.status_code, again.content, again["ETag"]) == (304, b"", first["ETag"])
    assert api.send("get", f"{CASE}/markets/none", **unless("*")).status_code == 404


def test_a_304_hides_no_change_that_leaves_the_tag_good_for_a_write(api, markets):
    seen = api.send("get", CASE)
    outage = {"kind": "branch", "market": "D", "element": "5-6"}
    api.json("post", f"{CASE}/outages", outage, status=201)
    now = api.send("get", CASE, **unless(seen["ETag"]))
    assert now.status_code == 200
    assert now.json() != seen.json()
    assert api.send("patch", CASE, {}, **matching(seen["ETag"])).status_code == 200
