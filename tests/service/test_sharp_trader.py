"""With its own key and ordinary requests, a trader gets no money from nothing.

The markets charge no fees here, since those would hide a small gain.
"""

import random
from decimal import Decimal

import pytest

from tieline.transactions.audit import audit

from .books import CASE, border, valley
from .books import books as books
from .live_market import Desk, as_live, in_hours

URL = f"{CASE}/transactions"
DOWN, UP = {"seller": "hill", "buyer": "town"}, {"seller": "town", "buyer": "hill"}


@pytest.fixture
def desk(api, books):
    """It owns the dear plant in town, and the town's load. The line has room for 40 MW more."""
    document = valley()
    document["markets"][0]["wheeling_fee"] = 0
    water, gas = document["grids"]["grid"]["generators"]
    water["cost"] = {"linear": 10, "quadratic": 0.0137}
    gas |= {"max_mw": 200, "cost": {"linear": 30.07, "quadratic": 0.0311}}
    document["participants"] += [
        {"id": "gas", "market": "valley", "generator": "gas"},
        {"id": "homes", "market": "valley", "bus": "town", "owns_load": True},
        {"id": "rival", "market": "valley", "bus": "town"},
    ]
    api.create(as_live(document))
    return Desk(books, "hill", "town", "gas", "homes")


def series(kind, element, field, value):
    return [
        {
            "kind": kind,
            "market": "valley",
            "element": element,
            "field": field,
            "values": [value] * 4,
        }
    ]


def bid(price):
    return series("generator", "gas", "cost_linear", price)


def load(mw):
    return series("bus", "town", "load_mw", mw)


def test_a_cycle_of_counterflows_and_cancellations(desk):
    for number in range(2):
        desk.book(f"down{number}", 55, **DOWN)
        desk.book(f"up{number}", 55, **UP)
        desk.cancel(f"down{number}")
        desk.book(f"again{number}", 55, **DOWN)
        assert Decimal("-0.05") <= desk.gain() <= 0
    assert audit() == []


@pytest.mark.parametrize("seed", range(2))
def test_wash_trades_cancelled_in_pieces_and_in_any_order(api, books, desk, seed):
    books.book("rival", 45, seller="dam", buyer="rival")
    chance, pieces = random.Random(seed), []
    for number in range(5):
        seller, buyer = chance.sample(["hill", "town", "gas", "homes"], 2)
        price = chance.choice([None, 12.345, -3])
        mw = chance.choice([0.0003, chance.uniform(1, 9)])
        row = desk.decide(f"t{number}", mw, seller=seller, buyer=buyer, energy_price=price)
        if row["status"] == "confirmed":
            pieces += [(row["id"], {"end": in_hours(1)}), (row["id"], {"start": in_hours(1)})]
    assert len(pieces) >= 8
    chance.shuffle(pieces)
    for name, times in pieces:
        desk.cancel(name, **times)
    assert api.results(f"{URL}?status=confirmed")[0]["id"] == "rival"
    assert Decimal("-0.2") <= desk.gain() <= 0
    assert audit() == []


@pytest.mark.parametrize("picking", [False, True])
def test_tiny_trades_against_rounding(books, desk, picking):
    """Each costs 0.4 cents an hour. One trade the other way earns what they all cost."""
    books.book("rival", 45, seller="dam", buyer="rival")
    hours = {"start": in_hours(0), "end": in_hours(2 if picking else 1)}
    tiny = [DOWN | hours | {"id": f"t{n}", "mw": 0.0002, "energy_price": 0} for n in range(12)]
    desk.api.json("post", URL, tiny, status=202)
    desk.work()
    for trade in tiny * picking:
        # Both hours together were rounded to a cent, which stands in the first.
        desk.cancel(trade["id"], end=in_hours(1))
    left = hours | {"start": in_hours(1 if picking else 0)}
    back = desk.decide("back", 12 * 0.0002, energy_price=0, **UP, **left)
    assert Decimal(back["breakdown"]["congestion"]) <= Decimal("-0.04")
    assert desk.gain() <= 0
    assert audit() == []


def test_a_negative_fee_is_not_kept(api, books):
    document = border()
    document["markets"][0]["wheeling_fee"], document["markets"][1]["wheeling_fee"] = -1, 0
    document["tie_lines"][0]["fee"] = 1
    api.create(as_live(document))
    desk = Desk(books, "dam", "mill")
    desk.book("t")
    desk.cancel("t")
    assert api.balances(CASE)["market:north"] == "0.00"


@pytest.mark.parametrize("change", [bid(900), load(100)])
def test_its_own_data_cannot_make_its_trades_dearer(desk, change):
    desk.book("down", 45, **DOWN)
    assert (
        desk.api.refused("put", f"{CASE}/series", change, status=409)["code"] == "reprices_trades"
    )
    desk.cancel("down")
    desk.api.json("put", f"{CASE}/series", change, status=200)
    assert desk.gain() == 0


def test_a_counterflow_cannot_be_sold_dear_and_bought_back_cheap(books, desk):
    books.book("rival", 60, seller="dam", buyer="rival")
    desk.api.json("put", f"{CASE}/series", bid(900), status=200)
    desk.book("up", 10, **UP)
    assert desk.gain() > 30_000
    assert (
        desk.api.refused("put", f"{CASE}/series", bid(30), status=409)["code"] == "reprices_trades"
    )
    desk.book("down", 10, **DOWN)
    desk.api.json("put", f"{CASE}/series", bid(30), status=200)
    assert Decimal("-0.01") <= desk.gain() <= 0


def test_data_that_leaves_its_trades_alone_is_taken(desk):
    desk.book("down", 20, **DOWN)
    desk.api.json("put", f"{CASE}/series", bid(900) + load(25), status=200)


@pytest.mark.parametrize("change", [bid(900), load(100)])
def test_data_sent_by_another_key_does_not_raise_the_refund(api, desk, change):
    desk.book("down", 45, **DOWN)
    api.json("put", f"{CASE}/series", change, status=200)
    worth = Decimal(api.get(f"{URL}/down/refund")["refund"])
    [made] = desk.cancel("down")["reductions"]
    assert worth > Decimal(made["refund"]) + 1000
    assert desk.gain() == 0
    assert audit() == []


def test_it_cannot_have_its_own_trade_curtailed_for_what_it_paid(desk):
    """The flow would come back at what it cost, and the counterflow would keep its reward."""
    desk.book("down", 55, firm=False, **DOWN)
    desk.book("up", 20, seller="gas", buyer="hill")
    before = desk.gain()
    answer = desk.api.send(
        "put", f"{CASE}/series?curtail=true", series("generator", "gas", "max_mw", 20)
    )
    assert answer.status_code == 403
    assert desk.gain() == before
    assert desk.api.get(f"{URL}/down")["reductions"] == []
