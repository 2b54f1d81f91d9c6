"""Scheduling against a plain LP, on seeded random cases."""

import numpy as np
import pytest

from tieline_solvers import load_case, solve
from tieline_solvers.scheduling.splitting import split
from tieline_solvers.scheduling.system import UNITS_PER_MW, Delivery, Flow, System

from .scheduling_reference import assert_consistent, close, optimum, random_case


@pytest.mark.parametrize("seed", range(90))
def test_both_methods_equal_the_lp_and_firm_never_beats_it(seed):
    case = random_case(seed)
    hours = case["horizon"]["period_minutes"] / 60
    most_mw, cost = np.sum([optimum(case, p) for p in range(case["horizon"]["periods"])], axis=0)
    for method in ("exact", "agents"):
        result = solve("scheduling", case, method=method)
        assert_consistent(case, result)
        assert sum(trade.mw for trade in result.trades) == close(most_mw)
        assert (result.total_cost, result.gap) == (close(cost * hours), 0)
        assert (result.status == "infeasible") == bool(result.unserved) == bool(result.limits)
    firm = solve("scheduling", case, method="agents", firm=True)
    assert_consistent(case, firm)
    if firm.lower_bound is None:
        assert firm.unserved_mwh > result.unserved_mwh
    else:
        assert firm.unserved_mwh == close(result.unserved_mwh)
        assert firm.lower_bound == close(cost * hours)
        assert firm.total_cost >= cost * hours - 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_price_is_the_cost_of_a_little_more_demand(seed):
    case, extra_mw = random_case(seed), 1e-4
    prices = solve("scheduling", case).prices
    served_mw, cost = optimum(case, 0)
    for market, (price, *_) in prices.items():
        more = {"id": "more", "market": market, "demand_mw": extra_mw}
        then_mw, then = optimum(case | {"participants": [*case["participants"], more]}, 0)
        if price is None:
            assert then_mw == close(served_mw)
        else:
            assert price == pytest.approx((then - cost) / extra_mw, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_the_named_tie_lines_are_the_ones_that_keep_demand_unserved(seed):
    case = random_case(seed)
    before = solve("scheduling", case)
    named = {limit.id for limit in before.limits if limit.kind == "tie_line"}
    for tie in case["tie_lines"]:
        if tie["id"] not in named:
            tie |= {"capacity_mw": None, "reverse_capacity_mw": None}
    assert solve("scheduling", case).unserved_mwh == close(before.unserved_mwh)


def test_flow_that_circles_is_no_part_of_a_delivery():
    ends = ["AB", "BC", "CA"]
    case = {
        "name": "ring",
        "markets": [{"id": name} for name in "ABC"],
        "tie_lines": [{"id": a + b, "from_market": a, "to_market": b} for a, b in ends],
        "participants": [{"id": "s", "market": "A", "capacity_mw": 2}],
    }
    flow = Flow(np.array([2.0]), np.array([8.0, 1, 5, 0, 5, 0]))
    assert split(System(load_case(case)), flow) == [Delivery(0, (0,), 2 * UNITS_PER_MW)]
