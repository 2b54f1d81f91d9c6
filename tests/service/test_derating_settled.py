"""A tie line is derated after market coupling is settled and a later trade is booked on it."""

import pytest

from tests.solvers.test_money import priced_ring
from tieline.access.services import create_key
from tieline.transactions.audit import audit

from .conftest import Api
from .desk import desk as desk
from .live_market import as_live


def couple_and_trade(desk, document):
    """Coupling puts 50 MW on A-B, and the trade two thirds of its 30 MW."""
    document["tie_lines"][1]["capacity_mw"] = 100
    desk.open(document).settle("dispatch", exchange="optimal")
    trade = desk.book("plant-a", "works-b", 30, energy_price=15)
    assert trade["status"] == "confirmed"
    return f"{desk.case}/transactions/{trade['id']}", f"{desk.case}/tie-lines/A-B"


def test_a_study_is_told_what_no_longer_fits(desk, api):
    trade, line = couple_and_trade(desk, priced_ring([0, 0, 0]))
    assert "curtailment" not in api.json("patch", line, {"capacity_mw": 71}, status=200)
    told = api.json("patch", line, {"capacity_mw": 60}, status=200)["curtailment"]
    [limit], [warning] = told["limits"], told["warnings"]
    assert (limit["id"], limit["excess_mw"]) == ("A-B", pytest.approx(10))
    assert (told["cuts"], "A-B" in warning) == ([], True)
    assert (api.get(trade)["reductions"], audit()) == ([], [])

    plant = Api(create_key("plant", "trader", case="loop-flow", participants=["plant-b"]))
    own = {"kind": "generator", "market": "B", "element": "G", "field": "max_mw", "values": [200]}
    assert "curtailment" not in plant.json("put", f"{desk.case}/series", [own], status=200)


def test_a_markets_operator_is_told_that_the_periods_are_settled(desk):
    couple_and_trade(desk, priced_ring([0, 0, 0]))
    market = Api(create_key("market", "market", case="loop-flow", market="A"))
    unit = {"kind": "generator", "market": "A", "element": "G", "field": "max_mw", "values": [1]}
    [warning] = market.json("put", f"{desk.case}/series", [unit], status=200)["curtailment"][
        "warnings"
    ]
    assert warning.startswith("Settled periods are not cut")


def test_a_live_market_cuts_the_trade_and_keeps_the_exchange(desk, api):
    trade, line = couple_and_trade(desk, as_live(priced_ring([0, 0, 0])))
    assert api.refused("patch", line, {"capacity_mw": 60}, status=409)["code"] == "has_bookings"
    api.json("patch", f"{line}?curtail=true", {"capacity_mw": 60}, status=200)
    assert api.get(trade)["remaining_profile_mw"] == pytest.approx([15], abs=1e-4)
    assert audit() == []
