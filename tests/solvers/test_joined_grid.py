"""AC tie lines, schedules, market coupling and N-1, on cases that arithmetic can check."""

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, load_case, solve


def ring(**changes):
    return example("loop-flow") | changes


def priced_ring(**changes):
    """A makes power for 10, B for 40 and C for 20. Each has 50 MW of load."""
    case = ring(transactions=[]) | changes
    bids = {"A": 10, "B": 40, "C": 20}
    case["series"] = [
        {"kind": "generator", "market": m, "element": "G", "field": "cost_linear", "values": [bid]}
        for m, bid in bids.items()
    ]
    return case


@pytest.mark.parametrize("name", ["four-markets", "four-markets-congested", "four-markets-blocked"])
@pytest.mark.parametrize("method", ["exact", "bellman-ford"])
@pytest.mark.parametrize("ac_lines", [(0, 1, 2), (1,)])
def test_a_tree_costs_the_same_with_any_reactances(name, method, ac_lines):
    case = example(name)
    plain = solve("routing", case)
    for position in ac_lines:
        case["tie_lines"][position]["x_pu"] = 0.02 + 0.3 * position
    joined = solve("routing", case, method=method)
    for ours, theirs in zip(joined.transactions, plain.transactions, strict=True):
        assert (ours.route, ours.tie_lines) == (theirs.route, theirs.tie_lines)
        assert ours.total_cost == pytest.approx(theirs.total_cost, abs=1e-4)
        assert ours.available_mw == pytest.approx(theirs.available_mw, abs=1e-5)
    assert joined.balances == pytest.approx(plain.balances, abs=1e-4)


def test_fees_follow_the_flow():
    result = solve("routing", ring(transactions=ring()["transactions"][:1]))
    assert result.balances == pytest.approx(
        {"participant:works-b": -1140, "market:A": 900 + 45, "market:B": 45, "market:C": 2 * 15}
        | {"tie_line:A-B": 30, "tie_line:A-C": 45, "tie_line:C-B": 45}
    )


def test_the_route_is_the_path_that_carries_most():
    case = ring(transactions=[{"seller": "plant-a", "buyer": "works-b", "mw": 10}])
    case["tie_lines"][0]["x_pu"] = 0.8
    [decision] = solve("routing", case).transactions
    assert (decision.route, decision.tie_lines) == (["A", "C", "B"], ["A-C", "C-B"])
    assert decision.tie_flows_mw == {"A-B": 2, "A-C": 8, "C-B": 8}


def test_a_neighbour_that_must_redispatch_for_a_loop_flow_is_paid():
    case = ring(transactions=[{"seller": "plant-a", "buyer": "works-b", "mw": 80}])
    case["grids"]["two"] = {
        "buses": [{"id": "1"}, {"id": "2", "load_mw": 40}],
        "branches": [{"id": "1-2", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "limit_mw": 35}],
        "generators": [
            {"id": "cheap", "bus": "1", "max_mw": 100, "cost": {"linear": 10}},
            {"id": "dear", "bus": "2", "max_mw": 100, "cost": {"linear": 30}},
        ],
    }
    case["markets"][2] |= {"grid": "two", "wheeling_fee": 0}
    case["tie_lines"][1]["capacity_mw"] = None
    case["tie_lines"][2]["from_bus"] = "2"
    # A quarter of the trade crosses 1-2, and each MW moved to bus 2 takes 3/4 MW off it.
    # C alone loads it with 30 MW, so 15 MW are too many.
    assert solve("routing", case).balances["market:C"] == pytest.approx(15 / 0.75 * (30 - 10))


def test_a_schedule_is_kept_and_each_market_has_its_own_price():
    case = priced_ring()
    case["markets"][0]["net_export_mw"], case["markets"][1]["net_export_mw"] = 30, -30
    result = solve("dispatch", case)
    assert {m: one.cost for m, one in result.markets.items()} == {"A": 800, "B": 800, "C": 1000}
    assert [m.periods[0].prices["1"] for m in result.markets.values()] == [10, 40, 20]
    assert result.tie_flows_mw == {"A-B": [20], "A-C": [10], "C-B": [10]}
    assert result.net_exports_mw == {"A": [30], "B": [-30], "C": [0]}
    assert result.reservations == []


def test_market_coupling_gives_exports_flows_prices_and_rents():
    result = solve("dispatch", priced_ring(), exchange="optimal")
    # With B's plant off, A-C carries (A's export - C's) / 3 = 20 and the two add up to 50.
    assert result.net_exports_mw == {"A": [55], "B": [-50], "C": [-5]}
    assert result.tie_flows_mw == {"A-B": [35], "A-C": [20], "C-B": [15]}
    assert [m.periods[0].prices["1"] for m in result.markets.values()] == [10, 15, 20]
    assert result.tie_rents == {"A-B": [175], "A-C": [200], "C-B": [-75]}
    [binding] = result.markets["A"].periods[0].binding
    assert (binding.kind, binding.id, binding.shadow_price) == ("tie_line", "A-C", 15)
    assert {r.market: r.mw for r in result.reservations} == {"A": 55, "B": -50, "C": -5}


def test_market_coupling_sends_nothing_round_in_circles():
    case = priced_ring()
    for tie in case["tie_lines"]:
        del tie["x_pu"]
    result = solve("dispatch", case, exchange="optimal")
    assert result.tie_flows_mw == {"A-B": [80], "A-C": [20], "C-B": [-30]}


def test_market_coupling_passes_through_a_market_with_no_grid():
    case = priced_ring(participants=[], tie_lines=ring()["tie_lines"][1:])
    case["markets"][2]["grid"], case["series"] = None, case["series"][:2]
    for tie in case["tie_lines"]:
        del tie["x_pu"], tie["from_bus" if tie["from_market"] == "C" else "to_bus"]
    result = solve("dispatch", case, exchange="optimal")
    assert (result.total_cost, list(result.markets)) == (70 * 10 + 30 * 40, ["A", "B"])


def test_n_minus_1_names_the_line_and_the_outage():
    case = ring(security="n-1", transactions=ring()["transactions"][:1])
    [refused] = solve("routing", case).transactions
    [limit] = refused.limits
    assert (limit.kind, limit.id, limit.outage) == ("tie_line_after_outage", "A-C", "A-B")
    assert refused.reason.endswith('20 MW, limited by tie line "A-C" after the loss of "A-B".')
    case["tie_lines"][1]["emergency_limit_mw"] = 44
    assert solve("routing", case).transactions[0].available_mw == 44
    case["contingencies"] = [{"kind": "tie_line", "element": "C-B"}]
    assert solve("routing", case).transactions[0].status == "confirmed"


def test_an_insecure_schedule_is_infeasible_and_says_after_which_outage():
    case = priced_ring(security="n-1")
    case["markets"][0]["net_export_mw"], case["markets"][1]["net_export_mw"] = 30, -30
    [limit] = solve("dispatch", case).limits
    assert (limit.id, limit.market, limit.outage, limit.excess_mw) == ("A-C", "A", "A-B", 10)


def test_an_outage_that_would_split_the_grid_is_left_out_with_a_warning():
    result = solve("routing", ring(security="n-1", tie_lines=ring()["tie_lines"][:1]))
    assert result.transactions[0].status == "confirmed"
    assert 'not secured against the loss of branch "A-B"' in result.warnings[0]


def test_a_schedule_that_outages_leave_no_line_for_is_named():
    case = priced_ring(outages=[{"kind": "tie_line", "element": tie} for tie in ("A-B", "A-C")])
    case["markets"][0]["net_export_mw"], case["markets"][1]["net_export_mw"] = 30, -30
    limits = solve("dispatch", case).limits
    assert {(x.kind, x.market, x.excess_mw) for x in limits} == {
        ("net_export", m, 30) for m in "AB"
    }


def test_a_market_with_no_generator_lives_on_its_imports():
    case = priced_ring()
    case["grids"]["bare"] = {"buses": [{"id": "1", "load_mw": 15}]}
    case["markets"][2] |= {"grid": "bare", "net_export_mw": -15}
    case["markets"][0]["net_export_mw"], case["series"] = 15, case["series"][:2]
    result = solve("dispatch", case)
    assert result.total_cost == 65 * 10 + 50 * 40
    assert result.markets["C"].periods[0].prices == {"1": 25}


def test_per_unit_values_count_on_their_own_grids_base():
    case = ring(transactions=ring()["transactions"][:1])
    case["grids"]["large"] = case["grids"]["node"] | {"base_mva": 1000}
    case["markets"][2]["grid"], case["tie_lines"][2]["x_pu"] = "large", 1.0
    assert solve("routing", case).transactions[0].tie_flows_mw == {"A-B": 30, "A-C": 15, "C-B": 15}


def changed(table, position, **fields):
    case = ring()
    case[table][position] |= fields
    return case


@pytest.mark.parametrize(
    ("case", "place", "words"),
    [
        (changed("markets", 2, grid=None), "tie_lines[id=A-C].to_market", '"C" has no grid'),
        (
            changed("markets", 1, net_export_mw=5),
            "markets[id=B].net_export_mw",
            'over the synchronous area of "A", "B", "C", but sum to 5 MW at 2027-01-04T00:00:00Z',
        ),
        (
            changed("markets", 0, net_export_mw=5) | {"tie_lines": []},
            "markets[id=A].net_export_mw",
            'market "A" has none',
        ),
        (changed("tie_lines", 0, x_pu=None, tap=1.1), "tie_lines[id=A-B].tap", "needs x_pu"),
        (
            ring(reservations=[{"kind": "tie_forward", "element": "A-B", "mw": 1}]),
            "reservations[0].element",
            "is an AC line",
        ),
        (
            ring(reservations=[{"kind": "export", "market": "A", "element": "A", "mw": 1}]),
            "reservations[0].mw",
            "must sum to zero",
        ),
        (ring(contingencies=[]), "contingencies", 'unless security is "n-1"'),
        (
            ring(security="n-1", contingencies=[{"market": "A", "element": "9"}]),
            "contingencies[0].element",
            'unknown branch "9"',
        ),
    ],
)
def test_a_fault_is_named_with_its_place(case, place, words):
    with pytest.raises(InvalidCase) as error:
        load_case(case)
    assert any(p.place == place and words in p.message for p in error.value.problems), error.value


def test_tie_flows_are_a_table_by_time():
    frame = solve("dispatch", priced_ring(), exchange="optimal").frames()["tie_flows_mw"]
    assert frame.loc["2027-01-04T00:00Z"].to_dict() == {"A-B": 35, "A-C": 20, "C-B": 15}
