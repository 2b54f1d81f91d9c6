"""MATPOWER files as people leave them. The costs are PYPOWER's, or follow by arithmetic."""

import re

import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case

RING = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 110 1 1.1 0.9
           3 1 100 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 3 0 0 99 -99 1 100 1 200 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1; 2 3 0.01 0.1 0 0 0 0 0 0 1; 1 3 0.01 0.1 0 40 0 0 0 0 1];
mpc.gencost = [2 0 0 3 0 10 0; 2 0 0 3 0 50 0];
"""
LINK = "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 0 0];"
POINTS = "mpc.gencost = [1 0 0 4 0 0 33 {} 67 696 100 1039; 1 0 0 2 0 0 200 10000 0 0 0 0];"
IDLE = "mpc.gen = [mpc.gen; 2 0 0 9 -9 1 100 0 50 0]; mpc.gencost = [mpc.gencost; 2 0 0 3 -1 2 0];"


@pytest.mark.parametrize(
    ("text", "cost", "told"),
    [
        ("clear all; close all; clc;" + RING, 2600, None),
        (RING + "mpc.branch(3, :) = [];", 1000, None),
        (RING + LINK + "mpc = toggle_dcline(mpc, 'on');", 1800, "voltage set points"),
        (RING + LINK + "mpc = toggle_dcline(mpc, 'off');", 2600, "voltage set points"),
        (RING + POINTS.format(343), 2000 + 60 * 343 / 33, 'highest of their lines: "G1"'),
        (RING + IDLE, 2600, 'out of service: "G3"'),
        (RING + "mpc.branch = [mpc.branch; 2 2 0 0.1 0 0 0 0 0 0 1];", 2600, '"2-2"'),
        (RING + "mpc.bus(3, 2) = 3;", 2600, 'free angle here: "3"'),
        (RING + "mpc.gen(1, 10) = 1e-9; mpc.gen(1, 9) = 0;", 5000, None),
        (RING + "mpc.gen(:, 9) = [0; 50];", None, 'maximum of 0 MW.*"G1"'),
        (RING + "mpc.gencost(2, 2) = 900;", 2600, "Start-up .* in line 7"),
        (RING + "mpc.gen = [mpc.gen ones(2, 1)];", 2600, "Capability curves"),
    ],
    ids=range(12),
)
def test_cost_and_warning(text, cost, told):
    imported = import_case(text.encode(), "grid.m")
    assert solve("dispatch", imported.case).total_cost == pytest.approx(cost)
    assert [bool(re.search(told, w)) for w in imported.warnings] == [True] * bool(told)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (POINTS.format(500), "not convex"),
        ("clear mpc", "is missing"),
        ("mpc.bus(:, 13) = [];", "unsupported statement"),
        ("mpc.bus(4, 1) = 4;", "unsupported statement"),
        ("if mpc.baseMVA > 1, end", "unsupported statement"),
    ],
)
def test_what_is_still_refused(statement, message):
    with pytest.raises(InvalidCase, match=message):
        import_case((RING + statement).encode(), "grid.m")
