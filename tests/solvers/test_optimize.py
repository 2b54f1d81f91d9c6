"""The door to HiGHS and PIQP."""

import time

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from tests.examples import example
from tieline_solvers import Run, Stopped, solve
from tieline_solvers.optimize import IntegerProgram, Program


def run_highs_on_two_threads():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.addVars(1, np.zeros(1), np.ones(1))
    highs.run()
    return highs.getModelStatus()


def test_highs_on_other_threads_neither_breaks_a_solve_nor_is_broken_by_one():
    alone = solve("scheduling", example("five-areas"))
    assert run_highs_on_two_threads() == highspy.HighsModelStatus.kOptimal
    assert solve("scheduling", example("five-areas")) == alone
    assert run_highs_on_two_threads() == highspy.HighsModelStatus.kOptimal


def test_costs_and_bounds_change_in_one_model(monkeypatch):
    made, real = [], highspy.Highs.addVars
    monkeypatch.setattr(highspy.Highs, "addVars", lambda *given: made.append(real(*given)))
    rng = np.random.default_rng(1)
    rows, program = rng.uniform(0, 1, (4, 9)), Program(np.zeros(9), None, Run())
    program.add_rows(rows)
    for _ in range(10):
        costs, upper, needed = rng.uniform(1, 5, 9), rng.uniform(2, 3, 9), rng.uniform(1, 2, 4)
        program.set_costs(costs)
        found = program.solve(0 * upper, upper, needed, needed * np.inf)
        best = linprog(costs, -rows, -needed, bounds=[(0, mw) for mw in upper])
        assert costs @ found.x == pytest.approx(best.fun)
    assert len(made) == 1


def test_costs_change_between_linear_and_quadratic():
    program, ten = Program(np.ones(2), None, Run()), np.array([10.0])
    program.add_rows(np.ones((1, 2)))
    for linear, quadratic, expected in [
        ([1, 2], [0, 0], [10, 0]),
        ([0, 0], [1, 4], [8, 2]),
        ([0, 10], [1, 4], [9, 1]),
        ([0, 0], [4, 1], [2, 8]),
        ([2, 1], [0, 0], [0, 10]),
    ]:
        program.set_costs(np.array(linear, float), np.array(quadratic, float))
        found = program.solve(np.zeros(2), np.full(2, 20.0), ten, ten)
        assert found.x == pytest.approx(expected, abs=1e-6)


def market_split(run):
    """Forty binaries that must meet five equations as nearly as they can: hours of search."""
    rows = np.random.default_rng(0).integers(0, 100, (5, 40)).astype(float)
    costs, half = np.r_[np.zeros(40), np.ones(10)], rows.sum(axis=1) // 2
    program = IntegerProgram(costs, 0 * costs, 1 + 1e4 * costs, run)
    program.add_rows(np.hstack([rows, np.eye(5), -np.eye(5)]), half, half)
    program.make_integer(np.arange(40))
    return program, costs


def test_an_integer_search_ends_when_the_run_is_cancelled():
    soon = time.monotonic() + 0.1
    with pytest.raises(Stopped, match="cancelled"):
        market_split(Run(is_cancelled=lambda: time.monotonic() > soon))[0].solve()


def test_an_integer_search_gives_its_best_point_and_bound_at_its_own_limit():
    program, costs = market_split(Run())
    x, bound = program.solve(limit_s=0.5)
    assert x[:40] == pytest.approx(x[:40].round(), abs=1e-6)
    assert bound < costs @ x
