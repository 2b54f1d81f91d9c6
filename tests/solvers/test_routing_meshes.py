"""Meshes in which many crossings cost less than zero, so that the search is hard."""

import random

import highspy
import pytest

from tieline_solvers import solve

from .test_dispatch import pglib


def ends_of_ties(rng, names):
    chain = [names[i : i + 2] for i in range(len(names) - 1)]
    return chain + [rng.sample(names, 2) for _ in names]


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
