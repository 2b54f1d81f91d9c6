import shutil

import numpy as np
import pandas as pd
import pypsa
import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case, import_path, import_table

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A congested mesh over three half-hours, solved by PyPSA, and the folder that it writes."""
    net = pypsa.Network()
    net.set_snapshots(pd.date_range("2027-01-04", periods=3, freq="30min"))
    net.snapshot_weightings.loc[:, :] = 0.5
    net.add("Bus", ["007", "b", "c"], v_nom=380)
    net.add("Bus", ["low", "island"], v_nom=110)
    net.add("Line", "1", bus0="007", bus1="b", x=20, r=2, s_nom=100, s_max_pu=0.7)
    net.add("Line", "2", bus0="b", bus1="c", x=30, s_nom=300)
    kind = "Al/St 240/40 4-bundle 380.0"
    net.add("Line", "3", bus0="007", bus1="c", type=kind, length=120, s_nom=300)
    net.add("Generator", "off", bus="b", p_nom=900, active=False)
    magnetising = {"b": -0.02, "model": "pi"}
    net.add(
        "Transformer", "1", bus0="b", bus1="low", x=0.1, s_nom=200, tap_ratio=1.05, **magnetising
    )
    net.add("Transformer", "t", bus0="c", bus1="low", x=0.12, s_nom=150)
    net.add("Link", "cable", bus0="c", bus1="island", p_nom=25, efficiency=0.95)
    net.add("Generator", "coal", bus="007", p_nom=500, marginal_cost=20, p_min_pu=0.1)
    net.add("Generator", "gas", bus="low", p_nom=300, marginal_cost=60)
    net.add("Generator", "must", bus="b", p_nom=50, marginal_cost=99, p_set=7)
    net.add("Generator", "wind", bus="c", p_nom=80, p_max_pu=[0.25] * 3)
    net.add("Generator", "diesel", bus="island", p_nom=9e4, sign=1e-3, marginal_cost=0.2)
    net.add("Load", "town", bus="low", p_set=[100, 220, 160])
    net.add("Load", "mill", bus="b", p_set=[60, 40, 90])
    net.add("Load", "port", bus="island", p_set=30)
    net.optimize(log_to_console=False)
    folder = tmp_path_factory.mktemp("pypsa") / "mesh"
    net.export_to_csv_folder(folder)
    return net, folder


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported[1], tmp_path / "mesh")


def test_cost_and_prices_match_pypsa(exported):
    net, folder = exported
    imported = import_path(folder)
    case = imported.case
    assert (case.reservations, imported.warnings) == ((), [])
    assert (case.horizon.period_minutes, case.horizon.start.day) == (30, 4)
    result = solve("dispatch", case)
    assert result.total_cost == pytest.approx(net.objective, rel=1e-9)
    periods = result.markets["mesh"].periods
    assert periods[1].binding
    for period, (_, prices) in zip(periods, net.buses_t.marginal_price.iterrows(), strict=True):
        assert period.prices == pytest.approx(prices.to_dict())


@pytest.mark.parametrize(("cells", "snapshot"), [(("", "", ""), None), ((100, "", 160), 1)])
def test_a_series_with_no_number_is_named(folder, cells, snapshot):
    rows = "".join(f"{at},{cell},60\n" for at, cell in enumerate(cells))
    (folder / "loads-p_set.csv").write_text(f",town,mill\n{rows}")
    assert import_path(folder, snapshot=snapshot).warnings == [
        "There is no number in loads-p_set.csv, column town, so its p_set is taken as 0."
    ]


def test_a_zip_of_the_folder_is_the_same(folder, tmp_path):
    shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "mesh")
    assert import_case((tmp_path / "packed.zip").read_bytes(), "mesh.zip") == import_path(folder)


@pytest.mark.parametrize(
    "text",
    [
        ",town,mill,port\n0,50,5,2\n1,100,10,4\n2,150,15,6\n",
        "\ttown\tmill\tport\n0\t50\t5\t2\n1\t100\t10\t4\n2\t150\t15\t6\n",
        "Demand;;;\nTOWN;Mill;port;\n50;5;2;0\n100;10;4,0;1\n150;15;6;2\n",
    ],
)
def test_loads_as_people_save_them(folder, text):
    (folder / "loads-p_set.csv").write_text(text)
    imported = import_path(folder)
    loads = {one.element: one.values for one in imported.case.series}
    assert loads == {"low": (50, 100, 150), "b": (5, 10, 15), "island": (2, 4, 6)}
    assert (imported.case.reservations, imported.warnings) == ((), [])


def test_a_single_series_with_tabs(folder):
    (folder / "loads-p_set.csv").write_text("\ttown\n0\t1\n1\t2\n2\t3\n")
    assert import_path(folder, snapshot=2).case.grids["mesh"].buses[3].load_mw == 3


def test_varying_wind_is_a_series_and_one_snapshot_needs_none(folder):
    (folder / "generators-p_max_pu.csv").write_text(",wind\n0,0.1\n1,0.5\n2,1\n")
    assert import_path(folder).case.values("generator", "wind", "max_mw", "mesh").tolist() == [
        8,
        40,
        80,
    ]
    case = import_path(folder, snapshot=1).case
    grid = case.grids["mesh"]
    assert (grid.generators[4].max_mw, grid.buses[3].load_mw) == (40, 220)
    assert (case.horizon.periods, case.horizon.start.minute) == (1, 30)


def test_nothing_is_dropped_silently(folder):
    (folder / "network.csv").write_text("name,pypsa_version\nmesh,1.0.0\n")
    (folder / "storage_units.csv").write_text("name,bus,p_nom\nlake,b,10\n")
    (folder / "links.csv").write_text(
        "name,bus0,bus1,p_nom,p_min_pu,efficiency,marginal_cost\ncable,c,island,25,-1,0.9,3\n"
    )
    imported = import_path(folder)
    links = imported.case.grids["mesh"].dc_links
    assert [(k.from_bus, k.min_mw, k.max_mw) for k in links] == [("c", 0, 25), ("island", 0, 25)]
    for expected in ("storage_units.csv", "marginal_cost of these links", "one link per direction"):
        assert expected in "\n".join(imported.warnings)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("links.csv", "name,bus0,bus1,bus2\nchp,b,c,low\n", "row 2: a link with more than two"),
        ("lines.csv", "name,bus0,bus1,type\nl,b,c,Al\n", "calculate_dependent_values"),
        ("lines.csv", "name,bus0,bus1,x\nl,b,d,1\n", r'column C \(bus1\): unknown bus "d"'),
        ("loads-p_set.csv", "", "loads-p_set.csv: is empty"),
        ("loads-p_set.csv", ",town\n0,1\n1,2\n", "has 2 rows for 3 snapshots"),
        ("loads-p_set.csv", ",town\n0,1\n1,\n2,1\n", "column town: needs a number in every"),
        ("links-efficiency.csv", ",cable\n0,1\n1,0.9\n2,1\n", "column cable: .*snapshot option"),
        ("generators-p_min_pu.csv", ",wind\n0,0\n1,1\n2,0\n", "row 6: .*00:30:00Z is 80, above"),
    ],
)
def test_what_cannot_be_modelled_is_refused(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.raises(InvalidCase, match=message):
        import_path(folder)


@pytest.mark.parametrize(("is_solved", "max_mw"), [(True, 0), (False, 25)])
def test_a_capacity_optimised_to_zero_stays_zero(folder, is_solved, max_mw):
    (folder / "links.csv").write_text("name,bus0,bus1,p_nom,p_nom_extendable\ncable,c,b,25,True\n")
    for series in folder.glob("links-*"):
        series.unlink()
    if not is_solved:
        (folder / "network.csv").write_text("name,_objective,pypsa_version\nmesh,,1.0.0\n")
    [link] = import_path(folder).case.grids["mesh"].dc_links
    assert link.max_mw == max_mw


def random_day(seed):
    """Six snapshots in which all that can change does."""
    rng, net = np.random.default_rng(seed), pypsa.Network()
    net.set_snapshots(pd.date_range("2027-01-04", periods=6, freq="2h"))
    net.snapshot_weightings.loc[:, :] = 2

    def hourly(low, high):
        return pd.Series(rng.uniform(low, high, 6), net.snapshots)

    net.add("Bus", list("abcd"), v_nom=220)
    for ends in ("ab", "bc"):
        net.add("Line", ends, bus0=ends[0], bus1=ends[1], x=20, s_nom=60, s_max_pu=hourly(0.3, 1))
    net.add("Transformer", "t", bus0="a", bus1="c", x=0.1, s_nom=90, s_max_pu=hourly(0.3, 1))
    both_ways = {"p_min_pu": hourly(-1, 0), "p_max_pu": hourly(0, 1)}
    net.add("Link", "cable", bus0="c", bus1="d", p_nom=30, **both_ways)
    net.add("Link", "lossy", bus0="a", bus1="d", p_nom=20, efficiency=0.9, p_max_pu=hourly(0, 1))
    net.add("Link", "set", bus0="a", bus1="b", p_nom=20, p_set=hourly(0, 9))
    net.add("Generator", "wind", bus="a", p_nom=250, p_max_pu=hourly(0, 1))
    some = hourly(0, 9).where(np.arange(6) % 2 == 0)
    net.add("Generator", "chp", bus="d", p_nom=15, marginal_cost=40, p_set=some)
    net.add("Generator", "hydro", bus="b", p_nom=9, marginal_cost=500, p_min_pu=hourly(0, 1))
    for bus in "bcd":
        net.add("Generator", f"gas {bus}", bus=bus, p_nom=200, marginal_cost=hourly(50, 150))
        net.add("Load", [f"{bus}1", f"{bus}2"], bus=bus, p_set=10)
        net.loads_t.p_set[f"{bus}1"] = hourly(20, 90)
    return net


def add_storage(net):
    costs = {"marginal_cost": 2, "marginal_cost_storage": 0.1}
    lake = {"p_nom": 20, "max_hours": 2, "efficiency_store": 0.9, "inflow": 30, "spill_cost": 1}
    net.add("StorageUnit", "wind", bus="b", **lake, **costs)
    net.add("StorageUnit", "pumped", bus="d", p_nom=20, max_hours=4, **costs)
    net.add("Store", "tank", bus="c", e_nom=50, e_cyclic=True, **costs)


def add_commitment(net):
    unit = {"committable": True, "p_nom": 40, "p_min_pu": 0.6, "stand_by_cost": 30}
    unit |= {"start_up_cost": 70, "shut_down_cost": 20}
    prices = pd.Series([20, 400, 400, 20, 20, 400], net.snapshots)
    net.add("Generator", "coal", bus="c", marginal_cost=prices, up_time_before=0, **unit)
    net.add("Generator", "never", bus="b", marginal_cost=900, **unit)
    net.add("Generator", "always", bus="d", marginal_cost=1, up_time_before=0, **unit)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("seed", "add", "told"),
    [(1, None, None), (2, add_storage, "solved dispatch"), (3, add_commitment, "on and off as in")],
)
def test_a_day_of_series_costs_what_pypsa_finds(tmp_path, seed, add, told):
    net = random_day(seed)
    if add:
        add(net)
    else:
        net.export_to_csv_folder(tmp_path / "day")
    assert net.optimize(log_to_console=False, mip_rel_gap=0)[0] == "ok"
    if add:
        net.export_to_csv_folder(tmp_path / "day")
    imported = import_path(tmp_path / "day")
    assert [told in warning for warning in imported.warnings] == [True] * bool(add)
    assert solve("dispatch", imported.case).total_cost == pytest.approx(net.objective, rel=1e-9)
    hours = (import_path(tmp_path / "day", snapshot=at).case for at in range(6))
    assert sum(solve("dispatch", hour).total_cost for hour in hours) == pytest.approx(net.objective)


def two_buses(tmp_path, **more):
    files = {
        "snapshots": ",snapshot\n0,2027-01-04 00:00:00\n1,2027-01-04 01:00:00",
        "buses": "name\na\nb",
        "generators": "name,bus,p_nom,marginal_cost\ncheap,a,200,10\ndear,b,200,100",
        "loads": "name,bus\nnorth,a\nsouth,b",
    }
    for name, text in (files | more).items():
        (tmp_path / f"{name}.csv").write_text(text)
    return import_path(tmp_path).case


def test_each_load_pays_for_what_it_draws_when_it_does(tmp_path):
    drawn = ",north,south\n2027-01-04 00:00,50,0\n2027-01-04T01:00,0,100"
    case = two_buses(tmp_path, **{"loads-p_set": drawn})
    market = case.markets[0].id
    owners = f"id,market,bus,owns_load\nnorth,{market},a,yes\nsouth,{market},b,yes"
    balances = solve("dispatch", import_table(owners.encode(), "p.csv", case).case).balances
    owed = {name.rpartition(":")[2]: -float(amount) for name, amount in balances.items()}
    assert (owed["north"], owed["south"]) == pytest.approx((500, 10_000))


def test_a_lossy_link_that_turns_round_keeps_each_hour_s_range(tmp_path):
    series = {"links-p_min_pu": ",k\n0,-1\n1,0.2", "links-p_max_pu": ",k\n0,-0.5\n1,0.7"}
    case = two_buses(tmp_path, links="name,bus0,bus1,p_nom,efficiency\nk,a,b,10,0.9", **series)
    assert {(one.element, one.field): one.values for one in case.series} == {
        ("k", "min_mw"): (0, 2),
        ("k", "max_mw"): (0, 7),
        ("k#reverse", "min_mw"): (5, 0),
        ("k#reverse", "max_mw"): (10, 0),
    }
