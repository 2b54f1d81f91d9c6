import copy
import json
import logging
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case
from tieline_solvers.network.dc import dc_network

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
logging.getLogger("pandapower").setLevel(logging.ERROR)


def imported(net):
    return import_case(pp.to_json(net).encode(), "net.json")


def assert_same_flows(net):
    network = dc_network(imported(net).case.grids["net"])
    injection = -network.load_mw - network.shunt_mw
    np.add.at(injection, network.generator_bus, [g.output_mw for g in network.generators])
    ours = dict(zip([b.id for b in network.branches], network.flows(injection), strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.rundcpp(net, numba=False)
    theirs = {}
    for table, column, suffix, sign in [
        ("line", "p_from_mw", "", 1),
        ("trafo", "p_hv_mw", "", 1),
        ("impedance", "p_from_mw", "", 1),
        ("trafo3w", "p_hv_mw", "-hv", 1),
        ("trafo3w", "p_mv_mw", "-mv", -1),
        ("trafo3w", "p_lv_mw", "-lv", -1),
    ]:
        flows = net[f"res_{table}"][column].fillna(0)
        theirs |= {f"{table}-{index}{suffix}": sign * mw for index, mw in flows.items()}
    assert any(theirs.values())
    assert {name: ours.get(name, 0) for name in theirs} == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "case14",
        "case89pegase",
        "case300",
        "example_multivoltage",
        "create_cigre_network_mv",
    ],
)
def test_flows_match_rundcpp(name):
    assert_same_flows(getattr(networks, name)())


@pytest.fixture(scope="module")
def meshed_once():
    """Every transformer lies in a loop, so its reactance, ratio and shift all move the flows."""
    net = pp.create_empty_network(sn_mva=10)
    high, middle, far, low, dead = (pp.create_bus(net, kv) for kv in (110, 20, 20, 10, 20))
    pp.create_ext_grid(net, high)
    pp.create_line(net, middle, far, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2)
    cut = pp.create_line(net, far, dead, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, dead, cut, "l", closed=False)
    taps = {"tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    for lv_bus, lv_kv, side in ((middle, 21, "hv"), (far, 20, "lv"), (low, 10, "hv")):
        pp.create_transformer_from_parameters(
            net, high, lv_bus, 40, 115, lv_kv, 0.3, 12, 30, 0.5, tap_side=side, **taps
        )
    pp.create_transformer3w_from_parameters(
        net, high, middle, low, 110, 20, 10.5, 60, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 35, 0.9,
        shift_lv_degree=2, tap_side="mv", tap_step_degree=0, **taps,
    )  # fmt: skip
    pp.create_loads(net, [far, low, dead], [25, 12, 1])
    pp.create_sgen(net, far, 4, scaling=0.5)
    pp.create_storage(net, low, 2, 10)
    pp.create_motor(net, middle, 1.5, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, middle, 1, 0.2, 0.5, 0.1)
    pp.create_shunt(net, low, 1, p_mw=0.2, vn_kv=11, step=2, max_step=2)
    return net


@pytest.fixture
def meshed(meshed_once):
    return copy.deepcopy(meshed_once)


@pytest.mark.parametrize(
    ("trafo", "trafo3w"),
    [
        ({"tap_step_degree": 30.0}, {"tap_at_star_point": True}),
        (
            {"tap_changer_type": "Ideal", "parallel": 2},
            {"tap_side": "hv", "tap_at_star_point": True, "tap_step_degree": 20.0},
        ),
        ({"tap_changer_type": "Ideal", "tap_step_percent": 0.0, "tap_step_degree": 1.0}, {}),
    ],
)
def test_tap_changers_in_loops(meshed, trafo, trafo3w):
    for table, changes in ((meshed.trafo, trafo), (meshed.trafo3w, trafo3w)):
        for column, value in changes.items():
            table[column] = value
    assert_same_flows(meshed)


def test_cost_matches_rundcopp():
    net = networks.case30()
    net.line.loc[0, "max_loading_percent"] = 15
    cost = solve("dispatch", imported(net).case).total_cost
    pp.rundcopp(net)
    assert net.res_line.loading_percent[0] == pytest.approx(15, abs=1e-3)
    assert cost == pytest.approx(net.res_cost, rel=1e-6)


def test_flexible_load_piecewise_cost_and_dc_line():
    net = pp.create_empty_network()
    west, east = pp.create_buses(net, 2, 110)
    grid = pp.create_ext_grid(net, west, min_p_mw=0, max_p_mw=100)
    pp.create_ext_grid(net, east, min_p_mw=0, max_p_mw=0)
    pp.create_dcline(net, west, east, 1, 20, 0, 1, 1, max_p_mw=100)
    load = pp.create_load(net, east, 5, controllable=True, min_p_mw=0, max_p_mw=60)
    pp.create_pwl_cost(net, grid, "ext_grid", [[0, 50, 10], [50, 100, 40]])
    pp.create_poly_cost(net, load, "load", cp1_eur_per_mw=-30)
    # The load values a MW at 30, so it takes the 40 MW that arrive of the cheap 50.
    assert solve("dispatch", imported(net).case).total_cost == pytest.approx(50 * 10 - 40 * 30)


def test_nothing_is_dropped_silently(meshed):
    pp.create_measurement(meshed, "v", "bus", 1.0, 0.01, 0)
    text = "\n".join(imported(meshed).warnings)
    for expected in ('"measurement"', "Iron losses", '"storage-0"', 'out of service: "4"'):
        assert expected in text
    pp.create_tcsc(meshed, 1, 2, 1, -10, 5, 140)
    with pytest.raises(InvalidCase, match="table tcsc, index 0: carries power"):
        imported(meshed)


def test_a_file_is_data_and_names_no_path_or_module(meshed, tmp_path):
    document = json.loads(pp.to_json(meshed))
    table = document["_object"]["bus"]
    table["_module"] = "no_such_module"
    assert import_case(json.dumps(document).encode(), "net.json").case.grids["net"].buses
    (tmp_path / "bus.json").write_text(table["_object"])
    table["_object"] = str(tmp_path / "bus.json")
    with pytest.raises(InvalidCase, match="table bus: must hold its data in place"):
        import_case(json.dumps(document).encode(), "net.json")


def test_a_tap_that_pandapower_omits_is_named(meshed):
    meshed.trafo3w["tap_at_star_point"] = True
    complete = imported(meshed)
    meshed.trafo3w["tap_step_degree"] = np.nan
    without_angle = imported(meshed)
    assert without_angle.case == complete.case
    [warning] = set(without_angle.warnings) - set(complete.warnings)
    assert warning.startswith("Taps at the star point act here")
