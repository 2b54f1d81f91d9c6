"""PyPSA's kinds of file, standard types, voltages, and the columns that the reader leaves out."""

import csv
import io
import random

import netCDF4
import pandas as pd
import pypsa
import pytest

from tests.solvers.import_samples import zipped
from tests.solvers.test_import_damage import damaged
from tests.solvers.test_import_pypsa import add_commitment, add_storage, random_day
from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case, import_path
from tieline_solvers.formats.pypsa.columns import WITHOUT_EFFECT

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    net, folder = random_day(4), tmp_path_factory.mktemp("day")
    add_storage(net)
    add_commitment(net)
    net.add("Generator", "007", bus="a", p_nom=1.234, active=False)
    net.optimize(log_to_console=False, mip_rel_gap=0)
    net.export_to_csv_folder(folder / "day")
    net.export_to_netcdf(folder / "day.nc")
    return net, folder


def test_netcdf_is_the_folder(day):
    net, folder = day
    imported = import_path(folder / "day.nc")
    assert imported == import_path(folder / "day")
    assert solve("dispatch", imported.case).total_cost == pytest.approx(net.objective)


@pytest.mark.filterwarnings("ignore:Title is more than 31")
def test_a_workbook_is_the_folder(day):
    net, folder = day
    net.export_to_excel(folder / "day.xlsx")
    imported, whole = import_path(folder / "day.xlsx"), import_path(folder / "day")
    assert (imported.warnings, imported.case.horizon) == (whole.warnings, whole.case.horizon)
    assert solve("dispatch", imported.case).total_cost == pytest.approx(net.objective)


def test_a_power_flow_of_one_solved_snapshot_gives_its_flows(day):
    net, folder = day
    case = import_path(folder / "day", snapshot=3).case
    [flow] = solve("power-flow", case).markets["day"].periods
    theirs = dict(net.lines_t.p0.iloc[3]) | dict(net.transformers_t.p0.iloc[3])
    assert flow.flows_mw == pytest.approx(theirs, abs=1e-6)
    assert flow.slack_mw == pytest.approx(0, abs=1e-6)


def test_damaged_and_foreign_netcdf(day, tmp_path):
    content = (day[1] / "day.nc").read_bytes()
    with netCDF4.Dataset(tmp_path / "weather.nc", "w") as weather:
        weather.createDimension("time", 1)
    for broken, message in (
        (content[: len(content) // 2], "not a readable netCDF"),
        (damaged(content[:400], random.Random(1)) + content[400:], "not a readable netCDF"),
        ((tmp_path / "weather.nc").read_bytes(), "no network from PyPSA"),
    ):
        with pytest.raises(InvalidCase, match=message):
            import_case(broken, "day.nc")


def test_every_standard_type_gives_pypsa_s_values(tmp_path):
    net = pypsa.Network()
    net.add("Bus", ["a", "b"], v_nom=110)
    net.add("LineType", "own", r_per_length=0.1, x_per_length=0.3)
    ends = {"bus0": "a", "bus1": "b", "num_parallel": 2}
    for kind, types, more in (
        ("Line", net.line_types, {"length": 7}),
        ("Transformer", net.transformer_types, {"tap_position": 2, "model": "pi"}),
    ):
        net.add(kind, types.index, type=list(types.index), **ends, **more)
    net.calculate_dependent_values()
    # What the last solve left is stale after this.
    net.lines["length"] = 9.0
    net.export_to_csv_folder(tmp_path)
    net.calculate_dependent_values()
    imported = import_path(tmp_path)
    [grid] = imported.case.grids.values()
    theirs = pd.concat([net.lines, net.transformers]).fillna({"tap_ratio": 1})
    for branch, row in zip(grid.branches, theirs.itertuples(), strict=True):
        ours = (branch.r_pu / 100, branch.x_pu / 100, branch.g_pu * 100, branch.b_pu * 100)
        assert (*ours, branch.tap) == pytest.approx(
            (row.r_pu, row.x_pu, row.g_pu, row.b_pu, row.tap_ratio), abs=1e-9
        ), branch.id
    assert any("the type replaces the differing" in told for told in imported.warnings)


def test_ac_flows_and_voltages_match_pf(tmp_path):
    net = pypsa.Network()
    net.add("Bus", list("abcd"), v_nom=110, v_mag_pu_set=[1.03, 1.01, 0.9, 1])
    for ends in ("ab", "bc"):
        net.add("Line", ends, bus0=ends[0], bus1=ends[1], r=2, x=9, b=1e-4, g=1e-5, s_nom=99)
    shape = {"x": 0.1, "r": 0.01, "b": -0.02, "s_nom": 90, "tap_ratio": 1.04, "model": "pi"}
    net.add("Transformer", ["t", "u"], bus0=["a", "c"], bus1="d", tap_side=[0, 1], **shape)
    net.add("Generator", "first", bus="a", p_nom=50)
    net.add("Generator", "held", bus="b", p_nom=500, p_set=20, control="PV")
    net.add("Generator", "solar", bus="c", p_nom=50, p_set=5, q_set=-2)
    net.add("Load", "town", bus="d", p_set=60, q_set=15)
    net.export_to_csv_folder(tmp_path / "net")
    net.pf(x_tol=1e-9)
    [flow] = solve("power-flow", tmp_path / "net", power_flow="ac").markets["net"].periods
    assert flow.voltages_pu == pytest.approx(dict(net.buses_t.v_mag_pu.iloc[0]))
    theirs = dict(net.lines_t.p0.iloc[0]) | dict(net.transformers_t.p0.iloc[0])
    assert flow.flows_mw == pytest.approx(theirs)


SMALL = {
    "network": "name,pypsa_version\nn,1.4.0",
    "buses": "name,v_nom\na,110\nb,110",
    "lines": "name,bus0,bus1,x,s_nom\nl,a,b,10,500",
    "generators": "name,bus,p_nom,marginal_cost\ndear,b,200,50\ncheap,a,200,10",
    "loads": "name,bus,p_set\ntown,b,100",
}
CURVE = "name,cheap,cheap\nattribute,p_pu,marginal_cost\nbreakpoint,,\n0,0,10\n1,0.25,10\n2,{}"
STACKED = "breakpoint,attribute,cheap\n0,p_pu,0\n0,marginal_cost,0\n1,p_pu,0.1\n1,marginal_cost,7"
UNITS = "name,bus,p_nom,marginal_cost,{}\ndear,b,200,50,{}\ncheap,a,200,10,{}"


def small(**changed):
    files = {f"{stem}.csv": text for stem, text in (SMALL | changed).items()}
    return import_case(zipped(files), "net.zip")


@pytest.mark.parametrize(
    ("stem", "text", "cost", "told"),
    [
        ("generators-marginal_cost-pw", CURVE.format("1,70"), 3000, None),
        ("generators-marginal_cost-pw", CURVE.format("0.4,20"), 500 + 600 + 1000, None),
        ("generators-marginal_cost-pw", STACKED, 140 + 4000, None),
        ("generators", UNITS.format("maintainable", False, True), 1000, "maintainable"),
        (
            "generators",
            UNITS.format("p_nom_extendable,p_nom_opt", "True,-1e-12", "False,0"),
            1000,
            "built",
        ),
        ("buses", "name,v_nom,carrier\na,110,electricity\nb,110,electricity", 1000, "resistance"),
        ("lines", "name,bus0,bus1,type,length,s_nom\nl,a,b,NAYY 4x50 SE,1,500", 1000, None),
        (
            "transformers",
            "name,bus0,bus1,x,s_nom,phase_shift_max\nt,a,b,1,99,20",
            1000,
            "shift_max",
        ),
    ],
    ids=range(8),
)
def test_cost_and_warning(stem, text, cost, told):
    imported = small(**{stem: text})
    assert solve("dispatch", imported.case).total_cost == pytest.approx(cost)
    assert [told in warning for warning in imported.warnings] == [True] * bool(told)


def test_a_falling_marginal_cost_is_refused():
    with pytest.raises(InvalidCase, match="not convex"):
        small(**{"generators-marginal_cost-pw": CURVE.format("1,2")})


def test_every_input_of_pypsa_s_is_read_or_named_or_without_effect():
    more = {
        "transformers": "name,bus0,bus1,x,s_nom,tap_ratio\nt,a,b,0.1,99,1.1",
        "links": "name,bus0,bus1,p_nom\nk,a,b,5",
        "shunt_impedances": "name,bus,b\ns,a,0.1",
    }
    before, silent, net = small(**more), [], pypsa.Network()

    def is_silent(stem, text):
        try:
            return small(**more | {stem: text}) == before
        except InvalidCase:
            return False

    for stem, idle in WITHOUT_EFFECT.items():
        known = net.components[stem].defaults
        inputs = known[known.status.str.startswith("Input")]
        rows = list(csv.DictReader(io.StringIO((SMALL | more)[stem])))
        for column in {*inputs.index, "of_a_later_version"} - idle:
            default = inputs.default.get(column)
            value = {"control": "PV", "tap_side": 1}.get(column, 0.77)
            value = not default if isinstance(default, bool) else value
            if is_silent(stem, pd.DataFrame(rows).assign(**{column: value}).to_csv(index=False)):
                silent.append((stem, column))
        for column in {*inputs.index[inputs.varying], "of_a_later_version"} - idle:
            if is_silent(f"{stem}-{column}", f",{rows[-1]['name']}\n0,0.77"):
                silent.append((stem, column, "series"))
    unwarned = {"carriers", "shapes", "sub_networks", "line_types", "transformer_types"}
    for stem in {net.components[name].list_name for name in net.all_components} - unwarned:
        if stem not in WITHOUT_EFFECT and is_silent(stem, "name,bus\nx,a"):
            silent.append(stem)
    assert silent == []


def test_netcdf_is_read_under_the_time_limit(day, monkeypatch):
    monkeypatch.setenv("TIELINE_IMPORT_TIME_LIMIT_S", "0.01")
    with pytest.raises(InvalidCase, match="longer to read than the limit"):
        import_path(day[1] / "day.nc")


def test_a_t_model_with_a_shunt_is_named(tmp_path):
    (tmp_path / "network.csv").write_text("name,pypsa_version\nn,1.2.4\n")
    (tmp_path / "buses.csv").write_text("name\na\nb\n")
    (tmp_path / "transformers.csv").write_text(
        "name,bus0,bus1,s_nom,x,b,model\n"
        "tee,a,b,10,0.1,-0.01,t\npie,a,b,10,0.1,-0.01,pi\nbare,a,b,10,0.1,0,t\n"
    )
    (told,) = (one for one in import_path(tmp_path).warnings if "T model" in one)
    assert told.endswith(': "tee".')
