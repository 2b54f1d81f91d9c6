"""Assignment on small cases whose answers can be worked out on paper."""

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, Run, solve
from tieline_solvers.assignment import Assignment, plugin

every_way = pytest.mark.parametrize(
    "options",
    [{"method": "exact"}, {"method": "auction"}, {"method": "market"}, {"exclusive": False}],
    ids=["exact", "auction", "market", "shared"],
)


def producer(name, x, mw=10, **more):
    return {"id": name, "market": "m", "location": [x, 0], "capacity_mw": mw} | more


def consumer(name, x, mw=10, **more):
    return {"id": name, "market": "m", "location": [x, 0], "demand_mw": mw} | more


def region(*parties, **parts):
    markets = [{"id": "m"}, {"id": "other"}]
    return {"name": "region", "markets": markets, "participants": list(parties)} | parts


def pairs(result):
    return {match.consumer: match.producer for match in result.assignments}


@every_way
def test_a_consumer_pays_its_producer_for_energy_and_the_market_for_delivery(options):
    case = region(
        producer("p", 0, cost={"linear": -7}),
        consumer("c", 0, 8, location=[3, 4]),
        horizon={"period_minutes": 15},
    )
    result = solve("assignment", case, distance_price=0.5, **options)
    assert [(c.payer, c.payee, c.kind, c.mwh, c.amount) for c in result.charges] == [
        ("participant:c", "participant:p", "energy", 2, -14),
        ("participant:c", "market:m", "delivery", 2, 5),
    ]
    assert (result.status, result.total_cost, result.gap) == ("solved", -9, 0)


@pytest.mark.parametrize("method", ["exact", "auction"])
def test_a_price_is_just_enough_to_turn_the_rival_away(method):
    case = region(producer("a", 0), producer("b", 9), consumer("near", 1), consumer("far", 3))
    result = solve("assignment", case, method=method)
    prices = {match.producer: match.price for match in result.assignments}
    assert (pairs(result), prices) == ({"near": "a", "far": "b"}, {"a": 30, "b": 0})


@every_way
def test_those_left_over_are_listed_with_the_reason(options):
    case = region(
        producer("p", 0),
        consumer("served", 1),
        consumer("rival", 2),
        consumer("giant", 0, 25),
        consumer("alone", 0, market="other"),
    )
    result = solve("assignment", case, **options)
    assert (result.status, pairs(result)) == ("infeasible", {"served": "p"})
    assert {one.consumer: one.reason for one in result.unassigned} == {
        "rival": "producers_taken",
        "giant": "too_large",
        "alone": "no_producer",
    }
    assert {one.id: one.excess_mw for one in result.limits} == {
        "rival": 10,
        "giant": 15,
        "alone": 10,
    }
    assert result.warnings == ['45 MWh of demand has no producer: "rival", "giant", "alone".']


@every_way
def test_serving_more_comes_before_cost(options):
    case = region(
        producer("big", 0), producer("small", 1e6, 1), consumer("a", 0, 1), consumer("b", 5)
    )
    assert pairs(solve("assignment", case, **options)) == {"a": "small", "b": "big"}


@every_way
def test_tied_costs_end_with_everyone_served(options):
    case = region(
        *(producer(f"p{n}", 0) for n in range(12)), *(consumer(f"c{n}", 2) for n in range(12))
    )
    result = solve("assignment", case, **options)
    assert (len(set(pairs(result).values())), result.total_cost) == (12, 240)


@every_way
def test_zero_demand_takes_no_producer(options):
    case = region(producer("p", 0), consumer("c", 1, [0, 5]), horizon={"periods": 2})
    assert [m.period for m in solve("assignment", case, **options).assignments] == [1]
    idle = solve("assignment", region(producer("p", 0), consumer("c", 1, 0)), **options)
    assert (idle.status, idle.total_cost) == ("solved", 0)
    assert "nothing to trade" in idle.warnings[0]


def test_a_shared_producer_is_filled_to_the_last_digit_and_no_further():
    parties = [producer("near", 0, 0.3), producer("far", 9), consumer("a", 0, 0.1)]
    fits = solve("assignment", region(*parties, consumer("b", 0, 0.2)), exclusive=False)
    assert pairs(fits) == {"a": "near", "b": "near"}
    over = solve("assignment", region(*parties, consumer("b", 0, 0.2000001)), exclusive=False)
    assert pairs(over) == {"a": "far", "b": "near"}


def test_a_search_with_no_time_keeps_its_start_and_a_true_bound():
    result = solve("assignment", example("fifteen-consumers"), exclusive=False, search_limit_s=1e-9)
    assert (result.status, len(result.assignments)) == ("solved", 90)
    assert result.lower_bound < 6366.953 < result.total_cost
    assert "before it proved this the cheapest" in result.warnings[0]


def test_a_search_with_no_time_does_not_call_a_case_infeasible():
    sizes = enumerate([5, 4, 4, 3, 2, 2])
    case = region(producer("a", 0), producer("b", 1), *(consumer(f"c{n}", 0, s) for n, s in sizes))
    assert solve("assignment", case, exclusive=False, search_limit_s=1e-9).status == "stopped"
    assert solve("assignment", case, exclusive=False).status == "solved"


def test_a_market_cut_off_after_one_round_reports_its_gap():
    result = solve("assignment", example("fifteen-consumers"), method="market", max_rounds=1)
    assert (len(result.assignments), len(result.trace)) == (90, 6)
    assert result.lower_bound == pytest.approx(7508.722, abs=1e-3)
    assert result.gap > 0.01


def test_the_markets_prices_move_by_the_step_for_each_extra_bidder():
    case = region(producer("a", 0), producer("b", 9), consumer("near", 1), consumer("far", 3))
    result = solve("assignment", case, method="market", price_step=20)
    assert [(one.bids, one.outbid) for one in result.trace] == [(2, 1), (2, 0)]
    assert {match.producer: match.price for match in result.assignments} == {"a": 40, "b": 0}


def test_the_auction_needs_fewer_bids_from_the_last_periods_prices():
    case = example("fifteen-consumers")
    for party in case["participants"][15:]:
        party["demand_mw"] = [party["demand_mw"][0] * (1 + p / 1000) for p in range(6)]
    trace = solve("assignment", case, method="auction").trace
    cold, warm = (sum(one.bids for one in trace if one.period == p) for p in (0, 1))
    assert warm < cold


def test_identical_periods_are_bid_for_once_and_a_long_trace_is_cut(monkeypatch):
    case = region(producer("p", 0), consumer("c", 1, [5, 6, 5]), horizon={"periods": 3})
    result = solve("assignment", case, method="market")
    assert [one.period for one in result.trace] == [0, 1]
    assert [(c.period, c.amount) for c in result.charges] == [(0, 5), (1, 6), (2, 5)]
    monkeypatch.setattr(plugin, "MOST_TRACED_ROUNDS", 1)
    result = solve("assignment", case, method="market")
    assert (len(result.trace), len(result.warnings)) == (1, 1)


def test_a_missing_location_is_refused_unless_distance_is_free():
    case = region(producer("p", 0, cost={"linear": 2}), consumer("c", 1, location=None))
    with pytest.raises(InvalidCase, match=r"participants\[id=c\]\.location: is required"):
        solve("assignment", case)
    assert solve("assignment", case, distance_price=0).total_cost == 20


@pytest.mark.parametrize(
    ("more", "options", "place"),
    [
        ({"cost": {"quadratic": 1}}, {}, "participants[id=p].cost.quadratic"),
        ({"min_mw": 1}, {}, "participants[id=p].min_mw"),
        ({}, {"method": "auction", "exclusive": False}, "options.exclusive"),
        ({}, {"price_step": 1}, "options.price_step"),
        ({}, {"max_rounds": 9}, "options.max_rounds"),
        ({}, {"distance_price": -1}, "options.distance_price"),
    ],
)
def test_what_cannot_be_used_is_refused(more, options, place):
    with pytest.raises(InvalidCase) as refused:
        solve("assignment", region(producer("p", 0, **more), consumer("c", 1)), **options)
    assert [problem.place for problem in refused.value.problems] == [place]


def test_a_wheeling_fee_is_said_to_be_left_out():
    case = region(producer("p", 0), consumer("c", 1), markets=[{"id": "m", "wheeling_fee": 3}])
    assert "no wheeling fee" in solve("assignment", case).warnings[0]


@every_way
def test_a_run_cancelled_under_way_charges_nothing(options):
    polls = iter([False] * 3)
    run = Run(is_cancelled=lambda: next(polls, True))
    result = solve("assignment", example("fifteen-consumers"), run=run, **options)
    assert (result.status, result.charges) == ("stopped", [])


def test_tables_list_the_served_and_the_rest():
    result = solve("assignment", region(producer("p", 0), consumer("a", 1), consumer("b", 2)))
    assert {table.title: table.rows for table in Assignment().tables(result)} == {
        "Assignments": [["a", "p", 0, 10, 10, 0]],
        "Unassigned": [["b", 0, 10, "producers_taken"]],
    }


def test_the_auction_copes_with_a_tiny_period_after_a_huge_one_and_a_prohibitive_price():
    producers = [producer(f"p{x}", x, 1e6) for x in (0, 50, 51, 90)]
    producers.append(producer("last-resort", 0, 1e6, cost={"linear": 1e9}))
    consumers = [consumer(f"c{x}", x, [1e6, mw]) for x, mw in enumerate((1e-3, 2e-3, 3e-3, 4e-3))]
    for parties in (producers + consumers, producers[:4] + consumers):
        result = solve("assignment", region(*parties, horizon={"periods": 2}), method="auction")
        assert pairs(result) == {"c0": "p90", "c1": "p51", "c2": "p50", "c3": "p0"}
        assert sum(one.bids for one in result.trace) < 5000
