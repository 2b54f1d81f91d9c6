"""Grids that are booked to the edge of what they can carry."""

import math
import random

import pytest

from tieline_solvers import solve
from tieline_solvers.optimize.interior_point import InteriorPoint

from .random_cases import one_market, random_grid
from .reference import dispatch_cost
from .test_dispatch import first_period, pglib


@pytest.mark.parametrize(
    ("name", "seed"), [("case73_ieee_rts__api", 2), ("case793_goc", 3), ("case1354_pegase", 3)]
)
def test_what_is_available_can_be_booked_again_and_again(name, seed):
    rng, (grid,) = random.Random(seed), pglib(name).grids.values()
    buses = [bus.id for bus in rng.sample(grid.buses, 4)]
    parties = [{"id": bus, "market": "M", "bus": bus} for bus in buses]
    case = one_market(grid, participants=parties, reservations=[])
    for number in range(8):
        seller, buyer = rng.sample(buses, 2)
        trade = {"seller": seller, "buyer": buyer, "mw": 0.5 if number % 4 == 3 else 1e5}
        result = solve("routing", case | {"transactions": [trade]})
        if available_mw := result.transactions[0].available_mw:
            result = solve("routing", case | {"transactions": [trade | {"mw": available_mw}]})
            assert result.transactions[0].status == "confirmed"
        assert result.generation_cost["M"] is not None
        case["reservations"] += result.reservations
    assert solve("dispatch", case).status == "solved"


@pytest.mark.parametrize("seed", range(15))
def test_tangents_reach_the_optimum_where_the_interior_point_method_fails(seed, monkeypatch):
    grid = random_grid(random.Random(seed), buses=9, features=True)
    grid["generators"][0]["cost"] = {"quadratic": 0.05, "linear": 8}
    usual = solve("dispatch", one_market(grid))
    monkeypatch.setattr(InteriorPoint, "solve", lambda *_: None)
    result, cost = solve("dispatch", one_market(grid)), dispatch_cost(grid)
    assert result.total_cost == (None if cost == math.inf else pytest.approx(cost, rel=1e-8))
    assert first_period(result).prices == pytest.approx(first_period(usual).prices, abs=0.01)


@pytest.mark.parametrize(("x_pu", "warned"), [(0.05, False), (0.0001, True)])
def test_prices_far_above_every_bid_come_with_a_warning(x_pu, warned):
    """Moving output between two close buses barely changes the flow on the limited line."""
    ends = [("a", "b", x_pu, None), ("a", "c", 0.1, 50), ("b", "c", 0.1, None)]
    grid = {
        "buses": [{"id": "a"}, {"id": "b"}, {"id": "c", "load_mw": 100}],
        "branches": [
            {"id": a + b, "from_bus": a, "to_bus": b, "x_pu": x, "limit_mw": limit_mw}
            for a, b, x, limit_mw in ends
        ],
        "generators": [
            {"id": bus, "bus": bus, "max_mw": 200, "cost": {"linear": price}}
            for bus, price in (("a", 10), ("b", 30))
        ],
    }
    result = solve("dispatch", one_market(grid))
    assert first_period(result).prices["c"] == pytest.approx(30 + 20 * 0.1 / x_pu)
    assert any("edge of what it can carry" in text for text in result.warnings) == warned


@pytest.mark.parametrize(("over_mw", "status"), [(1.5e-7, "solved"), (1e-5, "infeasible")])
def test_a_line_that_is_overfull_only_by_rounding_still_fits(over_mw, status):
    grid = {
        "buses": [{"id": "a"}, {"id": "b", "load_mw": 100 + over_mw}],
        "branches": [{"id": "line", "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 100}],
        "generators": [{"id": "G", "bus": "a", "max_mw": 200, "cost": {"linear": 10}}],
    }
    assert solve("dispatch", one_market(grid)).status == status
