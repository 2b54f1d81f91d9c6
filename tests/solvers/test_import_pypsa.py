import shutil

import pandas as pd
import pypsa
import pytest

from tieline_solvers import InvalidCase, load_case, solve
from tieline_solvers.formats import CaseWarning, import_case, import_path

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
    net.add("Transformer", "1", bus0="b", bus1="low", x=0.1, b=-0.02, s_nom=200, tap_ratio=1.05)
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
    with pytest.warns(CaseWarning, match="common profile") as caught:
        case = load_case(folder)
    assert len(caught) == 1
    assert (case.horizon.period_minutes, case.horizon.start.day) == (30, 4)
    result = solve("dispatch", case)
    assert result.total_cost == pytest.approx(net.objective, rel=1e-9)
    periods = result.markets["mesh"].periods
    assert periods[1].binding
    for period, (_, prices) in zip(periods, net.buses_t.marginal_price.iterrows(), strict=True):
        assert period.prices == pytest.approx(prices.to_dict())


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
def test_loads_with_one_shape_need_no_reservations(folder, text):
    (folder / "loads-p_set.csv").write_text(text)
    imported = import_path(folder)
    assert imported.case.markets[0].load_factor == pytest.approx((0.5, 1, 1.5))
    assert (imported.case.reservations, imported.warnings) == ((), [])


def test_a_single_series_with_tabs(folder):
    (folder / "loads-p_set.csv").write_text("\ttown\n0\t1\n1\t2\n2\t3\n")
    assert import_path(folder, snapshot=2).case.grids["mesh"].buses[3].load_mw == 3


def test_varying_wind_is_refused_but_one_snapshot_is_exact(folder):
    (folder / "generators-p_max_pu.csv").write_text(",wind\n0,0.1\n1,0.5\n2,1\n")
    with pytest.raises(InvalidCase, match=r"generators-p_max_pu.csv, column wind: .*snapshot"):
        import_path(folder)
    case = import_path(folder, snapshot=1).case
    grid = case.grids["mesh"]
    assert (grid.generators[4].max_mw, grid.buses[3].load_mw) == (40, 220)
    assert (case.horizon.periods, case.horizon.start.minute) == (1, 30)


def test_nothing_is_dropped_silently(folder):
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
