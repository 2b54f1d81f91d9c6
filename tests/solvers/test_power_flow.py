"""The solver `power-flow`, and generators with a fixed reactive output."""

from pathlib import Path

import numpy as np
import pytest
from pypower import api as pypower

from tests.solvers.import_samples import mat_file
from tieline_solvers import load_case, solve
from tieline_solvers.formats import import_case
from tieline_solvers.network.ac import AcNetwork
from tieline_solvers.network.ac_sensitivity import AcSensitivity
from tieline_solvers.network.dc import dc_network

QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)


def thirty_buses():
    """With no costs, and a generator at a PQ bus."""
    fields = pypower.case30()
    fields["bus"][12, 1], fields["gen"][5, 2] = 1, -7
    return {key: fields[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}


def imported(**options):
    return import_case(mat_file({"mpc": thirty_buses()}), "grid.mat", **options).case


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("model", ["dc", "ac"])
def test_flows_match_pypower_whole_and_split(model):
    theirs = (pypower.runpf if model == "ac" else pypower.rundcpf)(thirty_buses(), QUIET)[0]
    [flow] = solve("power-flow", imported(), power_flow=model).markets["grid"].periods
    assert list(flow.flows_mw.values()) == pytest.approx(theirs["branch"][:, 13], abs=1e-6)
    assert list(flow.generation_mw.values()) == pytest.approx(theirs["gen"][:, 1], abs=1e-6)
    if model == "ac":
        assert list(flow.voltages_pu.values()) == pytest.approx(theirs["bus"][:, 7], abs=1e-7)
    split = solve("power-flow", imported(ac_ties=True), power_flow=model)
    parts = [market.periods[0] for market in split.markets.values()]
    found = {tie: mw for tie, [mw] in split.tie_flows_mw.items()}
    assert (len(parts), len(found)) == (3, 7)
    for part in parts:
        found |= part.flows_mw
    assert found == pytest.approx(flow.flows_mw, abs=1e-6)
    assert sum(part.losses_mw for part in parts) == pytest.approx(flow.losses_mw)


def test_sensitivities_let_the_voltage_of_a_fixed_unit_move():
    grid = imported().grids["grid"]
    leaky = tuple(one.model_copy(update={"g_pu": 0.01}) for one in grid.branches)
    dc = dc_network(grid.model_copy(update={"branches": leaky}))
    network, outputs_mw = AcNetwork(dc), [unit.output_mw for unit in dc.generators]
    injection_mw = np.bincount(dc.generator_bus, outputs_mw, 30) - dc.load_mw
    step_mw = np.eye(30)[12] * 1e-2
    less, flow, more = (network.flow(injection_mw + k * step_mw, dc.load_mvar) for k in (-1, 0, 1))
    slopes = AcSensitivity(network, flow)
    assert 12 not in network.held_buses
    expected = (more.from_mw - less.from_mw) / 2e-2
    assert slopes.factors(slopes.from_mw)[:, 12] == pytest.approx(expected, abs=1e-6)


def hour(number):
    return f"1970-01-01T0{number}:00:00Z"


def feeder(**more):
    grid = {
        "buses": [{"id": "a", "reference": True}, {"id": "b", "load_mw": 50}],
        "branches": [{"id": "l", "from_bus": "a", "to_bus": "b", "x_pu": 0.1, "limit_mw": 40}],
        "generators": [
            {"id": "grid", "bus": "a", "max_mw": 45},
            {"id": "wind", "bus": "b", "max_mw": 30, "output_mw": 20, "fixed_mvar": 0},
        ],
        "dc_links": [
            {
                "id": "k",
                "from_bus": "a",
                "to_bus": "b",
                "max_mw": 9,
                "flow_mw": 5,
                "loss_factor": 0.2,
            }
        ],
    }
    markets = [{"id": "M", "grid": "g"}]
    return load_case({"name": "feeder", "grids": {"g": grid}, "markets": markets} | more)


def test_series_and_outages_move_the_outputs():
    wind, slack = ({"kind": "generator", "market": "M", "element": e} for e in ("wind", "grid"))
    case = feeder(
        horizon={"periods": 5},
        series=[wind | {"field": "max_mw", "values": [30, 8, 30, 30, 30]}],
        outages=[
            wind | {"start": hour(2), "end": hour(3)},
            wind | {"start": hour(4)},
            slack | {"start": hour(3)},
        ],
    )
    result = solve("power-flow", case)
    *flows, dark = result.markets["M"].periods
    assert [flow.flows_mw["l"] for flow in flows] == pytest.approx([26, 38, 46, -5])
    assert [flow.slack_mw for flow in flows] == pytest.approx([31, 43, 51, 31])
    assert [flow.overloads_mw for flow in flows] == [{}, {}, {"l": 6}, {}]
    assert (result.status, dark.status, result.charges) == ("infeasible", "no_slack", [])
    for told in ("51 MW out of balance", 'overloaded: "l"', 'outside their limits: "grid"'):
        assert told in " ".join(result.warnings)


def test_a_load_that_no_voltage_carries_is_reported():
    case = feeder(markets=[{"id": "M", "grid": "g", "load_factor": 100}])
    [flow] = solve("power-flow", case, power_flow="ac").markets["M"].periods
    assert (flow.status, flow.flows_mw) == ("not_converged", {})


def test_an_overloaded_tie_line_is_named_by_its_own_id():
    case = load_case(Path(__file__).parents[2] / "cases/loop-flow").model_dump(mode="json")
    case["grids"]["node"]["generators"][0]["output_mw"] = 0
    case["tie_lines"][0]["capacity_mw"] = 1
    case["transactions"] = []
    warnings = solve("power-flow", load_case(case)).warnings
    [overloaded] = [text for text in warnings if "overloaded" in text]
    assert overloaded.endswith('overloaded: "A-B", "A-C".')
