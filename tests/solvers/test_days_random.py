"""Dispatch and routing against an independent LP per period, on days that change by the hour."""

import math
from collections import Counter

import pytest

from tieline_solvers import load_case, solve
from tieline_solvers.network.flow_program import FlowProgram

from .day_reference import Desk, cost_per_hour
from .random_days import CONTROLLABLE, MESH, MINUTES, MIXED, PERIODS, random_day

HOURS = MINUTES / 60
SYSTEMS = {
    "controllable": (CONTROLLABLE, "none"),
    "mesh": (MESH, "none"),
    "mixed": (MIXED, "none"),
    "mesh-n-1": (MESH, "n-1"),
    "mixed-n-1": (MIXED, "n-1"),
}


def systems(seeds):
    def decorate(test):
        test = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)(test)
        return pytest.mark.parametrize("seed", range(seeds))(test)

    return decorate


def with_result(case, result):
    held = [one.model_dump() for one in result.reservations]
    return case | {"transactions": [], "reservations": case.get("reservations", []) + held}


@systems(4)
@pytest.mark.parametrize("exchange", ["scheduled", "optimal"])
def test_dispatch_equals_the_lp(seed, system, exchange, monkeypatch):
    monkeypatch.setattr(FlowProgram, "_too_dense", lambda self, rows: seed % 2)
    case = random_day(seed, *system, feasible=False)
    result = solve("dispatch", case, exchange=exchange)
    for period in range(PERIODS):
        cost = cost_per_hour(case, period, coupled=exchange == "optimal") * HOURS
        costs = [market.periods[period].cost for market in result.markets.values()]
        if cost == math.inf:
            assert None in costs
            assert any(limit.period == period and limit.excess_mw > 0 for limit in result.limits)
        else:
            assert sum(costs) == pytest.approx(cost, rel=1e-8)


@systems(2)
def test_a_price_is_the_cost_of_one_more_mw(seed, system):
    case = random_day(seed, *system)
    result, base = solve("dispatch", case), cost_per_hour(case, 1)
    for market in "AC":
        more = cost_per_hour(case, 1, Counter({("load", market, "4"): 0.001}))
        price = result.markets[market].periods[1].prices["4"]
        assert price == pytest.approx((more - base) / 0.001, abs=1e-3)


@systems(3)
def test_bookings_equal_brute_force(seed, system):
    case = random_day(seed, *system)
    desk, result = Desk(case), solve("routing", case)
    for trade, decision in zip(case["transactions"], result.transactions, strict=True):
        cost = desk.book(trade)
        assert decision.total_cost == (None if cost is None else pytest.approx(cost, abs=1e-4))
        charged = sum(c.amount for c in result.charges if c.transaction == decision.id)
        assert charged == pytest.approx(cost or 0, abs=1e-4)
    booked = solve("dispatch", with_result(case, result))
    assert booked.total_cost == pytest.approx(sum(desk.costs) * HOURS, rel=1e-8)


@systems(3)
def test_a_little_less_than_is_available_fits_and_a_little_more_does_not(seed, system):
    case = random_day(seed, *system)
    trade = {key: case["transactions"][0][key] for key in ("seller", "buyer")}

    def decide(**amount):
        return solve("routing", case | {"transactions": [trade | amount]}).transactions[0]

    refused = decide(mw=1000)
    assert decide(mw=refused.available_mw + 0.001).status == "refused"
    assert refused.available_profile_mw[refused.tightest_period] == refused.available_mw
    assert refused.limits[0].period == refused.tightest_period
    if refused.available_mw:
        assert decide(mw=refused.available_mw - 0.001).status == "confirmed"
        assert refused.limits[0].excess_mw == pytest.approx(1000 - refused.available_mw, abs=1e-5)
    if any(refused.available_profile_mw):
        assert decide(profile_mw=refused.available_profile_mw).status == "confirmed"


@systems(3)
def test_the_reservations_of_market_coupling_make_it_the_schedule(seed, system):
    case = random_day(seed, *system)
    case = with_result(case, solve("routing", case))
    coupled = solve("dispatch", case, exchange="optimal")
    assert coupled.total_cost <= solve("dispatch", case).total_cost + 1e-6
    scheduled = solve("dispatch", with_result(case, coupled))
    assert scheduled.total_cost == pytest.approx(coupled.total_cost, rel=1e-8)


@systems(2)
def test_windows_add_up_to_the_whole(seed, system):
    case = load_case(random_day(seed, *system))
    case = load_case(with_result(case.model_dump(mode="json"), solve("routing", case)))
    middle = case.horizon.period_start(1)
    parts = [case.window(end=middle), case.window(start=middle)]
    costs = [solve("dispatch", part.model_dump(mode="json")).total_cost for part in parts]
    assert sum(costs) == pytest.approx(solve("dispatch", case).total_cost, rel=1e-9)
