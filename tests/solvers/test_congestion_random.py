"""`congestion` on random grids, against PYPOWER's power flows and plain optimisers."""

import math
import random

import networkx
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from tieline_solvers import solve
from tieline_solvers.congestion import least_overload
from tieline_solvers.model import Cost
from tieline_solvers.network import contingencies
from tieline_solvers.optimize.interior_point import InteriorPoint

from .ac_reference import ac_grid, excesses_mw, live, overload_mw, power_flow
from .random_cases import one_market, random_grid
from .reference import dispatch_cost
from .test_dispatch import PGLIB_COSTS, first_period, pglib


def fresh_flow(grid, period, ac=False):
    slacks = [grid["generators"][0]["id"], "local"]
    flow = power_flow(grid, period.final_mw, ac=ac, slacks=slacks, links_mw=period.dc_link_flows_mw)
    for unit in live(grid["generators"]):
        assert flow.outputs_mw[unit["id"]] == pytest.approx(period.final_mw[unit["id"]], abs=1e-4)
        assert unit.get("min_mw", 0) - 1e-6 <= period.final_mw[unit["id"]] <= unit["max_mw"] + 1e-6
    return flow


def cost_of(grid, outputs_mw):
    return sum(Cost(**g["cost"]).per_hour(outputs_mw[g["id"]]) for g in live(grid["generators"]))


@pytest.mark.parametrize("seed", range(12))
def test_both_methods_under_dc(seed):
    grid = random_grid(random.Random(seed), buses=9, features=True)
    best = dispatch_cost(grid)
    exact, paper = (
        solve("congestion", one_market(grid), method=m) for m in ("exact", "minimal-path")
    )
    for result in (exact, paper):
        period = first_period(result)
        assert result.initial_cost == pytest.approx(dispatch_cost(grid, limits=False), rel=1e-7)
        assert period.final_cost == pytest.approx(cost_of(grid, period.final_mw), rel=1e-7)
        left_mw = overload_mw(grid, fresh_flow(grid, period))
        assert result.remaining_overload_mw == pytest.approx(left_mw, abs=1e-3)
        assert (result.status == "solved") == (left_mw < 1e-3)
        assert (result.status == "infeasible") == (best == math.inf)
    if best == math.inf:
        least_mw = sum(limit.excess_mw for limit in solve("dispatch", one_market(grid)).limits)
        assert exact.remaining_overload_mw == pytest.approx(least_mw, abs=1e-5)
        return
    assert exact.total_cost == pytest.approx(best, rel=1e-7)
    assert paper.lower_bound == pytest.approx(best, rel=1e-7)
    assert exact.balances["market:M"] == pytest.approx(0, abs=1e-5)


def single_outages(grid):
    """The branches whose loss splits the grid, and the grid without each of the others."""
    splitting, grids = [], {}
    for lost in live(grid["branches"]):
        rest = [branch for branch in live(grid["branches"]) if branch is not lost]
        graph = networkx.Graph((branch["from_bus"], branch["to_bus"]) for branch in rest)
        graph.add_nodes_from([lost["from_bus"], lost["to_bus"]])
        if networkx.has_path(graph, lost["from_bus"], lost["to_bus"]):
            grids[lost["id"]] = grid | {"branches": rest}
        else:
            splitting.append(lost["id"])
    return splitting, grids


def least_overload_then_cost(grid, after_outages):
    """With every pair of branch and outage as a row, each from power flows of its own."""
    units, names = grid["generators"], [branch["id"] for branch in grid["branches"]]
    rows, bounds = [], []
    for variant in [grid, *after_outages]:
        base, *moved = (
            power_flow(variant, outputs_mw, ac=False).from_mw
            for outputs_mw in [{}] + [{unit["id"]: 1} for unit in units]
        )
        for branch in filter(lambda branch: "limit_mw" in branch, variant["branches"]):
            name, slack = branch["id"], np.zeros(2 * len(names))
            slack[names.index(name) + len(names) * (variant is not grid)] = -1
            for sign in (1, -1):
                rows.append([sign * (flows[name] - base[name]) for flows in moved] + list(slack))
                bounds.append(branch["limit_mw"] - sign * base[name])
    is_slack = np.arange(len(rows[0])) >= len(units)
    rest = {
        "A_eq": [1.0 - is_slack],
        "b_eq": [sum(bus.get("load_mw", 0) for bus in grid["buses"])],
        "bounds": [(g["min_mw"], g["max_mw"]) for g in units] + [(0, None)] * is_slack.sum(),
    }
    least_mw = linprog(1.0 * is_slack, rows, bounds, **rest).fun
    prices = [unit["cost"]["linear"] for unit in units] + [0] * is_slack.sum()
    return least_mw, linprog(prices, [*rows, is_slack], [*bounds, least_mw + 1e-8], **rest).fun


@pytest.mark.parametrize("seed", range(6))
def test_n_minus_1_matches_the_full_program(seed):
    rng = random.Random(seed)
    grid = random_grid(rng, buses=7)
    for unit in grid["generators"]:
        unit["cost"] = {"linear": rng.uniform(5, 60)}
    for branch in filter(lambda branch: "limit_mw" in branch, grid["branches"]):
        branch["limit_mw"] *= 1.5
    rng.choice(grid["branches"])["shift_deg"] = 3
    least_mw, cost = least_overload_then_cost(grid, single_outages(grid)[1].values())
    result = solve("congestion", one_market(grid), n_minus_1=True)
    assert result.status == ("solved" if least_mw < 1e-6 else "infeasible")
    assert result.remaining_overload_mw == pytest.approx(least_mw, abs=1e-5)
    assert first_period(result).final_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_n_minus_1_holds_when_each_branch_is_removed(seed, monkeypatch):
    monkeypatch.setattr(contingencies, "_BLOCK", 4)
    monkeypatch.setattr(contingencies, "_KEPT_FACTORS", 60)
    grid = random_grid(random.Random(seed), buses=9, features=True)
    for branch in grid["branches"]:
        for key in {"limit_mw", "angle_min_deg", "angle_max_deg"} & set(branch):
            branch[key] *= 1.6 if key == "limit_mw" else 5
    result = solve("congestion", one_market(grid), n_minus_1=True)
    period, (splitting, grids) = first_period(result), single_outages(grid)
    assert result.markets["M"].splitting_outages == splitting
    after = {lost: excesses_mw(g, fresh_flow(g, period)) for lost, g in grids.items()}
    worst_mw = sum(
        max([0] + [excess.get(branch["id"], 0) for excess in after.values()])
        for branch in grid["branches"]
    )
    left_mw = overload_mw(grid, fresh_flow(grid, period)) + worst_mw
    assert result.remaining_overload_mw == pytest.approx(left_mw, abs=1e-3)
    assert (result.status == "solved") == (left_mw < 1e-3)
    for overload in filter(lambda overload: overload.outage, period.final_overloads):
        assert after[overload.outage][overload.id] == pytest.approx(overload.excess_mw, abs=1e-3)


@pytest.mark.parametrize("name", ["case57_ieee", "case118_ieee"])
def test_the_answer_does_not_rest_on_the_penalty(name, monkeypatch):
    case = pglib(name)
    usual = first_period(solve("congestion", case, n_minus_1=True))
    monkeypatch.setattr(least_overload, "_PENALTY", 1e-3)
    weak = first_period(solve("congestion", case, n_minus_1=True))
    assert weak.status == usual.status
    assert weak.remaining_overload_mw == pytest.approx(usual.remaining_overload_mw, abs=1e-5)
    assert weak.final_cost == pytest.approx(usual.final_cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_tangents_reach_the_quadratic_optimum_when_piqp_fails(seed, monkeypatch):
    grid = random_grid(random.Random(seed), buses=9)
    for unit in grid["generators"]:
        unit["cost"] = {"linear": 20, "quadratic": 5 / unit["max_mw"]}
    usual = first_period(solve("congestion", one_market(grid), n_minus_1=True))

    monkeypatch.setattr(InteriorPoint, "solve", lambda *_: None)
    sturdy = first_period(solve("congestion", one_market(grid), n_minus_1=True))
    assert sturdy.initial_overloads
    assert sturdy.final_cost == pytest.approx(usual.final_cost, rel=1e-7)
    assert sturdy.remaining_overload_mw == pytest.approx(usual.remaining_overload_mw, abs=1e-5)


@pytest.mark.parametrize("name", ["case2869_pegase", "case4917_goc"])
def test_exact_on_large_grids(name):
    assert solve("congestion", pglib(name)).total_cost == pytest.approx(PGLIB_COSTS[name], rel=1e-7)


def test_minimal_path_clears_many_overloads_at_once():
    case = pglib("case300_ieee")
    result = solve("congestion", case, method="minimal-path", step_mw=10)
    period, (grid,) = first_period(result), case.model_dump(mode="json")["grids"].values()
    assert (result.status, len(period.initial_overloads)) == ("solved", 22)
    assert overload_mw(grid, power_flow(grid, period.final_mw, ac=False)) < 1e-5
    assert result.gap == pytest.approx(
        result.total_cost / PGLIB_COSTS["case300_ieee"] - 1, abs=1e-7
    )


@pytest.mark.parametrize("seed", [2])
@pytest.mark.parametrize("method", ["exact", "minimal-path"])
def test_ac_with_islands_links_and_angle_limits(method, seed):
    grid = ac_grid(seed)
    grid["branches"][2].update(angle_min_deg=-1.5, angle_max_deg=1.5, shift_deg=0.5)
    grid["buses"].append({"id": "isle", "load_mw": 20})
    grid["generators"].append({"id": "local", "bus": "isle", "max_mw": 15, "cost": {"linear": 30}})
    grid["dc_links"] = [
        {"id": "cable", "from_bus": "1", "to_bus": "isle", "max_mw": 30, "loss_factor": 0.03}
    ]
    result = solve("congestion", one_market(grid), power_flow="ac", method=method, step_mw=15)
    period = first_period(result)
    left_mw = overload_mw(grid, fresh_flow(grid, period, ac=True))
    assert result.remaining_overload_mw == pytest.approx(left_mw, abs=1e-4)
    assert (result.status == "solved") == (left_mw < 1e-4)
    assert period.final_cost == pytest.approx(cost_of(grid, period.final_mw), rel=1e-7)
    assert result.balances.get("market:M", 0) == pytest.approx(0, abs=1e-4)
    assert result.lower_bound is None


def test_ac_optimum_matches_slsqp():
    grid = ac_grid(1)
    for unit, price in zip(grid["generators"], (20, 21, 22, 23), strict=True):
        unit["cost"] = {"linear": price, "quadratic": 0.02}
    for branch in grid["branches"]:
        branch.pop("limit_mw", None)
    free = first_period(solve("congestion", one_market(grid), power_flow="ac"))
    busiest = max(grid["branches"], key=lambda branch: abs(free.flows_mw[branch["id"]]))
    busiest["limit_mw"] = 0.9 * abs(free.flows_mw[busiest["id"]])
    slack, *others = grid["generators"]
    known = {}

    def flow(x):
        if tuple(x) not in known:
            outputs_mw = {unit["id"]: mw for unit, mw in zip(others, x, strict=True)}
            known[tuple(x)] = power_flow(grid, outputs_mw, ac=True)
        return known[tuple(x)]

    def room(x):
        slack_mw = flow(x).outputs_mw[slack["id"]]
        over_mw = excesses_mw(grid, flow(x))[busiest["id"]]
        return [-over_mw, slack_mw - slack["min_mw"], slack["max_mw"] - slack_mw]

    best = minimize(
        lambda x: cost_of(grid, flow(x).outputs_mw),
        [free.final_mw[unit["id"]] for unit in others],
        method="SLSQP",
        bounds=[(unit["min_mw"], unit["max_mw"]) for unit in others],
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-4, "ftol": 1e-7},
    )
    assert best.success
    result = solve("congestion", one_market(grid), power_flow="ac")
    assert result.total_cost == pytest.approx(best.fun, abs=0.01)
