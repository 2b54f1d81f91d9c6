"""`congestion` on small cases that can be worked out on paper."""

import numpy as np
import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, Run, solve
from tieline_solvers.congestion import Congestion
from tieline_solvers.congestion.merit_order import MeritOrder
from tieline_solvers.congestion.minimal_path import sides
from tieline_solvers.congestion.paths import Classes

from .ac_reference import overload_mw, power_flow
from .random_cases import one_market
from .test_dispatch import first_period

METHODS = ["exact", "minimal-path"]


def unit(name, bus, cost, max_mw=100, **more):
    cost = cost if isinstance(cost, dict) else {"linear": cost}
    return {"id": name, "bus": bus, "max_mw": max_mw, "cost": cost} | more


def line(name, limit_mw=None, **more):
    start, end = name.split("-")
    return {"id": name, "from_bus": start, "to_bus": end, "x_pu": 0.1, "limit_mw": limit_mw} | more


def grid_of(loads_mw, branches, generators, **more):
    buses = [{"id": name, "load_mw": mw} for name, mw in loads_mw.items()]
    return {"buses": buses, "branches": branches, "generators": generators} | more


def two_buses(**branch):
    """The merit order sends 60 MW over a line that takes 50."""
    units = [unit("cheap", "a", 10), unit("dear", "b", 30)]
    return grid_of({"a": 20, "b": 60}, [line("a-b", 50, **branch)], units)


def paid(result, kind):
    return {(c.payer, c.payee): round(c.amount, 6) for c in result.charges if c.kind == kind}


@pytest.mark.parametrize(
    ("load_mw", "units", "price", "outputs_mw"),
    [
        (150, [(20, {}), (10, {}), (30, {})], 20, [50, 100, 0]),
        (100, [(20, {}), (10, {})], 10, [0, 100]),
        (200, [(20, {}), (10, {})], 20, [100, 100]),
        (0, [(20, {}), (10, {})], 10, [0, 0]),
        (130, [(10, {}), (10, {}), (10, {"max_mw": None})], 10, [100, 30, 0]),
        (90, [(50, {"min_mw": 30}), (10, {})], 10, [30, 60]),
        (90, [(-5, {}), (10, {})], -5, [90, 0]),
        (90, [({"quadratic": 0.1}, {}), ({"quadratic": 0.2}, {})], 12, [60, 30]),
        (90, [({"quadratic": 0.1}, {}), (8, {})], 8, [40, 50]),
        (170, [({"points": [[0, 0], [40, 200], [100, 1400]]}, {}), (10, {})], 20, [70, 100]),
    ],
)
def test_merit_order(load_mw, units, price, outputs_mw):
    units = [unit(f"G{i}", "a", cost, **more) for i, (cost, more) in enumerate(units)]
    period = first_period(solve("congestion", one_market(grid_of({"a": load_mw}, [], units))))
    assert period.clearing_price == pytest.approx(price)
    assert list(period.initial_mw.values()) == pytest.approx(outputs_mw, abs=1e-6)
    assert (period.final_mw, period.congestion_cost) == (period.initial_mw, 0)


def test_the_papers_nine_buses():
    grid = grid_of(
        {"1": 0, "2": 0, "3": 0} | dict.fromkeys("456789", 10),
        [line("4-5", 16), *map(line, ["7-4", "5-8", "8-6", "6-9", "1-4", "2-5", "3-6"])],
        [unit("G1", "1", 9), unit("G2", "2", 5), unit("G3", "3", 3, max_mw=40)],
    )
    result = solve("congestion", one_market(grid), method="minimal-path", paths=True)
    market, period = result.markets["M"], first_period(result)
    assert (len(market.paths), market.paths_truncated) == (18, False)
    from_g1 = ["".join(path.buses) for path in market.paths if path.generator == "G1"]
    assert from_g1 == ["14", "145", "1458", "14586", "145869", "147"]
    assert period.initial_overloads[0].flow_mw == -20
    classes = {"increasing": ["G1"], "decreasing": [], "critical": ["G2", "G3"]}
    assert period.classes["4-5"].model_dump() == classes
    assert [(step.raised, step.lowered, step.mw) for step in period.trace] == [("G1", "G2", 1)] * 4

    cut = solve("congestion", one_market(grid), paths=True, max_paths=3)
    assert ["".join(path.buses) for path in cut.markets["M"].paths] == ["14", "25", "36"]
    assert cut.markets["M"].paths_truncated
    assert solve("congestion", one_market(grid)).markets["M"].paths == []


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        ("id", "id"),
        ("idc", "id"),
        ("dc", "cd"),
        ("ic", "ic"),
        ("d", "only decreasing generators"),
        ("c", "only critical generators"),
        ("i", "no decreasing or critical generator with room to fall"),
    ],
)
def test_the_papers_rules_for_choosing_sides(present, expected):
    kinds, room = np.array(list(present)), np.ones(len(present), dtype=bool)
    chosen = sides(Classes(kinds == "i", kinds == "d", kinds == "c"), room, room)
    if not isinstance(chosen, str):
        chosen = "".join(kinds[chosen[0]]) + "".join(kinds[chosen[1]])
    assert chosen == expected


def test_only_critical_generators_stop_the_papers_method_where_exact_succeeds():
    branches = [line("a-b"), line("b-c", 35), line("a-c")]
    units = [unit("dear", "a", 30), unit("cheap", "b", 10, max_mw=35)]
    case = one_market(grid_of({"a": 0, "b": 0, "c": 90}, branches, units))
    result = solve("congestion", case, method="minimal-path")
    assert (result.status, result.total_cost, result.charges) == ("stopped", None, [])
    assert 'branch "b-c" has only critical generators' in result.warnings[0]
    assert result.remaining_overload_mw == pytest.approx(20 / 3)
    assert result.exact_cost == solve("congestion", case).total_cost == pytest.approx(2400)


def test_max_steps_stops_it():
    result = solve("congestion", one_market(two_buses()), method="minimal-path", max_steps=3)
    assert (result.status, result.remaining_overload_mw) == ("stopped", 7)
    assert "max_steps" in result.warnings[0]


def test_the_papers_revenue_tables():
    case = example("thirty-bus")
    result = solve("congestion", case, method="minimal-path", power_flow="ac")
    period, grid = first_period(result), case["grids"]["thirty-bus"]
    for revenue, printed in [
        (period.initial_revenue["G2"], [120, 320, 200]),
        (period.initial_revenue["G13"], [171.0394, 171.0394, 0]),
        (period.final_revenue["G2"], [108, 288, 180]),
        (period.final_revenue["G13"], [202.4827, 202.4827, 0]),
        (period.final_revenue["G23"], [150, 240, 90]),
    ]:
        assert list(revenue.model_dump().values()) == pytest.approx(printed, abs=1e-4)
    assert period.classes["4-6"].model_dump() == {
        "increasing": ["G13", "G22", "G23", "G27"],
        "decreasing": [],
        "critical": ["G1", "G2"],
    }
    assert overload_mw(grid, power_flow(grid, period.final_mw, ac=True)) == 0
    assert result.gap == pytest.approx((19.4433 - 15.566) / (701.04 + 15.566), abs=1e-5)
    assert sum(paid(result, "losses").values()) == pytest.approx(8 * 2.0799, abs=1e-3)
    assert result.balances["market:pool"] == pytest.approx(0, abs=1e-6)
    tables = {table.title: table for table in Congestion().tables(result)}
    assert len(tables["Steps"].rows) == 4
    assert all(len(row) == len(t.columns) for t in tables.values() for row in t.rows)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_feasible_dispatch_the_least_overload_remains(method):
    result = solve("congestion", example("thirty-bus-overloaded"), method=method)
    assert (result.status, result.charges) == ("infeasible", [])
    assert [limit.id for limit in result.limits[:2]] == ["21-22", "27-28"]
    assert sum(limit.excess_mw for limit in result.limits) == pytest.approx(42.2467, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_charges_for_a_quarter_hour(method):
    owners = [{"id": "Ann", "market": "M", "generator": "dear"}]
    case = one_market(two_buses(), horizon={"period_minutes": 15}, participants=owners)
    result = solve("congestion", case, method=method)
    assert (result.initial_cost, result.congestion_cost) == pytest.approx((200, 50))
    pool, cheap, a, b = "market:M", "generator:M/cheap", "load:M/a", "load:M/b"
    assert paid(result, "energy") == {(a, pool): 50, (b, pool): 150, (pool, cheap): 200}
    assert paid(result, "redispatch") == {(pool, cheap): -25, (pool, "participant:Ann"): 75}
    assert paid(result, "congestion") == {(a, pool): 12.5, (b, pool): 37.5}
    assert result.balances[pool] == 0


@pytest.mark.parametrize("method", METHODS)
def test_confirmed_transactions_are_part_of_the_state(method):
    grid = two_buses()
    grid["generators"].append(unit("seller", "a", 20))
    held = [("load", "b", 15), ("floor", "seller", 15), ("direct_sale", "seller", 15)]
    held = [{"kind": kind, "market": "M", "element": e, "mw": mw} for kind, e, mw in held]
    result = solve("congestion", one_market(grid, reservations=held), method=method)
    period = first_period(result)
    assert period.initial_mw == {"cheap": 80, "dear": 0, "seller": 15}
    assert period.final_mw == {"cheap": 55, "dear": 25, "seller": 15}
    assert (period.clearing_price, result.balances["market:M"]) == (10, 0)
    assert "generator:M/seller" not in result.balances


def test_equal_states_are_solved_once(monkeypatch):
    seen, clear = [], MeritOrder.clear
    monkeypatch.setattr(MeritOrder, "clear", lambda *both: seen.append(both) or clear(*both))
    markets = [{"id": name, "grid": "g", "load_factor": [1, 0.5, 1]} for name in "MN"]
    case = one_market(two_buses(), horizon={"periods": 3}, markets=[*markets, {"id": "bare"}])
    result = solve("congestion", case)
    periods = [(period.period, period.congestion_cost) for period in result.markets["N"].periods]
    assert (len(seen), periods) == (2, [(0, 200), (1, 0), (2, 200)])
    assert {charge.period for charge in result.charges if charge.kind == "congestion"} == {0, 2}
    assert result.total_cost == 2 * (1000 + 400 + 1000)
    assert result.warnings == ['Market "bare" has no grid and is left out.']


@pytest.mark.parametrize("n_minus_1", [False, True])
@pytest.mark.parametrize("dear", [{"linear": 30}, {"linear": 30, "quadratic": 0.1}])
def test_equal_bids_and_free_links_move_no_more_than_they_must(dear, n_minus_1):
    units = [unit(f"G{i}", "a", 10, max_mw=30) for i in range(5)] + [unit("dear", "b", dear)]
    link = {"id": "link", "from_bus": "a", "to_bus": "c", "min_mw": -9, "max_mw": 9}
    grid = grid_of({"a": 20, "b": 60, "c": 0}, [line("a-b", 50), line("a-c")], units)
    case = one_market(grid | {"dc_links": [link]})
    period = first_period(solve("congestion", case, n_minus_1=n_minus_1))
    moved_mw = sum(abs(mw - period.initial_mw[name]) for name, mw in period.final_mw.items())
    assert (moved_mw, period.dc_link_flows_mw["link"]) == pytest.approx((20, 0), abs=1e-6)


@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_islands_have_their_own_prices(power_flow):
    grid = two_buses()
    grid["buses"] += [{"id": "isle", "load_mw": 5}, {"id": "x"}, {"id": "y"}]
    grid["branches"].append(line("x-y", 1, r_pu=0.1, b_pu=0.5))
    grid["generators"].append(unit("diesel", "isle", 70))
    result = solve("congestion", one_market(grid), power_flow=power_flow)
    period = first_period(result)
    assert (period.clearing_price, period.island_prices) == (10, {"a": 10, "isle": 70, "x": None})
    assert result.balances["load:M/isle"] == pytest.approx(-350 - 200 * 5 / 85)
    assert period.ac is None or period.ac.voltages_pu["x"] is None


def test_a_shortage_that_only_the_losses_cause():
    grid = grid_of({"a": 0, "b": 100}, [line("a-b", r_pu=0.02)], [unit("G", "a", 10, max_mw=101)])
    assert solve("congestion", one_market(grid)).status == "solved"
    result = solve("congestion", one_market(grid), power_flow="ac")
    needed_mw = power_flow(grid, {}, ac=True).outputs_mw["G"]
    assert (result.status, result.limits[0].kind) == ("infeasible", "shortage")
    assert result.limits[0].excess_mw == pytest.approx(needed_mw - 101, abs=1e-5)


def test_a_power_flow_that_does_not_converge_is_the_outcome():
    grid = grid_of({"a": 0, "b": 90}, [line("a-b", x_pu=2)], [unit("G", "a", 10)])
    result = solve("congestion", one_market(grid), power_flow="ac")
    assert (result.status, first_period(result).status) == ("stopped", "not_converged")
    assert (result.total_cost, result.remaining_overload_mw, result.charges) == (None, None, [])
    assert "before any redispatch, the AC power flow did not converge" in result.warnings[0]


def test_a_sagging_voltage_gets_a_warning():
    grid = grid_of({"a": 0, "b": 90}, [line("a-b", x_pu=0.55)], [unit("G", "a", 10)])
    (warning,) = solve("congestion", one_market(grid), power_flow="ac").warnings
    sagged_pu = power_flow(grid, {}, ac=True).voltages_pu["b"]
    assert f'{sagged_pu:.3f} pu, at bus "b" in period 0' in warning


def test_a_market_with_no_load_of_its_own_is_told_that_it_bears_the_redispatch():
    grid = two_buses() | {"buses": [{"id": "a"}, {"id": "b"}]}
    held = [{"kind": "load", "market": "M", "element": "b", "mw": 60}]
    result = solve("congestion", one_market(grid, reservations=held))
    assert result.balances["market:M"] == pytest.approx(-60 * 10 - 200)
    assert 'Market "M" bears 800.00 itself' in result.warnings[0]


def test_reactive_limits_that_are_passed_get_a_warning():
    grid = two_buses()
    grid["buses"][1]["load_mvar"] = 40
    grid["generators"][1]["max_mvar"] = 10
    (warning,) = solve("congestion", one_market(grid), power_flow="ac").warnings
    assert 'at bus "b"' in warning


@pytest.mark.parametrize(
    "options",
    [
        {"n_minus_1": True, "power_flow": "ac"},
        {"n_minus_1": True, "method": "minimal-path"},
        {"step_mw": 0},
    ],
)
def test_unusable_options_are_refused(options):
    with pytest.raises(InvalidCase, match=f"options.{next(iter(options))}"):
        solve("congestion", one_market(two_buses()), **options)


def test_it_can_be_cancelled_between_steps():
    answers = iter([False] * 50)
    run = Run(is_cancelled=lambda: next(answers, True))
    case = one_market(two_buses())
    result = solve("congestion", case, run=run, method="minimal-path", step_mw=0.01)
    assert (result.status, result.warnings) == ("stopped", ["No result: the run was cancelled."])
