"""`trading` against a central QP, on seeded cases."""

import itertools

import pytest

from tieline_solvers import solve

from .trading_cases import audit, large_case, random_case, tied_case
from .trading_reference import central_cost

TOLERANCE = {"exact": 1e-6, "subgradient": 1e-3}


def one_way_cost(case, **options):
    """The true optimum, by trying every direction of every battery that has losses."""
    periods = case["horizon"]["periods"]
    lossy = [p["id"] for p in case["participants"] if p.get("storage", {}).get("efficiency", 1) < 1]
    choices = itertools.product(itertools.product([True, False], repeat=periods), repeat=len(lossy))
    costs = [
        central_cost(case, charging=dict(zip(lossy, c, strict=True)), **options) for c in choices
    ]
    return min((cost for cost in costs if cost is not None), default=None)


def check(case, method, **options):
    best = central_cost(case, **options)
    result = solve("trading", case, method=method, **options)
    if best is None:
        assert (result.status, result.charges) == ("infeasible", [])
        assert result.limits
        return result
    assert result.status == "solved"
    audit(case, result)
    near = pytest.approx(best, rel=TOLERANCE[method], abs=TOLERANCE[method])
    assert result.lower_bound == near
    assert result.lower_bound <= best + 1e-7 * (1 + abs(best))
    if result.total_cost != near:
        assert min(map(min, result.prices.values())) <= 1e-6
        assert any("held to one direction" in warning for warning in result.warnings)
    assert all(saved >= -1e-6 for saved in result.savings.values() if saved is not None)
    return result


@pytest.mark.parametrize("storage", [False, True])
@pytest.mark.parametrize("make", [random_case, tied_case])
@pytest.mark.parametrize(("method", "seeds"), [("exact", 30), ("subgradient", 7)])
def test_matches_a_central_qp(method, seeds, make, storage):
    for seed in range(seeds):
        case, options = make(seed, storage=storage)
        check(case, method, **options)


@pytest.mark.parametrize("storage", [False, True])
@pytest.mark.parametrize("method", TOLERANCE)
def test_a_feeder_of_thirty_microgrids_with_a_period_of_free_delivery(method, storage):
    case = large_case(30, 4, storage=storage)
    case["markets"][0]["loss_price"] = [100, 0, 20_000, 5]
    check(case, method)


@pytest.mark.parametrize("seed", range(8))
def test_standalone_cost_is_the_optimum_of_each_microgrid_by_itself(seed):
    case, options = random_case(seed, storage=False)
    case["participants"][0]["storage"] = {"energy_mwh": 0.1, "power_mw": 0.05}
    result = solve("trading", case, **options)
    for party in case["participants"] if result.status == "solved" else ():
        alone = central_cost(case | {"participants": [party]}, **options)
        expected = None if alone is None else pytest.approx(alone, rel=1e-6, abs=1e-7)
        assert result.standalone_cost[party["id"]] == expected


@pytest.mark.parametrize("method", TOLERANCE)
def test_with_negative_tariffs_the_true_optimum_lies_between_bound_and_cost(method):
    storage = {"energy_mwh": 1, "power_mw": 1, "efficiency": 0.64, "initial_mwh": 1}
    case = {
        "name": "negative",
        "horizon": {"periods": 4, "period_minutes": 60},
        "markets": [{"id": "m", "tariff": [-50, -60, -40, 80]}],
        "participants": [
            {"id": "a", "market": "m", "demand_mw": 0.5, "storage": storage},
            {"id": "b", "market": "m", "demand_mw": 1},
        ],
    }
    result = check(case, method)
    assert result.lower_bound + 1 < one_way_cost(case) <= result.total_cost + 1e-6


def test_a_surplus_that_only_burning_could_absorb_is_infeasible():
    storage = {"energy_mwh": 1, "power_mw": 1, "efficiency": 0.5, "initial_mwh": 1}
    unit = {"demand_mw": 1, "capacity_mw": 2, "min_mw": 1.1, "cost": {"linear": 50}}
    case = {
        "name": "burn",
        "horizon": {"periods": 2, "period_minutes": 60},
        "markets": [{"id": "m", "tariff": 100}],
        "participants": [{"id": "a", "market": "m", "storage": storage, **unit}],
    }
    assert central_cost(case) is not None
    assert one_way_cost(case) is None
    result = solve("trading", case)
    assert result.status == "infeasible"
    assert {(limit.kind, limit.id) for limit in result.limits} == {("surplus", "a")}


@pytest.mark.parametrize("method", TOLERANCE)
@pytest.mark.parametrize("seed", [232, 358])
def test_fixing_directions_leaves_no_owner_of_a_battery_worse_off_than_alone(seed, method):
    """In these cases the first choice of directions does."""
    case, _ = tied_case(seed, storage=True)
    for market in case["markets"]:
        market["tariff"] = [-abs(price) - 10 for price in market["tariff"]]
        market.pop("feed_in_tariff", None)
    check(case, method)


def test_the_papers_rule_keeps_its_mean_when_directions_are_fixed_after_the_last_round():
    case, options = random_case(3, storage=True)
    rule = {"method": "subgradient", "price_rule": "paper", "max_iterations": 30}
    result = solve("trading", case, **rule, **options)
    assert (result.status, result.iterations) == ("stopped", 31)
    assert result.total_cost == pytest.approx(central_cost(case, **options), rel=1e-3)
    audit(case, result)
