"""Both methods against brute force over all routes."""

import math

import pytest

from tieline_solvers import Run, load_case, solve
from tieline_solvers.routing import paths
from tieline_solvers.routing.bellman_ford import LabelExchange
from tieline_solvers.routing.book import Book
from tieline_solvers.routing.request import Request

from .random_cases import random_system
from .reference import BruteForce

CENT_TENTH = 1e-3


def replay(case, spans, result):
    """Each decision with the true cost of every route, on the state the earlier ones left."""
    brute = BruteForce(case)
    for trade, span, decision in zip(case["transactions"], spans, result.transactions, strict=True):
        routes = {tuple(step[0]["id"] for step in route): route for route in brute.routes(trade)}
        costs = {ids: brute.cost(trade, span, route, trade["mw"]) for ids, route in routes.items()}

        def fits(mw, trade=trade, span=span, routes=routes):
            return any(brute.cost(trade, span, route, mw) < math.inf for route in routes.values())

        yield decision, costs, fits
        if decision.status == "confirmed":
            assert decision.total_cost == pytest.approx(
                costs[tuple(decision.tie_lines)], abs=CENT_TENTH
            )
            paid = sum(c.amount for c in result.charges if c.transaction == decision.id)
            assert paid == pytest.approx(decision.total_cost, abs=1e-5)
            brute.booked = brute.after(trade, span, routes[tuple(decision.tie_lines)], trade["mw"])
    for market, cost in result.generation_cost.items():
        periods = range(case["horizon"]["periods"])
        true = sum(brute.generation(market, period, brute.booked) for period in periods)
        assert cost == (
            None if true == math.inf else pytest.approx(true * brute.hours, abs=CENT_TENTH)
        )


def assert_optimal(case, spans, result):
    for decision, costs, fits in replay(case, spans, result):
        best = min(costs.values())
        if best < math.inf:
            assert decision.total_cost == pytest.approx(best, abs=CENT_TENTH)
            continue
        assert (decision.status, decision.refusal) == ("refused", "capacity")
        assert decision.limits
        assert not fits(decision.available_mw + 0.01)
        assert decision.available_mw < 0.01 or fits(decision.available_mw - 0.01)


@pytest.mark.parametrize("seed", range(30))
def test_exact_equals_brute_force_on_meshes(seed):
    case, spans = random_system(seed)
    assert_optimal(case, spans, solve("routing", case))


@pytest.mark.parametrize("seed", range(30, 42))
def test_the_integer_program_for_hard_searches_equals_brute_force(seed, monkeypatch):
    monkeypatch.setattr(paths, "MOST_SEARCH_STEPS", 0)
    case, spans = random_system(seed, markets=6, trades=3)
    assert_optimal(case, spans, solve("routing", case))


@pytest.mark.parametrize("seed", range(50, 70))
def test_bellman_ford_is_never_below_brute_force_and_reports_it_as_its_bound(seed):
    case, spans = random_system(seed)
    for decision, costs, _ in replay(case, spans, solve("routing", case, method="bellman-ford")):
        best = min(costs.values())
        assert len(decision.trace) < len(case["markets"])
        assert decision.lower_bound == (
            None if best == math.inf else pytest.approx(best, abs=CENT_TENTH)
        )
        assert decision.status == "refused" or decision.total_cost >= best - CENT_TENTH


@pytest.mark.parametrize("seed", range(70, 90))
def test_bellman_ford_equals_brute_force_on_trees(seed):
    case, spans = random_system(seed, tree=True, markets=6)
    assert_optimal(case, spans, solve("routing", case, method="bellman-ford"))


def test_the_random_systems_hold_what_the_tests_above_are_about():
    made = [d for seed in range(30) for d in solve("routing", random_system(seed)[0]).transactions]
    booked = [decision for decision in made if decision.status == "confirmed"]
    assert sum(decision.breakdown.congestion < -1 for decision in booked) >= 10
    assert sum(len(decision.route) == 1 for decision in booked) >= 5
    assert sum(len(decision.route) >= 4 for decision in booked) >= 5
    assert sum(bool(decision.available_mw) for decision in made) >= 5


@pytest.mark.parametrize("seed", range(90, 110))
def test_labels_recover_from_each_dropped_tie_line(seed):
    case, spans = random_system(seed, tree=True, trades=1)
    loaded = load_case(case)
    request = Request(Book(loaded, Run()), loaded.transactions[0])
    exchange = LabelExchange(request)
    while True:
        rounds, route = len(exchange.trace), exchange.settle()
        assert len(exchange.trace) - rounds <= 2 * len(case["markets"])
        brute, trade = BruteForce(case), case["transactions"][0]
        costs = [brute.cost(trade, spans[0], way, trade["mw"]) for way in brute.routes(trade)]
        found = math.inf if route is None else sum(map(request.cost, route))
        assert found == pytest.approx(min(costs, default=math.inf), abs=CENT_TENTH)
        if route is None or len(route) == 1:
            break
        dropped = request.arcs[route[-1].entry].tie.id
        exchange.drop(dropped)
        case["tie_lines"] = [tie for tie in case["tie_lines"] if tie["id"] != dropped]
