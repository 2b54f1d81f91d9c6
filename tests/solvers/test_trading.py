"""`trading` on cases small enough to work out on paper."""

import itertools
import json

import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.examples import example_cases
from tieline_solvers.plugin import Run
from tieline_solvers.trading import Trading

from .trading_cases import audit, large_case
from .trading_reference import central_cost

both_methods = pytest.mark.parametrize("method", ["exact", "subgradient"])


def read(name):
    return json.loads((example_cases()[name] / "case.json").read_text())


@pytest.fixture
def two():
    return read("two-microgrids")


def gridless(periods, market, *parties, minutes=60):
    return {
        "name": "gridless",
        "horizon": {"periods": periods, "period_minutes": minutes},
        "markets": [{"id": "m", **market}],
        "participants": [{"market": "m", **party} for party in parties],
    }


def refusal(case, **options):
    with pytest.raises(InvalidCase) as raised:
        solve("trading", case, **options)
    return {problem.pointer: problem.message for problem in raised.value.problems}


@both_methods
def test_trade_and_price_of_the_papers_table_3(two, method):
    result = solve("trading", two, method=method, dso=False)
    (trade,) = result.trades
    assert (trade.seller, trade.buyer, trade.mw) == (
        "mg1",
        "mg2",
        pytest.approx(0.037965, abs=5e-6),
    )
    assert trade.price == pytest.approx(319, abs=0.5)
    assert sum(result.savings.values()) == pytest.approx(51.085 - 47.289, abs=1e-3)


def test_the_buyer_pays_its_peer_the_delivery_and_the_operator(two):
    charges = {(c.kind, c.payer, c.payee): c for c in solve("trading", two).charges}
    energy = charges.pop(("peer_energy", "participant:mg2", "participant:mg1"))
    delivery = charges.pop(("delivery", "participant:mg2", "market:dso"))
    purchase = charges.pop(("operator_purchase", "participant:mg2", "market:dso"))
    assert not charges
    assert delivery.amount == pytest.approx(25000 * (0.3076 + 0.2284) / 100 * energy.mwh**2)
    assert purchase.amount == pytest.approx(300 * purchase.mwh)


def test_closing_the_ring_puts_its_two_paths_in_parallel(two):
    two["grids"]["feeder"]["branches"][3]["in_service"] = True
    (trade,) = solve("trading", two).trades
    assert trade.delivery_cost == pytest.approx(250 * trade.mw**2 / (1 / 0.536 + 1 / 0.2378))


def test_microgrids_on_one_bus_trade_for_free_at_one_price(two):
    two["participants"][1]["bus"] = "2"
    result = solve("trading", two)
    assert result.total_cost == pytest.approx(46.812, abs=1e-3)
    assert result.prices["mg1"] == result.prices["mg2"]
    assert [trade.delivery_cost for trade in result.trades] == [0]


def test_an_islanded_microgrid_reaches_neither_peers_nor_the_operator(two):
    two["grids"]["feeder"]["branches"][2]["in_service"] = False
    result = solve("trading", two)
    assert (result.total_cost, result.trades) == (pytest.approx(51.085), [])
    assert 'reference bus: "mg2"' in result.warnings[0]


@both_methods
def test_efficiency_is_the_round_trip(method):
    storage = {"energy_mwh": 10, "power_mw": 1, "efficiency": 0.81}
    parties = {"id": "battery", "storage": storage}, {"id": "home", "demand_mw": [0, 2]}
    result = solve(
        "trading", gridless(2, {"tariff": [10, 100]}, *parties, minutes=30), method=method
    )
    battery = result.schedules["battery"]
    assert battery.charge_mw + battery.discharge_mw == pytest.approx([1, 0, 0, 0.81], abs=1e-4)
    assert battery.stored_mwh == pytest.approx([0.45, 0], abs=1e-4)
    assert result.total_cost == pytest.approx((10 + 100 * 1.19) / 2, rel=1e-4)


def test_solar_is_curtailed_and_the_buyer_is_paid_at_negative_tariffs():
    solar = {"id": "roof", "demand_mw": 1, "capacity_mw": 3, "cost": {}}
    market = {"tariff": [50, 50, -10], "feed_in_tariff": [20, -5, -30]}
    result = solve("trading", gridless(3, market, solar))
    assert result.schedules["roof"].generation_mw == [3, 1, 0]
    assert [(c.kind, c.period, c.payer, c.mwh, c.amount) for c in result.charges] == [
        ("operator_sale", 0, "market:m", 2, 40),
        ("operator_purchase", 2, "participant:roof", 1, -10),
    ]


@both_methods
def test_unmet_demand_names_the_microgrids_and_periods(method):
    case = gridless(
        4,
        {},
        {"id": "plant", "capacity_mw": 2, "cost": {"linear": 50}},
        {"id": "mill", "demand_mw": [1, 3, 3, 0]},
        {"id": "farm", "demand_mw": [1, 1, 0, 0]},
    )
    result = solve("trading", case, dso=False, method=method)
    assert (result.status, result.total_cost, result.charges) == ("infeasible", None, [])
    assert [(x.kind, x.id, x.period, x.excess_mw) for x in result.limits] == [
        ("shortage", "mill", 1, 1.5),
        ("shortage", "farm", 1, 0.5),
        ("shortage", "mill", 2, 1),
    ]
    assert '"mill", "farm" in periods 1-2' in result.warnings[0]


def test_a_battery_covers_what_it_can_of_a_shortage():
    storage = {"energy_mwh": 0.5, "power_mw": 5}
    home = {"id": "home", "demand_mw": [0, 2], "capacity_mw": [3, 0], "storage": storage}
    (limit,) = solve("trading", gridless(2, {}, home), dso=False).limits
    assert (limit.id, limit.period, limit.excess_mw) == ("home", 1, pytest.approx(1.5))


def test_missing_and_inverted_tariffs_are_refused(two):
    two["horizon"]["periods"] = 3
    two["markets"][0]["feed_in_tariff"] = [100, 301, 400]
    message = refusal(two)["/markets/0/feed_in_tariff"]
    assert "from 2027-01-04T01:00:00Z to 2027-01-04T03:00:00Z (301 against 300)" in message
    two["markets"][0] = {"id": "dso", "grid": "feeder"}
    assert "set the option dso to false" in refusal(two)["/markets/0/tariff"]
    assert "is missing" in refusal(two, dso=False)["/markets/0/loss_price"]


def test_a_tolerance_that_would_accept_any_gap_is_refused(two):
    assert "less than or equal to 0.1" in refusal(two, tolerance=5)["/options/tolerance"]


def test_all_that_cannot_be_used_is_reported_at_once(two):
    feeder = two["grids"]["feeder"]
    del two["participants"][0]["bus"]
    two["participants"][0]["min_mw"] = 1
    feeder["buses"][3]["in_service"] = False
    feeder["branches"][0]["r_pu"] = -0.1
    assert set(refusal(two)) == {
        "/participants/0/bus",
        "/participants/0/min_mw",
        "/participants/1/bus",
        "/grids/feeder/branches/0/r_pu",
    }
    assert set(refusal(gridless(1, {"tariff": 1}))) == {"/participants"}


def test_what_is_left_out_is_named():
    unit = {"id": "a", "capacity_mw": [0, 2], "min_mw": 1, "demand_mw": 1}
    case = gridless(2, {"tariff": 9, "wheeling_fee": 1, "loss_price": 5}, unit)
    warnings = " ".join(solve("trading", case).warnings)
    for words in ("taken as free", "falls to the capacity", "wheeling fee", "loss_price"):
        assert words in warnings


def test_overloads_count_the_operators_supply_and_other_load(two):
    feeder = two["grids"]["feeder"]
    feeder["branches"][1]["limit_mw"] = 0.05
    assert not solve("trading", two).warnings
    feeder["buses"][2]["load_mw"] = 0.09
    # mg2 generates until 160.9 + 4000 g = 300, and draws the rest of its 0.08 MW.
    excess_mw = 0.09 + 0.08 - (300 - 160.9) / 4000 - 0.05
    warning = solve("trading", two).warnings[-1]
    assert '"2-3" in market "dso" is overloaded at 2027-01-04T00:00:00Z' in warning
    assert f"by up to {excess_mw:.6g} MW" in warning


def test_a_negotiation_traces_its_way_to_the_optimum(two):
    result = solve("trading", two, method="subgradient", dso=False)
    first, last = result.trace[0], result.trace[-1]
    assert (first.iteration, last.iteration) == (1, result.iterations)
    assert last.imbalance_mw < 1e-3 * first.imbalance_mw
    assert last.gap <= 1e-4 < first.gap
    assert last.prices["mg1"] == pytest.approx(318.865, abs=0.05)


def test_the_result_names_its_price_rule(two):
    assert solve("trading", two).price_rule is None
    assert solve("trading", two, method="subgradient").price_rule == "admm"


@pytest.mark.parametrize(("dso", "cost"), [(False, 47.2885), (True, 46.8505)])
def test_the_papers_rule_solves_the_papers_system(two, dso, cost):
    result = solve("trading", two, method="subgradient", price_rule="paper", dso=dso)
    assert (result.status, result.price_rule) == ("solved", "paper")
    assert result.total_cost == pytest.approx(cost, abs=1e-3)
    exact = solve("trading", two, dso=dso)
    assert result.participant_cost == pytest.approx(exact.participant_cost, abs=5e-3)
    audit(two, result)


def test_the_papers_step_is_one_over_pk_plus_q_times_the_excess_demand(two):
    options = {"method": "subgradient", "price_rule": "paper", "dso": False}
    trace = solve("trading", two, max_iterations=3, **options).trace
    first, second, third = (1 / one.step for one in trace)
    assert third - second == pytest.approx(second - first)
    assert second > first
    # Both open at 380.9, midway between their costs alone. mg1 would then run at its full 0.15 MW.
    excess_mw = {"mg1": 0.1 - 0.15, "mg2": 0.08 - (380.9 - 160.9) / 4000}
    assert trace[0].prices == pytest.approx({k: 380.9 + mw / first for k, mw in excess_mw.items()})


def test_the_papers_rule_recovers_trades_from_orders_that_jump():
    storage = {"energy_mwh": 1, "power_mw": 1, "efficiency": 0.9}
    case = gridless(
        2,
        {"tariff": [100, 40]},
        {"id": "plant", "capacity_mw": 5, "cost": {"linear": 50}},
        {"id": "home", "demand_mw": [2, 3], "storage": storage},
    )
    result = solve("trading", case, method="subgradient", price_rule="paper", tolerance=1e-3)
    assert (result.status, result.total_cost) == ("solved", pytest.approx(220, rel=1e-3))
    assert result.prices["plant"] == pytest.approx([50, 40], abs=0.2)
    audit(case, result)


@pytest.mark.parametrize("rule", ["admm", "paper"])
def test_a_negotiation_cut_short_says_stopped_with_its_gap_and_balanced_trades(rule):
    case = large_case(12, 4, storage=True)
    result = solve("trading", case, method="subgradient", price_rule=rule, max_iterations=3)
    assert (result.status, result.iterations) == ("stopped", 3)
    assert result.gap > 1e-3
    assert result.gap == pytest.approx(result.total_cost / central_cost(case) - 1, abs=1e-7)
    audit(case, result)


@pytest.mark.parametrize("most", [0, 25])
def test_listing_fewer_trades_changes_nobodys_balance(most):
    case = large_case(15, 4)
    whole, short = solve("trading", case), solve("trading", case, max_trades=most)
    assert short.trade_count == len(whole.trades) > 100
    assert (
        sorted(t.mw for t in short.trades) == sorted(t.mw for t in whole.trades)[::-1][:most][::-1]
    )
    assert short.balances == pytest.approx(whole.balances, abs=1e-7)
    assert len(short.charges) <= 3 * 15 * 4


@both_methods
def test_a_run_can_be_cancelled_in_the_middle(method):
    whole = itertools.count()
    solve(
        "trading", large_case(25, 6), method=method, run=Run(is_cancelled=lambda: next(whole) < 0)
    )
    checks, middle = itertools.count(), next(whole) // 2
    assert middle >= 10
    run = Run(is_cancelled=lambda: next(checks) >= middle)
    result = solve("trading", large_case(25, 6), method=method, run=run)
    assert (result.status, result.total_cost) == ("stopped", None)


def test_feeder_day_holds_up_to_an_audit_and_draws_as_tables():
    case = read("feeder-day")
    result = solve("trading", case)
    audit(case, result)
    assert result.total_cost == pytest.approx(central_cost(case), rel=1e-8)
    assert min(result.savings.values()) >= 0
    rows = {table.title: len(table.rows) for table in Trading().tables(result)}
    assert rows == {"Microgrids": 12, "Periods": 96, "Largest trades": result.trade_count}
