"""Stories in which a market once lost money, or someone paid twice. Each has its right value."""

from decimal import Decimal

import pytest

from tests.examples import example
from tests.solvers.test_money import owning, party, small_town, trade
from tieline.transactions.audit import audit

from .desk import desk as desk


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_markets_end_with_their_fees_when_sales_have_no_price(desk, solver):
    desk.open(example("four-markets")).settle(solver)
    held = [desk.balance(f"market:{market}") for market in "ABCD"]
    assert held == pytest.approx([100, 250, 250, 100], abs=Decimal("0.011"))
    assert audit() == []


def test_a_buyer_pays_once_for_a_load_that_it_has_covered(desk):
    desk.open(owning(trade("plant-a", "factory-d", 90, energy_price=30))).settle("dispatch")
    assert desk.balance("participant:factory-d") == Decimal("-3330.00")
    assert audit() == []


@pytest.mark.parametrize("solver", ["scheduling", "trading", "assignment"])
def test_a_town_pays_once_for_demand_that_it_has_bought(desk, solver):
    desk.open(small_town(transactions=[trade("plant", "town", 100, energy_price=20)]))
    desk.settle(solver, **{"distance_price": 0} if solver == "assignment" else {})
    assert desk.balance("participant:town") == Decimal("-2000.00")
    assert audit() == []


def test_a_plant_with_a_generator_and_a_capacity_is_paid_for_what_it_makes(desk):
    case = example("four-markets") | {"transactions": []}
    party(case, "plant-a").update(capacity_mw=90, cost={"linear": 20})
    party(case, "factory-d").update(demand_mw=90)
    desk.open(case).settle("scheduling")
    made_mw = desk.result(desk.settle("dispatch")["job"])["markets"]["A"]["periods"][0]
    made_mwh = made_mw["generation_mw"][party(case, "plant-a")["generator"]]
    paid_mwh = sum(one["mwh"] for one in desk.ledger(account="participant:plant-a", kind="energy"))
    assert made_mwh >= 90
    assert paid_mwh == pytest.approx(made_mwh)
    assert audit() == []


def test_redispatch_that_a_buyer_has_paid_for_is_not_billed_to_the_loads(desk):
    sale = trade("plant-a", "factory-d", 100, energy_price=30)
    desk.open(example("four-markets-congested") | {"transactions": [sale]}).settle("congestion")
    paid = {
        one["account"]: Decimal(one["balance"])
        for one in desk.api.results(f"{desk.case}/balances?kind=congestion")
        if not one["account"].startswith("market:")
    }
    assert paid.pop("participant:factory-d") == Decimal("-717.42")
    # The takings are whole cents, and the redispatch is not.
    assert abs(sum(paid.values())) <= Decimal("0.01")
    assert audit() == []
