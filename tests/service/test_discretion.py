"""A refusal tells a trader nothing of what others have sold, bought, bid or may owe."""

import pytest

from .books import CASE, border, valley
from .books import books as books
from .live_market import Desk, as_live

TOLD = ("refusal", "reason", "limits", "available_mw", "available_profile_mw", "tightest_period")


def plant(line_mw):
    document = valley()
    grid = document["grids"]["grid"]
    grid["branches"][0]["limit_mw"], grid["buses"][0]["load_mw"] = line_mw, 100
    document["participants"].append({"id": "mill", "market": "valley", "bus": "town"})
    return document


def capacity():
    document = border()
    document["tie_lines"][0]["capacity_mw"] = None
    document["participants"][0]["capacity_mw"] = 80
    return document


@pytest.mark.parametrize(
    ("document", "other"), [(plant(None), "town"), (plant(50), "town"), (capacity(), "mine")]
)
def test_a_huge_quote_reads_the_same_whatever_the_plant_has_sold(api, books, document, other):
    api.create(document)
    rival, owner = Desk(books, "mill"), Desk(books, "dam")
    before, own_before = rival.quote(9999), owner.quote(9999)
    books.book("private", None, buyer=other, profile_mw=[1, 17, 3, 0])
    after = rival.quote(9999)
    assert before["status"] == "refused"
    assert [after[key] for key in TOLD] == [before[key] for key in TOLD]
    assert owner.quote(9999)["available_mw"] == pytest.approx(own_before["available_mw"] - 17)
    assert rival.quote(1, max_cost=0)["available_mw"] is None
    assert "private" not in str(rival.api.results("/events"))


def test_a_tie_line_is_told_but_not_the_plant_behind_it(api, books):
    api.create(as_live(border(), dam={"capacity_mw": 300, "max_open_mw": 0}))
    told = Desk(books, "mill").quote(500)
    assert (told["available_mw"], [one["id"] for one in told["limits"]]) == (100, ["link"])
    assert (told["available_profile_mw"], "200" in told["reason"]) == (None, False)


def test_a_buyers_demand_and_credit_are_its_own(api, books):
    api.create(as_live(border(), mill={"demand_mw": 37, "max_open_mw": 0, "credit_limit": 777}))
    seller, buyer = Desk(books, "dam"), Desk(books, "mill")
    north, south = (books.key("market", market=name) for name in ("north", "south"))
    assert (buyer.quote(20)["refusal"], seller.quote(20)["status"]) == ("credit", "quoted")
    for name, mw, secret in (("unbacked", 50, "13 MW"), ("credit", 20, "777")):
        books.submit(name, mw)
        books.work()
        path = f"{CASE}/transactions/{name}"
        assert secret in buyer.api.get(path)["reason"]
        assert [one["id"] for one in south.get(path)["limits"]] == ["mill"]
        for seen in (seller.api.get(path), north.get(path)):
            assert (seen["refusal"], seen["limits"], seen["available_mw"]) == (name, [], None)
            assert not any(map(str.isdigit, seen["reason"]))
