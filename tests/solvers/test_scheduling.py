"""Scheduling on small cases whose answers can be worked out on paper."""

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, Run, solve
from tieline_solvers.examples import example_cases
from tieline_solvers.scheduling import Scheduling, agents, plugin

from .scheduling_reference import assert_consistent

both_methods = pytest.mark.parametrize("method", ["exact", "agents"])


def two_markets(seller=None, buyer=None, tie=None, **parts):
    return {
        "name": "two",
        "markets": [{"id": "A", "wheeling_fee": 1}, {"id": "B", "wheeling_fee": 2}],
        "tie_lines": [{"id": "AB", "from_market": "A", "to_market": "B", "fee": 3} | (tie or {})],
        "participants": [
            {"id": "s", "market": "A", "capacity_mw": 100, "cost": {"linear": 10}} | (seller or {}),
            {"id": "b", "market": "B", "demand_mw": 40} | (buyer or {}),
        ],
    } | parts


def limits(result):
    return {(one.kind, one.id, one.period, one.limit_mw, one.excess_mw) for one in result.limits}


@both_methods
def test_five_areas_pay_and_earn_the_papers_table(method):
    result = solve("scheduling", example("five-areas"), method=method)
    assert result.balances == {
        "participant:demand-d": -7600,
        "participant:demand-e": -20200,
        "market:A": 2000,
        "market:B": 10400,
        "market:C": 2400,
        "market:D": 2800,
        "market:E": 3200,
        "tie_line:A-B": 1000,
        "tie_line:B-C": 2400,
        "tie_line:C-E": 1800,
        "tie_line:B-D": 1400,
        "tie_line:D-E": 400,
    }
    assert result.prices == {"A": [2], "B": [11], "C": [19], "D": [17], "E": [26]}


def test_agents_go_through_the_papers_four_rounds():
    trace = solve("scheduling", example("five-areas"), method="agents").trace
    assert [[("".join(r.path), r.mw, r.granted_mw) for r in one.requests] for one in trace] == [
        [("BD", 500, 300), ("BDE", 800, 0)],
        [("ABD", 200, 200), ("ABDE", 800, 0)],
        [("ABDE", 800, 200)],
        [("ABCE", 600, 600)],
    ]
    refusals = [[(r.market, r.by, r.reason) for r in one.refusals] for one in trace]
    assert refusals == [[("E", "D", "deficit")]] * 2 + [[]] * 2


def test_one_trade_over_one_border_takes_a_label_a_request_and_an_answer():
    (only,) = solve("scheduling", two_markets(), method="agents").trace
    assert only.messages == 3


def test_a_long_trace_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(agents, "MOST_TRACED_PATH_STEPS", 5)
    monkeypatch.setattr(agents, "MOST_TRACED_ROUNDS", 3)
    result = solve("scheduling", example("five-areas"), method="agents")
    assert [(one.request_count, len(one.requests)) for one in result.trace] == [
        (2, 2),
        (2, 0),
        (1, 0),
    ]
    assert result.warnings == ["The trace is cut short to keep the result small."]
    assert result.total_cost == 27800


def test_firm_trades_report_their_gap():
    result = solve("scheduling", example("crossed-areas"), method="agents", firm=True)
    assert [trade.route for trade in result.trades] == [["P", "X"], ["Q", "Y"]]
    assert result.gap == pytest.approx(700 / 400)


def test_firm_trades_that_block_demand_claim_no_bound():
    case = example("crossed-areas")
    del case["tie_lines"][3]
    result = solve("scheduling", case, method="agents", firm=True)
    assert (result.status, result.unserved_mwh, result.lower_bound) == ("infeasible", 100, None)
    assert "without firm, 0 MWh would be unserved" in result.warnings[-1]


@both_methods
def test_a_quarter_hour_against_the_lines_direction(method):
    tie = {"from_market": "B", "to_market": "A", "capacity_mw": 0, "reverse_capacity_mw": 50}
    case = two_markets(tie=tie, horizon={"period_minutes": 15})
    result = solve("scheduling", case, method=method)
    assert {(c.kind, c.payee, c.market, c.mwh, c.amount) for c in result.charges} == {
        ("energy", "participant:s", "A", 10, 100),
        ("wheeling", "market:A", "A", 10, 10),
        ("tie_fee", "tie_line:AB", "A", 10, 30),
        ("wheeling", "market:B", "B", 10, 20),
    }
    assert [(r.kind, r.element, r.mw) for r in result.reservations] == [("tie_reverse", "AB", 40)]
    assert result.tie_flows_mw == {"AB": [-40]}


@both_methods
def test_a_settled_schedule_leaves_less_for_the_next(method):
    case = two_markets(buyer={"demand_mw": [40, 10]}, tie={"capacity_mw": 50})
    case["horizon"] = {"periods": 2}
    first = solve("scheduling", case, method=method)
    case["reservations"] = [held.model_dump() for held in first.reservations]
    second = solve("scheduling", case, method=method)
    assert (first.status, second.status, second.unserved_mwh) == ("solved", "infeasible", 30)
    assert limits(second) == {("shortage", "B", 0, None, 30), ("tie_line", "AB", 0, 10, 30)}
    assert second.prices["B"] == [None, 16]
    assert 'Full tie lines: "AB"' in second.warnings[0]


@both_methods
def test_short_supply_does_not_blame_a_tie_line(method):
    case = two_markets(seller={"capacity_mw": 25}, tie={"capacity_mw": 25})
    result = solve("scheduling", case, method=method)
    assert limits(result) == {("shortage", "B", 0, None, 15)}
    assert [(one.buyer, one.mw) for one in result.unserved] == [("b", 15)]
    assert "no capacity left" in result.warnings[0]


@both_methods
def test_a_disconnected_market_is_named(method):
    result = solve("scheduling", two_markets(tie_lines=[]), method=method)
    assert (result.status, result.unserved_mwh, result.trades) == ("infeasible", 40, [])
    assert result.warnings[-1] == 'These markets are not connected to any seller: "B".'


@both_methods
@pytest.mark.parametrize("case", [two_markets(buyer={"demand_mw": 0}), {"name": "empty"}])
def test_zero_demand_trades_nothing(method, case):
    result = solve("scheduling", case, method=method)
    assert (result.status, result.total_cost, result.charges) == ("solved", 0, [])
    assert "nothing to trade" in result.warnings[0]


@both_methods
def test_a_participant_keeps_its_own_power_and_pays_itself_nothing(method):
    case = two_markets(seller={"demand_mw": 10, "capacity_mw": 10})
    case["participants"].insert(0, {"id": "near", "market": "A", "demand_mw": 5})
    case["participants"][2] = {"id": "x", "market": "A", "capacity_mw": 9, "cost": {"linear": 50}}
    result = solve("scheduling", case, method=method)
    assert {(t.seller, t.buyer, t.mw) for t in result.trades} == {("s", "s", 10), ("x", "near", 5)}
    assert result.balances["participant:s"] == -10
    assert result.total_cost == 10 * 11 + 5 * 51


@both_methods
def test_huge_and_tiny_figures_together(method):
    case = two_markets(seller={"capacity_mw": 1e12}, buyer={"demand_mw": 1e6 + 0.001})
    case["tie_lines"].append(case["tie_lines"][0] | {"id": "thin", "fee": 0, "capacity_mw": 1e-4})
    case["tie_lines"].append(case["tie_lines"][0] | {"id": "dear", "fee": 1e9})
    result = solve("scheduling", case, method=method)
    assert result.tie_flows_mw == {"AB": [1e6 + 0.0009], "thin": [1e-4], "dear": [0]}
    assert_consistent(case, result)


def test_a_loop_that_earns_money_is_refused_until_it_is_closed():
    with pytest.raises(InvalidCase, match=r"tie_lines\[id=AB\]\.fee: .* add up to -1 per MWh"):
        solve("scheduling", two_markets(tie={"fee": -2}))
    one_way = two_markets(tie={"fee": -2, "reverse_capacity_mw": 0})
    assert solve("scheduling", one_way).total_cost == 40 * 11


@pytest.mark.parametrize(
    ("seller", "options", "place"),
    [
        ({"cost": {"quadratic": 0.1}}, {}, "participants[id=s].cost.quadratic"),
        ({"cost": {"points": [[0, 0], [9, 9]]}}, {}, "participants[id=s].cost.points"),
        ({"min_mw": 5}, {}, "participants[id=s].min_mw"),
        ({"demand_mw": 2e9}, {}, "participants"),
        ({}, {"firm": True}, "options.firm"),
    ],
)
def test_what_cannot_be_used_is_refused(seller, options, place):
    with pytest.raises(InvalidCase) as refused:
        solve("scheduling", two_markets(seller), **options)
    assert [problem.place for problem in refused.value.problems] == [place]


def test_what_is_left_out_is_said():
    seller = {"cost": {"fixed": 7}, "storage": {"energy_mwh": 1, "power_mw": 1}}
    assert solve("scheduling", two_markets(seller)).warnings == [
        'Fixed costs are neither counted nor charged: "s".',
        'Storage stays idle: "s".',
    ]
    warnings = " ".join(solve("scheduling", example_cases()["four-markets"]).warnings)
    assert "transactions are not routed" in warnings


def test_identical_periods_are_negotiated_once_and_billed_each():
    case = two_markets(buyer={"demand_mw": [40, 20, 40]}, horizon={"periods": 3})
    result = solve("scheduling", case, method="agents")
    assert [one.period for one in result.trace] == [0, 1]
    assert_consistent(case, result)


def test_a_run_cancelled_between_rounds_books_nothing():
    polls = iter([False] * 8)
    run = Run(is_cancelled=lambda: next(polls, True))
    result = solve("scheduling", example("five-areas"), method="agents", run=run)
    assert (result.status, result.charges, result.reservations) == ("stopped", [], [])


def test_tables_show_routes_and_refusals():
    result = solve("scheduling", example("five-areas"), method="agents")
    tables = {table.title: table.rows for table in Scheduling().tables(result)}
    assert (0, "supply-a", "demand-e", "A > B > C > E", 600, 15600) in tables["Trades"]
    assert (0, 1, "B > D > E", 800, 0, "D (deficit)") in tables["Requests"]


@both_methods
def test_a_loop_whose_fees_just_cancel_is_no_gain(method):
    one_way = {"capacity_mw": None, "reverse_capacity_mw": 0}
    case = two_markets(markets=[{"id": name} for name in "ABC"])
    case["tie_lines"] = [
        {"id": a + b, "from_market": a, "to_market": b, "fee": fee} | one_way
        for a, b, fee in (("A", "B", 1 / 3), ("B", "C", 1 / 3), ("C", "A", -2 / 3))
    ]
    assert solve("scheduling", case, method=method).total_cost == pytest.approx(40 * (10 + 1 / 3))


def test_a_result_too_large_to_store_is_refused_with_a_size_that_fits(monkeypatch):
    monkeypatch.setattr(plugin, "MOST_CHARGES", 8)
    with pytest.raises(InvalidCase, match=r"horizon\.periods: .* no more than 2 of these periods"):
        solve("scheduling", two_markets(horizon={"periods": 5}))
    assert len(solve("scheduling", two_markets(horizon={"periods": 2})).charges) == 8
