import copy
import importlib
import json
import logging
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

from tests.solvers.pandapower_networks import verdict
from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case
from tieline_solvers.formats.pandapower.columns import WITHOUT_EFFECT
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
    for expected in ('"measurement"', "open at one end", '"storage-0"', 'out of service: "4"'):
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


def test_ac_flows_and_voltages_match_runpp(meshed):
    meshed.sgen["q_mvar"], meshed.storage["q_mvar"], meshed.line["g_us_per_km"] = 3.0, 0.7, 9.0
    pp.create_xward(meshed, 2, 0.1, 0.2, 0.3, 0.4, 1, 5, 0.99)
    pp.create_impedance(meshed, 2, 3, 0.1, 0.5, 20, gf_pu=0.01, bf_pu=0.02)
    meshed.switch["closed"] = True
    assert verdict(meshed, "ac") == ("match", "")
    meshed.switch["closed"] = False
    assert verdict(meshed, "ac") == ("warned", "open at one end")


def test_closed_switches_on_a_base_of_one_mva_do_not_move_ac_flows():
    assert verdict(networks.example_multivoltage(), "ac")[0] in ("match", "warned")


def test_tap_and_step_tables_give_the_present_step(meshed):
    steps = {"id_characteristic": [0, 0, 1], "step": [2, 3, 3], "angle_deg": [0, 2.0, -1]}
    steps |= {"voltage_ratio": [1, 1.04, 0.97], "vk_percent": 14.0, "vkr_percent": 0.4}
    steps |= {f"vk_{side}_percent": 13.0 for side in ("hv", "mv", "lv")}
    steps |= {f"vkr_{side}_percent": 0.2 for side in ("hv", "mv", "lv")}
    meshed["trafo_characteristic_table"] = pd.DataFrame(steps)
    shunt = {"id_characteristic": [0], "step": [2], "q_mvar": [3.0], "p_mw": [0.5]}
    meshed["shunt_characteristic_table"] = pd.DataFrame(shunt)
    meshed.trafo["id_characteristic_table"] = [0, 1, 0]
    meshed.trafo3w["id_characteristic_table"], meshed.shunt["id_characteristic_table"] = 1, 0
    meshed.trafo["tap_dependency_table"] = meshed.trafo3w["tap_dependency_table"] = True
    meshed.shunt["step_dependency_table"] = meshed.switch["closed"] = True
    assert verdict(meshed, "ac") == ("match", "")
    meshed.trafo["tap_pos"] = 9
    with pytest.raises(InvalidCase, match=r"index 0, column tap_pos: .* no row for step 9"):
        imported(meshed)


@pytest.fixture
def market():
    net = pp.create_empty_network(sn_mva=100)
    west, east = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, west, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, east, 0, min_p_mw=0, max_p_mw=200, controllable=True)
    pp.create_impedance(net, west, east, 0, 0.1, 40)
    pp.create_load(net, east, 100)
    return net


def test_an_impedance_s_rating_and_a_load_s_costs_match_rundcopp(market):
    pp.create_poly_cost(market, 0, "ext_grid", 10)
    pp.create_poly_cost(market, 0, "gen", 50)
    load = pp.create_load(market, 1, 5, controllable=True, min_p_mw=0, max_p_mw=60)
    pp.create_poly_cost(market, load, "load", -80, cp0_eur=7, cp2_eur_per_mw2=-0.5)
    pp.rundcopp(market)
    assert market.res_load.p_mw[load] == pytest.approx(30, abs=1e-3)
    cost = 40 * 10 + 90 * 50 - 80 * 30 + 0.5 * 30**2 - 7
    assert solve("dispatch", imported(market).case).total_cost == pytest.approx(cost)
    assert market.res_cost == pytest.approx(cost)
    market.poly_cost["cp2_eur_per_mw2"] = 0.5
    with pytest.raises(InvalidCase, match="cp2_eur_per_mw2: the cost is not convex"):
        imported(market)


def test_a_default_cost_takes_the_place_of_none(market):
    def cost():
        case = import_case(pp.to_json(market).encode(), "net.json", default_cost=1).case
        return solve("dispatch", case).total_cost

    pp.rundcopp(market)
    assert cost() == pytest.approx(100) == market.res_cost
    pp.create_poly_cost(market, 0, "gen", 50)
    assert cost() == pytest.approx(40 + 60 * 50)


def their_columns(net, table):
    try:
        schema = importlib.import_module(f"pandapower.network_schema.{table}")
    except ImportError:
        return set(net[table])
    return {*net[table], *getattr(schema, f"{table}_schema").columns}


def test_every_column_of_pandapower_s_is_read_or_named_or_without_effect(meshed):
    pp.create_gen(meshed, 2, 1, controllable=True)
    pp.create_xward(meshed, 2, 0.1, 0.2, 0.3, 0.4, 1, 5, 0.99)
    pp.create_impedance(meshed, 2, 3, 0.1, 0.5, 20)
    pp.create_dcline(meshed, 0, 3, 1, 2, 0, 1, 1)
    pp.create_asymmetric_load(meshed, 2, 0.1, q_a_mvar=0.1)
    pp.create_asymmetric_sgen(meshed, 2, 0.1, q_a_mvar=0.1)
    pp.create_switch(meshed, 1, 2, "b", z_ohm=5)
    pp.create_poly_cost(meshed, 0, "gen", 5)
    pp.create_pwl_cost(meshed, 0, "ext_grid", [[0, 9, 1]])
    meshed.trafo3w["tap_at_star_point"] = False
    fields = json.loads(pp.to_json(meshed))["_object"]
    fields = {table: fields[table] for table in WITHOUT_EFFECT}

    def read(**changed):
        document = {"_class": "pandapowerNet", "_object": fields | changed}
        try:
            return import_case(json.dumps(document).encode(), "net.json")
        except InvalidCase:
            return None

    def changed(table, column):
        frame = json.loads(fields[table]["_object"])
        rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
        for row in rows:
            own = row.get(column)
            row[column] = not own if isinstance(own, bool) else 0.77
        frame |= {"columns": list(rows[0]), "data": [list(row.values()) for row in rows]}
        return fields[table] | {"_object": json.dumps(frame)}

    before = read()
    assert before is not None
    silent = [
        (table, column)
        for table, idle in WITHOUT_EFFECT.items()
        for column in sorted(their_columns(meshed, table) - idle | {"of_a_later_version"})
        if read(**{table: changed(table, column)}) == before
        and not any(f'"{table}"' in told and f'"{column}"' in told for told in before.warnings)
    ]
    assert silent == []
    for table, frame in pp.create_empty_network().items():
        is_input = isinstance(frame, pd.DataFrame) and not table.startswith(("res_", "_"))
        if is_input and table not in WITHOUT_EFFECT:
            other = read(**{table: fields["load"]})
            assert other is None or f'"{table}"' in " ".join(other.warnings)
    assert "user_pf_options" in " ".join(read(user_pf_options={"trafo_model": "pi"}).warnings)


def test_the_columns_without_effect_have_none_in_pandapower(meshed):
    pp.create_gen(meshed, 2, 1)
    pp.create_impedance(meshed, 2, 3, 0.1, 0.5, 20)
    meshed.switch["closed"] = True
    for table, idle in WITHOUT_EFFECT.items():
        for column in their_columns(meshed, table) & idle:
            if not column.startswith(("tap", "id_", "geo")):
                meshed[table][column] = 0.77
    assert verdict(meshed, "ac") == ("match", "")
