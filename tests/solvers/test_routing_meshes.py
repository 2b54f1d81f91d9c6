"""Meshes in which many crossings cost less than zero, so that the search is hard."""

import math
import random

import highspy
import numpy as np
import pytest

from tieline_solvers import Run, load_case, solve
from tieline_solvers.routing.borders import END, START, Borders
from tieline_solvers.routing.integer_program import integer_path

from .test_dispatch import pglib


def ends_of_ties(rng, names):
    chain = [names[i : i + 2] for i in range(len(names) - 1)]
    return chain + [rng.sample(names, 2) for _ in names]


@pytest.mark.parametrize("seed", range(15))
def test_the_integer_program_equals_brute_force_among_paying_loops(seed):
    rng, names = random.Random(seed), [f"M{i}" for i in range(9)]
    ties = [
        {"id": f"T{i}", "from_market": a, "to_market": b}
        for i, (a, b) in enumerate(ends_of_ties(rng, names))
    ]
    case = load_case({"name": "mesh", "markets": [{"id": m} for m in names], "tie_lines": ties})
    legs = Borders(case).legs("M0", "M8")
    costs = np.array([rng.uniform(-10, 6) for _ in legs.entry])

    def cheapest(arc, seen):
        onward = (
            costs[leg] + cheapest(legs.exit[leg], seen | {legs.market[leg]})
            for leg in np.flatnonzero(legs.entry == arc)
            if legs.market[leg] not in seen
        )
        return 0 if arc == END else min(onward, default=math.inf)

    path = integer_path(legs, costs, Run())
    assert len(set(legs.market[path])) == len(path)
    assert costs[path].sum() == pytest.approx(cheapest(START, set()))


def test_thirty_congested_markets_need_few_integer_searches(monkeypatch):
    rng, names = random.Random(1), [f"M{i}" for i in range(30)]
    (grid,) = pglib("case118_ieee__api").grids.values()

    def bus():
        return rng.choice(grid.buses).id

    case = {
        "name": "mesh",
        "grids": {"g": grid},
        "markets": [{"id": m, "grid": "g", "load_factor": rng.uniform(0.9, 1)} for m in names],
        "tie_lines": [
            {"id": f"T{i}", "from_market": a, "to_market": b, "from_bus": bus(), "to_bus": bus()}
            for i, (a, b) in enumerate(ends_of_ties(rng, names))
        ],
        "participants": [{"id": m, "market": m, "bus": bus()} for m in ("M0", "M29")],
        "transactions": [{"seller": "M0", "buyer": "M29", "mw": 10}],
    }
    run, is_integer = highspy.Highs.run, []

    def counted(highs):
        is_integer.append(bool(highs.getLp().integrality_))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", counted)
    result = solve("routing", case)
    assert 1 <= sum(is_integer) <= 4
    unbooked = solve("routing", case | {"transactions": []}).generation_cost
    rise = sum(result.generation_cost.values()) - sum(unbooked.values())
    assert result.total_cost == pytest.approx(rise, abs=1e-3)
    assert result.total_cost < solve("routing", case, method="bellman-ford").total_cost
