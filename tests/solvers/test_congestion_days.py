"""`congestion` on random days and areas, against an independent LP and PYPOWER's power flows."""

import copy
import math
import random
from collections import Counter

import pytest

from tieline_solvers import solve

from .ac_reference import power_flow
from .day_reference import Desk, area_of, capacities, cost_per_hour, one_period
from .random_days import CONTROLLABLE, MESH, MIXED, PERIODS, random_day, time_of
from .test_days_random import HOURS, systems, with_result


def without_limits(case):
    case = copy.deepcopy(case) | {"security": "none"}
    for line in [b for grid in case["grids"].values() for b in grid["branches"]]:
        line["limit_mw"] = None
    ac = [tie for tie in case["tie_lines"] if "x_pu" in tie]
    for tie in ac:
        tie["capacity_mw"] = tie["reverse_capacity_mw"] = None
    limited = {"12"} | {tie["id"] for tie in ac}
    case["series"] = [series for series in case["series"] if series["element"] not in limited]
    return case


def total(result, period, field):
    return sum(getattr(market.periods[period], field) for market in result.markets.values())


@systems(2)
def test_exact_equals_the_lp(seed, system):
    case = random_day(seed, *system, feasible=seed == 0)
    result = solve("congestion", case)
    for period in range(PERIODS):
        cost = cost_per_hour(case, period) * HOURS
        statuses = {market.periods[period].status for market in result.markets.values()}
        assert ("infeasible" in statuses) == (cost == math.inf)
        assert any(limit.period == period for limit in result.limits) == (cost == math.inf)
        if cost < math.inf:
            assert total(result, period, "final_cost") == pytest.approx(cost, rel=1e-7)
        if (cost := cost_per_hour(without_limits(case), period) * HOURS) < math.inf:
            assert total(result, period, "initial_cost") == pytest.approx(cost, rel=1e-7)


@systems(1)
def test_bookings_move_the_schedule(seed, system):
    case = random_day(seed, *system)
    desk, booked = Desk(case), with_result(case, solve("routing", case))
    assert set(map(desk.book, case["transactions"])) != {None}
    result = solve("congestion", booked)
    assert result.total_cost == pytest.approx(sum(desk.costs) * HOURS, rel=1e-7)
    for market, exports_mw in solve("dispatch", booked).net_exports_mw.items():
        assert result.net_exports_mw[market] == pytest.approx(exports_mw, abs=1e-6)


def test_a_markets_price_is_the_cost_of_its_last_mw():
    case = random_day(1, MESH)
    free, result = without_limits(case), solve("congestion", case)
    for name, market in result.markets.items():
        less = cost_per_hour(free, 1, Counter({("load", name, "4"): -0.001}))
        price = (cost_per_hour(free, 1) - less) / 0.001
        assert market.periods[1].clearing_price == pytest.approx(price, abs=1e-3)


def with_losses(case, seed):
    case, rng = copy.deepcopy(case), random.Random(seed)
    ac = [tie for tie in case["tie_lines"] if "x_pu" in tie]
    for line in ac + [b for grid in case["grids"].values() for b in grid["branches"]]:
        line |= {"r_pu": line["x_pu"] * rng.uniform(0.05, 0.3), "b_pu": rng.uniform(0, 0.03)}
    for name, grid in case["grids"].items():
        grid["buses"][2]["load_mvar"] = rng.uniform(0, 10)
        for unit in grid["generators"]:
            unit["voltage_pu"] = rng.uniform(1, 1.03)
        series = {"kind": "bus", "market": name, "element": "4", "field": "load_mvar"}
        case["series"].append(series | {"start": time_of(1), "values": [rng.uniform(5, 15), 2]})
    return case


def whole_grid(case, period, result, names):
    """One area in one period on 100 MVA, with each line's limits both ways, and its outputs."""
    markets, ties = one_period(case, period)
    grid, outputs_mw, links_mw = {"buses": [], "branches": [], "generators": []}, {}, {}
    grid["dc_links"] = []

    def add_line(name, line, start, end, limits_mw):
        ratio = 100 / markets[start]["base_mva"]
        ends = {"from_bus": (start, line["from_bus"]), "to_bus": (end, line["to_bus"])}
        line = line | ends | {"id": name, "limits_mw": limits_mw}
        if "x_pu" not in line:
            return grid["dc_links"].append(line)
        line |= {"x_pu": line["x_pu"] * ratio, "r_pu": line.get("r_pu", 0) * ratio}
        return grid["branches"].append(line | {"b_pu": line.get("b_pu", 0) / ratio})

    for m in names:
        market, report = markets[m], result.markets[m].periods[period]
        for name, bus in market["buses"].items():
            scale = market.get("load_factor", 1) if name == "3" else 1
            grid["buses"].append(
                bus | {"id": (m, name), "load_mvar": bus.get("load_mvar", 0) * scale}
            )
        assert report.final_mw.keys() == market["generators"].keys()
        for name, unit in market["generators"].items():
            grid["generators"].append(unit | {"id": (m, name), "bus": (m, unit["bus"])})
            outputs_mw[m, name] = mw = report.final_mw[name]
            assert unit.get("min_mw", 0) - 1e-6 <= mw <= unit["max_mw"] + 1e-6
        for name, line in (market["branches"] | market["dc_links"]).items():
            add_line((m, name), line, m, m, [line.get("limit_mw") or math.inf] * 2)
        links_mw |= {(m, name): mw for name, mw in report.dc_link_flows_mw.items()}
    for name, tie in ties.items():
        if {tie["from_market"], tie["to_market"]} <= set(names):
            add_line((None, name), tie, tie["from_market"], tie["to_market"], capacities(tie))
            links_mw[None, name] = result.tie_flows_mw[name][period]
    return grid, outputs_mw, links_mw


def check_area(case, period, result, names, ac):
    grid, outputs_mw, links_mw = whole_grid(case, period, result, names)
    flow = power_flow(grid, outputs_mw, ac=ac, links_mw=links_mw)
    assert flow.outputs_mw == pytest.approx(outputs_mw, abs=1e-4)
    exports_mw, losses_mw, overload_mw = Counter(), Counter(), 0
    for line in grid["branches"] + grid["dc_links"]:
        name, (start, _), (end, _) = line["id"], line["from_bus"], line["to_bus"]
        ends_mw = [flow.from_mw[name], -flow.to_mw[name]] if "x_pu" in line else [links_mw[name]]
        ahead_mw, back_mw = line["limits_mw"]
        overload_mw += max(0, max(ends_mw) - ahead_mw, -min(ends_mw) - back_mw)
        midpoint_mw = sum(ends_mw) / len(ends_mw)
        for market, sign in ((start, 1), (end, -1)):
            exports_mw[market] += sign * midpoint_mw
            losses_mw[market] += (ends_mw[0] - ends_mw[-1]) / 2
        if name[0] is None:
            assert result.tie_flows_mw[name[1]][period] == pytest.approx(midpoint_mw, abs=1e-4)
    reports = {m: result.markets[m].periods[period] for m in names}
    assert sum(r.remaining_overload_mw for r in reports.values()) == pytest.approx(
        overload_mw, abs=1e-4
    )
    for m, report in reports.items():
        assert (report.status == "solved") == (overload_mw < 1e-4)
        scheduled_mw = one_period(case, period)[0][m].get("net_export_mw", 0)
        assert exports_mw[m] == pytest.approx(scheduled_mw, abs=1e-4)
        if ac:
            assert report.ac.losses_mw == pytest.approx(losses_mw[m], abs=1e-4)
            voltages_pu = {bus: flow.voltages_pu[m, bus] for bus in "1234"}
            assert report.ac.voltages_pu == pytest.approx(voltages_pu, abs=1e-6)


def check_day(case, result, ac):
    areas = area_of(case)
    for period in range(PERIODS):
        for first in set(areas.values()):
            check_area(case, period, result, [m for m in areas if areas[m] == first], ac)


@pytest.mark.parametrize("system", [CONTROLLABLE, MESH, MIXED])
@pytest.mark.parametrize("seed", range(2))
def test_minimal_path_keeps_schedules_and_limits(seed, system):
    case = random_day(seed, system)
    result = solve("congestion", case, method="minimal-path")
    check_day(case, result, ac=False)
    best = sum(cost_per_hour(case, period) for period in range(PERIODS)) * HOURS
    assert result.exact_cost == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(
    ("seed", "system", "method"),
    [(1, MESH, "exact"), (1, MIXED, "minimal-path")],
)
def test_ac_agrees_with_pypower(seed, system, method):
    case = with_losses(random_day(seed, system), seed)
    result = solve("congestion", case, power_flow="ac", method=method, step_mw=20)
    assert any(p.final_mw != p.initial_mw for m in result.markets.values() for p in m.periods)
    check_day(case, result, ac=True)
