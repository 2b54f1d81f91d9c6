"""The bridge to pandapower, against PYPOWER."""

import subprocess
import sys

import numpy as np
import pytest

from tieline_solvers import load_case, solve
from tieline_solvers.network.ac import AcNetwork
from tieline_solvers.network.ac_sensitivity import AcSensitivity
from tieline_solvers.network.dc import dc_network

from .ac_reference import ac_grid, power_flow
from .random_cases import one_market
from .test_dispatch import first_period, pglib


def taps(grid):
    grid["branches"][1]["tap"], grid["branches"][4]["tap"] = 0.93, 1.06


def shifters_on_either_side(grid):
    for bus, kv in zip(grid["buses"], [400, 110] * 4, strict=True):
        bus["base_kv"] = kv
    grid["branches"][1].update(shift_deg=6, tap=1.02)
    grid["branches"][4].update(shift_deg=-4, tap=0.97)


def charging(grid):
    for branch in grid["branches"]:
        branch["b_pu"] = 0.08
    grid["branches"][2].update(tap=0.9, b_pu=0.3)
    grid["branches"][5]["b_pu"] = -0.05


def shunts(grid):
    grid["buses"][2].update(shunt_mw=6, shunt_mvar=25)
    grid["buses"][5].update(shunt_mw=2, shunt_mvar=-15)


def some_base_voltages(grid):
    grid["buses"][0]["base_kv"], grid["buses"][3]["base_kv"] = 345, 13.8


def out_of_service(grid):
    grid["buses"].insert(0, {"id": "off", "load_mw": 50, "shunt_mvar": 9, "in_service": False})
    grid["branches"] += [
        {"id": "to off", "from_bus": "off", "to_bus": "2", "x_pu": 0.1, "b_pu": 0.2},
        {"id": "open", "from_bus": "1", "to_bus": "4", "x_pu": 0.1, "tap": 0.9, "b_pu": 0.2}
        | {"in_service": False},
    ]
    unit = {"max_mw": 90, "voltage_pu": 1.08, "cost": {"linear": 1}}
    grid["generators"] += [unit | {"id": "cut off", "bus": "off"}]
    grid["generators"] += [unit | {"id": f"idle{b}", "bus": b, "in_service": False} for b in "123"]


def odd_impedances(grid):
    grid["branches"][3].update(x_pu=-0.02, r_pu=-0.001)
    grid["branches"][6].update(x_pu=0, r_pu=0.04)


def another_base(grid):
    grid["base_mva"] = 250


def two_generators_at_a_bus(grid):
    grid["generators"].append(grid["generators"][1] | {"id": "twin", "voltage_pu": 1.04})


def zero_impedance(grid):
    grid["buses"].append({"id": "bar", "load_mw": 12, "load_mvar": 4})
    grid["branches"].append(grid["branches"][0] | {"id": "on", "from_bus": "bar"})
    grid["branches"].append({"id": "coupler", "from_bus": "4", "to_bus": "bar", "x_pu": 0})


FEATURES = [taps, shifters_on_either_side, charging, shunts, some_base_voltages, out_of_service]
FEATURES += [odd_impedances, another_base, two_generators_at_a_bus]


def everything(grid):
    for feature in FEATURES:
        feature(grid)


def assert_matches_pypower(grid, slack=None, load_factor=1.0):
    for branch in grid["branches"]:
        branch.update(limit_mw=None, angle_min_deg=None, angle_max_deg=None)
    case = one_market(grid, markets=[{"id": "M", "grid": "g", "load_factor": load_factor}])
    ours = first_period(solve("congestion", case, power_flow="ac"))
    assert ours.status == "solved"
    theirs = power_flow(grid, ours.final_mw, ac=True, slacks=slack, load_factor=load_factor)
    for found, expected, tolerance in [
        (ours.flows_mw, theirs.from_mw, 1e-4),
        (ours.ac.arriving_mw, {name: -mw for name, mw in theirs.to_mw.items()}, 1e-4),
        (ours.final_mw, theirs.outputs_mw, 1e-4),
        (ours.ac.voltages_pu, theirs.voltages_pu, 1e-6),
    ]:
        assert found == pytest.approx({name: expected[name] for name in found}, abs=tolerance)
    assert {name for name, mw in theirs.from_mw.items() if abs(mw) > 1e-6} <= set(ours.flows_mw)
    losses_mw = sum(theirs.from_mw.values()) + sum(theirs.to_mw.values())
    assert ours.ac.losses_mw == pytest.approx(losses_mw, abs=1e-4)
    turns = [deg - theirs.angles_deg[bus] for bus, deg in ours.ac.angles_deg.items()]
    assert max(turns) - min(turns) < 1e-4


@pytest.mark.parametrize("feature", [*FEATURES, zero_impedance, everything])
def test_flows_match_pypower(feature):
    grid = ac_grid(1)
    feature(grid)
    assert_matches_pypower(grid, load_factor=0.9)


def test_a_real_grid_matches_pypower():
    (grid,) = pglib("case89_pegase").model_dump(mode="json")["grids"].values()
    (reference,) = [bus["id"] for bus in grid["buses"] if bus["reference"]]
    assert_matches_pypower(grid, [g["id"] for g in grid["generators"] if g["bus"] == reference])


def test_sensitivities_match_finite_differences():
    grid = ac_grid(2)
    everything(grid)
    network = AcNetwork(dc_network(load_case(one_market(grid)).grids["g"]))
    injection_mw = -network.dc.load_mw
    injection_mw[network.held_buses] += network.dc.load_mw.sum() / len(network.held_buses)
    change_mw = np.random.default_rng(0).uniform(-0.01, 0.01, len(injection_mw))
    low, here, high = (
        network.flow(injection_mw + k * change_mw, network.dc.load_mvar) for k in (-0.5, 0, 0.5)
    )
    slopes = AcSensitivity(network, here)
    for rows, expected in [
        (slopes.from_mw, high.from_mw - low.from_mw),
        (slopes.to_mw, high.to_mw - low.to_mw),
        (slopes.across, network.angles_across(high) - network.angles_across(low)),
    ]:
        assert slopes.factors(rows) @ change_mw == pytest.approx(expected, rel=1e-4)
        assert rows @ slopes.response(change_mw) == pytest.approx(expected, rel=1e-4)
    missing_mw = high.missing_mw - low.missing_mw
    assert slopes.missing_factors() @ change_mw == pytest.approx(missing_mw, rel=1e-4)


def test_pandapower_comes_late_and_says_nothing():
    script = """
import sys
from tieline_solvers import solve
grid = {
    "buses": [{"id": "a"}, {"id": "b", "load_mw": 900}],
    "branches": [{"id": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 0.5}],
    "generators": [{"id": "G", "bus": "a", "max_mw": 2000, "cost": {"linear": 1}}],
}
market = {"id": "M", "grid": "g", "load_factor": [0.01, 1]}
case = {"name": "c", "horizon": {"periods": 2}, "grids": {"g": grid}, "markets": [market]}
print(solve("congestion", case).status, "pandapower" in sys.modules)
print(*[p.status for p in solve("congestion", case, power_flow="ac").markets["M"].periods])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("solved False\nsolved not_converged\n", "")
