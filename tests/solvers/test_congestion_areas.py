"""`congestion` with areas, outages and security, on cases that can be worked out on paper."""

import pytest

from tieline_solvers import InvalidCase, load_case, solve
from tieline_solvers.congestion import Congestion

from .ac_reference import power_flow
from .random_cases import one_market
from .random_days import time_of
from .test_congestion import METHODS, grid_of, line, paid, two_buses, unit

HORIZON = {"start": time_of(0), "periods": 2, "period_minutes": 30}


def tie(name, start, end, **more):
    ends = {"from_market": "A", "from_bus": start, "to_market": "B", "to_bus": end}
    return {"id": name, "x_pu": 0.1} | ends | more


def two_markets(**north):
    """A sells B 60 MW. From bus n two thirds of it take the north line, from bus s one third."""
    seller = grid_of({"n": 0, "s": 0}, [line("n-s")], [unit("G", "n", 10), unit("H", "s", 20)])
    buyer = grid_of({"b": 100}, [], [unit("G", "b", 50)])
    return {
        "name": "two",
        "grids": {"A": seller, "B": buyer},
        "markets": [
            {"id": "A", "grid": "A", "net_export_mw": 60},
            {"id": "B", "grid": "B", "net_export_mw": -60},
        ],
        "tie_lines": [tie("north", "n", "b", **north), tie("south", "s", "b")],
    }


def periods(result, period=0):
    return [market.periods[period] for market in result.markets.values()]


def outage(kind, element, **more):
    return {"kind": kind, "element": element, "start": time_of(1)} | more


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_line_is_relieved_within_the_schedule(method):
    case = two_markets(capacity_mw=35, reverse_capacity_mw=5)
    case["grids"]["A"]["buses"][1]["load_mw"] = 30
    case["tie_lines"][0]["capacity_mw"] = 45
    result = solve("congestion", case, method=method)
    a, b = periods(result)
    assert (a.clearing_price, b.clearing_price, b.island_prices) == (10, 50, {"b": 50})
    assert [(o.kind, o.id, o.flow_mw, o.limit_mw) for o in a.initial_overloads] == [
        ("tie_line", "north", 50, 45)
    ]
    assert (a.final_mw, b.final_mw, b.initial_overloads) == ({"G": 75, "H": 15}, {"G": 40}, [])
    assert result.tie_flows_mw == {"north": [45], "south": [15]}
    assert result.net_exports_mw == {"A": [60], "B": [-60]}
    assert paid(result, "congestion") == {("load:A/s", "market:A"): 150}
    assert paid(result, "losses") == {}
    assert paid(result, "energy")[("load:B/b", "market:B")] == 5000
    assert paid(result, "energy")[("market:A", "generator:A/G")] == 900
    if method == "minimal-path":
        assert {(s.branch, s.raised, s.lowered) for s in a.trace} == {("/north", "H", "G")}
        assert (a.trace[-1].cost, b.trace) == (pytest.approx(a.final_cost), [])
        assert (a.classes["/north"].critical, b.classes["/north"].increasing) == (["G"], ["G"])
    tables = {table.title: table for table in Congestion().tables(result)}
    assert list(tables["Tie lines"].rows) == [("north", 0, 45), ("south", 0, 15)]
    assert all(len(row) == len(t.columns) for t in tables.values() for row in t.rows)


@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_each_direction_of_a_tie_line_has_its_own_limit(power_flow):
    case = two_markets()
    turned = {"from_market": "B", "from_bus": "b", "to_market": "A", "to_bus": "n"}
    case["tie_lines"][0] |= turned | {"capacity_mw": 1, "reverse_capacity_mw": 15}
    result = solve("congestion", case, power_flow=power_flow)
    ((limit,), (overload,)) = result.limits, periods(result)[0].final_overloads
    assert (limit.kind, limit.id, limit.market, limit.limit_mw) == ("tie_line", "north", "A", 15)
    assert (limit.excess_mw, overload.flow_mw) == pytest.approx((5, -20), abs=0.02)
    assert 'tie line "north" is' in result.warnings[0]


def test_minimal_path_does_not_pair_generators_across_a_border():
    case = two_markets(capacity_mw=35)
    case["grids"]["A"]["generators"].pop()
    result = solve("congestion", case, method="minimal-path")
    assert (result.remaining_overload_mw, result.net_exports_mw["A"]) == (5, [60])
    assert 'tie line "north" has no market with generators to raise' in result.warnings[0]


def test_under_ac_each_market_pays_for_its_own_losses():
    case = two_markets(r_pu=0.05)
    case["grids"]["A"]["buses"][0]["load_mw"] = 10
    result = solve("congestion", case, power_flow="ac")
    a, b = periods(result)
    lines = [line("n-s"), line("n-b", r_pu=0.05), line("s-b")]
    whole = grid_of({"n": 10, "s": 0, "b": 100}, lines, [unit(bus, bus, 0) for bus in "nsb"])
    flow = power_flow(whole, {"b": b.final_mw["G"]}, ac=True)
    lost_mw = (flow.from_mw["n-b"] + flow.to_mw["n-b"]) / 2
    assert a.ac.losses_mw == pytest.approx(b.ac.losses_mw) == pytest.approx(lost_mw, abs=1e-5)
    assert (a.final_mw["G"], b.final_mw["G"]) == pytest.approx((70 + lost_mw, 40 + lost_mw))
    owed = {("load:A/n", "market:A"): 10 * lost_mw, ("load:B/b", "market:B"): 50 * lost_mw}
    assert paid(result, "losses") == pytest.approx(owed, abs=1e-4)


def test_a_market_with_no_generator_takes_its_suppliers_price_but_cannot_cover_losses():
    case = two_markets(r_pu=0.05)
    case["grids"]["B"] = grid_of({"b": 60}, [], [])
    assert [one.clearing_price for one in periods(solve("congestion", case))] == [10, 10]
    result = solve("congestion", case, power_flow="ac")
    assert "must cover its own losses" in result.warnings[0]
    (limit,) = result.limits
    assert (limit.kind, limit.market, limit.id) == ("shortage", "B", "b")
    # Half of r * P^2 on the north line, which carries about 40 MW.
    assert limit.excess_mw == pytest.approx(0.05 * 0.4**2 * 100 / 2, rel=0.1)


@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_a_controllable_line_carries_the_schedule_when_the_ac_line_is_out(power_flow):
    case = two_markets(r_pu=0.02) | {"horizon": HORIZON, "outages": [outage("tie_line", "north")]}
    del case["tie_lines"][1]["x_pu"]
    case["grids"]["A"]["branches"][0] |= {"limit_mw": 45, "r_pu": 0.02}
    result = solve("congestion", case, power_flow=power_flow)
    assert result.status == "solved"
    assert result.tie_flows_mw["north"] == pytest.approx([60, 0], abs=1e-5)
    assert result.tie_flows_mw["south"] == pytest.approx([0, 60], abs=1e-5)
    a, b = periods(result, 1)
    assert (a.clearing_price, b.clearing_price) == (10, 50)
    assert a.final_mw["G"] == pytest.approx(45, abs=1e-5)


def test_a_schedule_with_no_line_left_is_named_with_its_time():
    lost = [outage("tie_line", name) for name in ("north", "south")]
    result = solve("congestion", two_markets() | {"horizon": HORIZON, "outages": lost})
    assert (result.status, result.tie_flows_mw["north"]) == ("infeasible", [40, None])
    assert {(limit.kind, limit.period) for limit in result.limits} == {("net_export", 1)}
    assert "at 2027-01-04T00:30:00Z: no line is left to carry 60 MW" in result.warnings[0]


def test_security_on_the_case_is_the_option_and_limits_name_the_outage():
    case = two_markets(capacity_mw=45, emergency_limit_mw=55)
    result = solve("congestion", case | {"security": "n-1"})
    assert result.model_dump() == solve("congestion", case, n_minus_1=True).model_dump()
    assert result.remaining_overload_mw == 5

    only = {"security": "n-1", "contingencies": [{"kind": "tie_line", "element": "south"}]}
    (limit,) = solve("congestion", case | only).limits
    assert (limit.kind, limit.id, limit.outage) == ("tie_line_after_outage", "north", "south")
    assert (limit.limit_mw, limit.excess_mw, limit.outage_market) == (55, 5, None)

    only = {"security": "n-1", "contingencies": [{"market": "A", "element": "n-s"}]}
    a, _ = periods(result := solve("congestion", case | only))
    assert (result.status, a.final_mw) == ("solved", {"G": 55, "H": 5})
    assert [(o.outage_market, o.outage) for o in a.initial_overloads] == [("A", "n-s")]


@pytest.mark.parametrize("options", [{"power_flow": "ac"}, {"method": "minimal-path"}])
def test_a_secured_case_is_refused_where_it_would_not_be_secured(options):
    with pytest.raises(InvalidCase, match='security: "n-1" needs method "exact"'):
        solve("congestion", two_markets() | {"security": "n-1"}, **options)


def test_an_outage_makes_others_split_the_grid_and_cuts_paths():
    lost = [outage("tie_line", "south"), outage("generator", "H", market="A")]
    case = two_markets() | {"horizon": HORIZON, "outages": lost, "security": "n-1"}
    a, b = solve("congestion", case, paths=True).markets.values()
    assert (a.splitting_outages, b.splitting_outages) == (["n-s"], [])
    assert a.splitting_tie_lines == b.splitting_tie_lines == ["north"]
    assert [(path.generator, *path.buses) for path in a.paths] == [
        ("G", "n", "s", "B/b"),
        ("G", "n", "B/b"),
        ("H", "s", "n", "B/b"),
        ("H", "s", "B/b"),
    ]
    assert [period.broken_paths for period in a.periods] == [[], [0, 2, 3]]


def test_a_load_that_only_a_series_gives_has_paths():
    grid = two_buses() | {"buses": [{"id": "a"}, {"id": "b"}]}
    load = {"kind": "bus", "market": "M", "element": "b", "field": "load_mw", "values": [0, 9]}
    result = solve("congestion", one_market(grid, horizon=HORIZON, series=[load]), paths=True)
    assert [path.buses for path in result.markets["M"].paths] == [["a", "b"], ["b"]]


def test_a_generator_that_is_out_holds_no_voltage_and_a_window_gives_the_time():
    units = [unit("G", "a", 10), unit("local", "b", 30)]
    grid = grid_of({"a": 0, "b": 90}, [line("a-b", x_pu=0.55)], units)
    case = one_market(grid, horizon=HORIZON, outages=[outage("generator", "local", market="M")])
    whole = solve("congestion", case, power_flow="ac")
    held_pu, sagged_pu = (period.ac.voltages_pu["b"] for period in whole.markets["M"].periods)
    assert (held_pu, sagged_pu) == pytest.approx((1, ((1 + (1 - 0.99**2) ** 0.5) / 2) ** 0.5))
    window = solve("congestion", load_case(case).window(start=time_of(1)), power_flow="ac")
    assert window.warnings == whole.warnings
    assert 'at bus "b" at 2027-01-04T00:30:00Z' in window.warnings[0]
