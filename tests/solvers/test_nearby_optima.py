"""The shortcuts that price a trade, against whole solves and brute force."""

import numpy as np
import pytest

from tieline_solvers import Run, solve
from tieline_solvers.network import flow_program
from tieline_solvers.network.copper_plate import merit_order
from tieline_solvers.optimize import Bounds, Program, optimum_near

from .random_cases import random_system
from .test_routing_random import assert_optimal


def offers(rng, count):
    """Half are linear, and many of those cost the same. Some have no room, or no limit."""
    linear = rng.choice([10.0, 20.0, 30.0], count)
    quadratic = rng.uniform(0.01, 0.3, count) * (rng.random(count) < 0.5)
    lower = rng.uniform(-5, 10, count)
    return linear, quadratic, lower, lower + rng.choice([0.0, 15.0, 40.0, 40.0, np.inf], count)


def whole_solve(linear, quadratic, rows, bounds):
    program = Program(linear, quadratic, Run())
    program.add_rows(rows)
    return program.solve(*bounds)


@pytest.mark.parametrize("seed", range(40))
def test_the_merit_order_costs_what_the_optimiser_finds(seed):
    rng = np.random.default_rng(seed)
    linear, quadratic, lower, upper = offers(rng, 1 + seed % 8)
    for more_mw in (-1, 0, 15, rng.uniform(0, 100)):
        needed_mw = np.array([lower.sum() + more_mw])
        bounds = Bounds(lower, upper, needed_mw, needed_mw)
        best = whole_solve(linear, quadratic, np.ones((1, len(lower))), bounds)
        x = merit_order(linear, quadratic, lower, upper, needed_mw[0])
        assert (x is None) == (best is None)
        if best:
            assert x.sum() == pytest.approx(needed_mw[0], abs=1e-9)
            assert x == pytest.approx(x.clip(lower, upper), abs=1e-9)
            cost = (linear + quadratic * best.x) @ best.x
            assert (linear + quadratic * x) @ x == pytest.approx(cost, abs=1e-5)


def test_an_optimum_found_from_a_nearby_one_costs_what_a_whole_solve_finds():
    reached = infeasible = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        linear, quadratic, lower, upper = offers(rng, 20)
        rows = np.vstack([np.ones(20), rng.uniform(-1, 1, (4, 20))])
        middle, width = rows @ np.minimum(upper, lower + 12), np.array([0, 5, 5, 30, np.inf])
        first = Bounds(lower, upper, (middle - width)[:3], (middle + width)[:3])
        start = whole_solve(linear, quadratic, rows[:3], first)
        middle += rng.normal(0, 300 if seed % 5 == 0 else 8, 5)
        bounds = Bounds(
            np.minimum(lower + rng.choice([0, 3], 20), upper), upper, middle - width, middle + width
        )
        best = whole_solve(linear, quadratic, rows, bounds)
        infeasible += best is None
        if found := optimum_near(start, linear, quadratic, rows, bounds):
            reached += 1
            costs = [(linear + quadratic * one.x) @ one.x for one in (found, best)]
            assert costs[0] == pytest.approx(costs[1], abs=1e-6)
            assert (abs(rows @ found.x - middle) <= width + 1e-8).all()
            assert found.row_prices == pytest.approx(best.row_prices, abs=1e-4)
    assert reached >= 100
    assert infeasible >= 5


def test_crossed_bounds_have_no_nearby_optimum():
    linear, quadratic, rows, one = np.zeros(2), np.ones(2), np.ones((1, 2)), np.ones(1)
    start = whole_solve(linear, quadratic, rows, Bounds(np.zeros(2), np.ones(2), one, one))
    crossed = Bounds(np.array([0.5, 0.0]), np.array([0.4, 1.0]), one, one)
    assert optimum_near(start, linear, quadratic, rows, crossed) is None


def test_routing_from_nearby_optima_equals_brute_force(monkeypatch):
    found = []

    def noted(*given):
        found.append(optimum_near(*given))
        return found[-1]

    monkeypatch.setattr(flow_program, "_MANY_COLUMNS", 0)
    monkeypatch.setattr(flow_program, "optimum_near", noted)
    for seed in range(8):
        case, spans = random_system(seed)
        assert_optimal(case, spans, solve("routing", case))
    assert sum(one is not None for one in found) >= 20
