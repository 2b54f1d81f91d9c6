"""A cancellation refunds what it saves today."""

from decimal import Decimal

import pytest

from tests.examples import example
from tieline.transactions.audit import audit
from tieline.transactions.models import Valuation

from .books import CASE, hour, valley
from .books import books as books

DOWN = {"seller": "hill", "buyer": "town"}
HILL, TOWN, DAM = (f"participant:{name}" for name in ("hill", "town", "dam"))


def congested(**more):
    """Two accounts with no plant, at the ends of a line that 149 MW congest."""
    document = example("four-markets-congested") | {"name": "border", "transactions": []}
    own = [{"id": f"at-{bus}", "market": "A", "bus": bus} | more for bus in "87"]
    return document | {"participants": [*document["participants"], *own]}


def total(api, *names):
    balances = api.balances(CASE)
    return sum(Decimal(balances.get(f"participant:{name}", 0)) for name in names)


THERE, BACK = {"seller": "at-8", "buyer": "at-7"}, {"seller": "at-7", "buyer": "at-8"}


def test_cancelling_and_booking_again_gains_nothing(api, books):
    document = congested()
    for market in document["markets"]:
        market["wheeling_fee"] = 0
    api.create(document)
    books.book("first", 149, **THERE)
    assert total(api, "at-7", "at-8") < -1000
    books.book("back", 149, **BACK)
    assert total(api, "at-7", "at-8") == 0
    books.cancel("first")
    books.book("again", 149, **THERE)
    assert Decimal("-0.01") <= total(api, "at-7", "at-8") <= 0
    assert audit() == []


def test_with_nothing_changed_the_refund_is_what_was_paid(api, books):
    api.create(congested())
    trades = [(149, THERE), (77.777, THERE), (0.0004, THERE), (33.3, BACK)]
    trades += [(mw, {"seller": "plant-a", "buyer": "factory-d"}) for mw in (100, 12.345)]
    for number, (mw, sides) in enumerate(trades):
        books.book(f"t{number}", mw, energy_price=None, **sides)
        cancelled = books.cancel(f"t{number}")
        assert cancelled["reductions"][0]["refund"] == cancelled["total_cost"]
        assert set(api.balances(CASE).values()) <= {"0.00"}
    assert audit() == []


@pytest.fixture
def two_trades(api, books):
    """The line has room for 40 MW. The second trade's last 10 MW cost 20 each to redispatch."""
    api.create(valley())
    books.book("early", 30, **DOWN)
    books.book("late", 20, **DOWN)


def test_the_value_can_be_seen_first_and_capped(api, books, two_trades):
    path = f"{CASE}/transactions/early/refund"
    before = api.results(f"{CASE}/ledger")
    # An hour of it paid 300 for energy and 30 in fees, and now saves 200 of congestion too.
    assert api.get(path)["refund"] == "2120.00"
    seen = api.get(f"{path}?start={hour(3)}")
    assert (seen["refund"], [cut["period"] for cut in seen["cuts"]]) == ("530.00", [3])
    assert books.cancel("early", 409, start=hour(3), min_refund="530.01")["code"] == "min_refund"
    assert api.results(f"{CASE}/ledger") == before
    [made] = books.cancel("early", start=hour(3), min_refund=seen["refund"])["reductions"]
    assert (made["refund"], made["refunded"]) == (seen["refund"], seen["refunded"])
    # The other paid for congestion that is gone, and the market has paid that out.
    assert api.get(f"{CASE}/transactions/late/refund?start={hour(3)}")["refund"] == "220.00"
    books.cancel("late")
    books.cancel("early")
    assert api.balances(CASE)["market:valley"] == "0.00"
    assert api.refused("get", path, status=409)["code"] == "not_cancellable"
    assert audit() == []


def test_the_difference_in_energy_is_between_seller_and_buyer(api, books):
    document = valley()
    document["grids"]["grid"]["generators"][0]["cost"] = {"linear": 10, "quadratic": 0.1}
    api.create(document)
    sale = {"seller": "dam", "energy_price": None, "end": hour(1)}
    # From 20 MW to 30 costs 150, and on to 40 costs 170.
    books.book("first", 10, buyer="town", **sale)
    books.book("second", 10, buyer="hill", **sale)
    books.cancel("first")
    assert api.balances(CASE) == {
        TOWN: "20.00",
        DAM: "-20.00",
        HILL: "-180.00",
        "market:valley": "180.00",
    }
    assert audit() == []


def test_the_audit_works_the_value_out_again(books, two_trades):
    books.cancel("early", end=hour(1))
    Valuation.objects.update(savings=[[0, [0.0, {"valley": 150.0}]]])
    found = " ".join(audit())
    assert "disagrees with the case as it stood, in period 0" in found
    assert "is -200.00, not -150.0" in found
