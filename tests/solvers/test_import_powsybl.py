"""PSS/E, CGMES, UCTE-DEF and XIIDM. Each whole import starts a process, so there are few of them,
and the checks that come before pypowsybl are called directly."""

import json
import math
import random
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.solvers import powsybl_samples
from tests.solvers.import_samples import unzipped, zipped
from tests.solvers.powsybl_samples import RAW, RAWX, UCTE
from tests.solvers.test_import_damage import damaged
from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case, import_path
from tieline_solvers.formats.areas import split_by_areas
from tieline_solvers.formats.powsybl import process
from tieline_solvers.formats.powsybl.worker import READERS


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("powsybl")
    subprocess.run([sys.executable, powsybl_samples.__file__, folder], check=True, timeout=300)
    return folder


@pytest.fixture(scope="module")
def profiles(written):
    return unzipped((written / "meshed.zip").read_bytes())


def grid_of(imported):
    [grid] = imported.case.grids.values()
    return grid


def by_id(elements):
    return {element.id: element for element in elements}


def flows(grid):
    case = {"name": "c", "grids": {"g": grid}, "markets": [{"id": "m", "grid": "g"}]}
    return dict(solve("power-flow", case).markets["m"].periods[0].flows_mw)


def checked(form, content):
    files = content if isinstance(content, dict) else {"grid": content}
    return READERS[form](files, "grid", None)


def test_raw_keeps_the_ratings_and_loads_that_pypowsybl_drops():
    imported = import_case(RAW.replace("\n", "\r\n").encode("utf-16"), "TRIANGLE.RAW")
    grid = grid_of(imported)
    assert flows(grid) == pytest.approx({"L-1-2-1": 10, "L-1-3-1": 50, "T-2-3-1": 40})
    assert {b.id: (b.limit_mw, b.emergency_limit_mw, b.in_service) for b in grid.branches} == {
        "L-1-2-1": (100, 130, True),
        "L-1-2-2": (100, None, False),
        "L-1-3-1": (80, 90, True),
        "T-2-3-1": (70, 85, True),
    }
    hill, _, town, spare = map(by_id(grid.buses).get, "1234")
    assert (hill.name, hill.reference, spare.in_service) == ("Höhe / A", True, False)
    assert (town.load_mw, town.load_mvar, town.shunt_mvar) == pytest.approx((90, 8, 12))
    line = by_id(grid.branches)["L-1-3-1"]
    assert (line.x_pu, line.tap, line.b_pu) == pytest.approx((0.1, 1, 0))
    assert [(u.min_mw, u.max_mw, round(u.voltage_pu, 9)) for u in grid.generators] == [
        (0, None, 1.02),
        (10, 50, 1.01),
    ]
    for named in ("constant current", "switched off", "placeholders", "Scheduled transfers"):
        assert named in " ".join(imported.warnings)
    split = split_by_areas(imported.case, ac_ties=True).case
    assert {m.id: m.net_export_mw for m in split.markets} == {"1": 90, "2": -90}
    assert "pypowsybl" not in sys.modules


def test_rawx_in_a_zip_whose_swing_bus_has_no_generator():
    grid = grid_of(import_case(zipped({"pair.rawx": RAWX.encode()}), "pair.zip"))
    assert flows(grid) == pytest.approx({"L-1-2-1": 32})
    assert (grid.branches[0].limit_mw, grid.branches[0].emergency_limit_mw) == (50, 60)


def test_ucte_joins_the_halves_of_a_tie_line_and_splits_by_country():
    imported = import_case(UCTE.encode(), "two.uct")
    grid, tie = grid_of(imported), "BHILL_11 XBF___11 1 + XBF___11 FTOWN_11 1"
    assert flows(grid) == pytest.approx(
        {"BHILL_11 FTOWN_11 1": 175, tie: 175, "FTOWN_11 XOUT__11 1": 50}
    )
    assert by_id(grid.branches)[tie].limit_mw == pytest.approx(math.sqrt(3) * 380 * 0.5)
    split = split_by_areas(imported.case, ac_ties=True).case
    assert {m.id: m.net_export_mw for m in split.markets} == {"BE": 350, "FR": -350}


def test_xiidm_with_breakers_and_hvdc_flows_as_in_pypowsybl(written):
    grid = grid_of(import_path(written / "stations.xiidm"))
    expected = json.loads((written / "flows.json").read_text())["stations"]
    assert flows(grid) == pytest.approx(expected, abs=1e-4)
    assert [link.flow_mw for link in grid.dc_links] == [10, 80]


def test_cgmes_of_zipped_profiles_flows_as_in_pypowsybl_whatever_their_names(written, profiles):
    each = {
        f"{n}.zip": zipped({f"{n}.xml": content}) for n, content in enumerate(profiles.values())
    }
    imported = import_case(zipped(each | {"read me.txt": b"Hello"}), "meshed.zip")
    expected = json.loads((written / "flows.json").read_text())["meshed"]
    assert flows(grid_of(imported)) == pytest.approx(expected, abs=1e-4)
    line = by_id(grid_of(imported).branches)["L1-2-1"]
    mw_per_ka = math.sqrt(3) * 135
    assert (line.limit_mw, line.emergency_limit_mw) == pytest.approx((mw_per_ka, 1.2 * mw_per_ka))
    assert 'These files were not read: "read me.txt".' in imported.warnings


@pytest.mark.parametrize(
    ("without", "told"), [("_SSH", r"\(SSH\)"), ("_EQ", r"\(EQ\)"), ("_EQ|_TP|_SV", r"\(EQ\)")]
)
def test_cgmes_needs_its_profiles(profiles, without, told):
    with pytest.raises(InvalidCase, match=told):
        checked("cgmes", {name: x for name, x in profiles.items() if not re.search(without, name)})


def test_cgmes_needs_its_boundary_and_one_point_in_time(profiles):
    [state] = [content for name, content in profiles.items() if "_SSH" in name]
    with pytest.raises(InvalidCase, match="one point in time"):
        checked("cgmes", profiles | {"later.xml": state})
    elsewhere = rb'(Terminal.(Connectivity|Topological)Node rdf:resource="#)'
    with pytest.raises(InvalidCase, match="boundary set"):
        checked("cgmes", {n: re.sub(elsewhere, rb"\1x", x) for n, x in profiles.items()})


def test_a_file_that_is_cut_off_anywhere_is_refused(written, profiles):
    whole = {
        "raw": RAW[: RAW.index("0 / END OF INDUCTION") + 1].encode(),
        "rawx": RAWX.encode(),
        "uct": UCTE.strip().encode(),
        "xiidm": (written / "stations.xiidm").read_bytes().strip(),
    }
    for form, content in whole.items():
        checked(form, content)
        for end in range(len(content) - 1, 0, -(len(content) // 150 + 1)):
            with pytest.raises(InvalidCase):
                checked(form, content[:end])
    for name, content in profiles.items():
        for end in (60, len(content) // 2):
            with pytest.raises(InvalidCase, match="cut off"):
                checked("cgmes", profiles | {name: content[:end]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_cannot_name_another_file(written, profiles, tmp_path, encoding):
    other = tmp_path / "other.xml"
    doctype = f'?><!DOCTYPE a [<!ENTITY e SYSTEM "{other.as_uri()}">]>'
    name, profile = next(iter(profiles.items()))
    network = (written / "stations.xiidm").read_text()
    with pytest.raises(InvalidCase, match="DOCTYPE"):
        checked("xiidm", network.replace("?>", doctype).encode(encoding))
    with pytest.raises(InvalidCase, match="DOCTYPE"):
        checked(
            "cgmes", profiles | {name: profile.decode().replace("?>", doctype).encode(encoding)}
        )
    include = f'<x:include xmlns:x="http://www.w3.org/2001/XInclude" href="{other}"/><iidm:sub'
    with pytest.raises(InvalidCase, match="includes another file"):
        checked("xiidm", network.replace("<iidm:sub", include, 1).encode(encoding))


def test_what_cannot_be_read_is_named():
    with pytest.raises(InvalidCase, match="version 34; save it as version 32, 33 or 35"):
        checked("raw", RAW.replace("33", "34", 1).encode())
    with pytest.raises(InvalidCase, match="line 33: multi-terminal DC"):
        checked("raw", RAW.replace("0 / END OF MULTI-T", "'DC', 3\n0 /").encode())
    with pytest.raises(InvalidCase, match="neither an XIIDM network nor a CGMES profile"):
        import_case(b"<a/>", "a.xml")


def test_damage_ends_in_a_clear_error_or_passes_on_to_pypowsybl(written, profiles):
    rng = random.Random(1)
    texts = {
        "raw": RAW,
        "rawx": RAWX,
        "uct": UCTE,
        "xiidm": (written / "stations.xiidm").read_text(),
    }
    for form, text in texts.items():
        refused = 0
        for _ in range(100):
            try:
                checked(form, damaged(text.encode(), rng))
            except InvalidCase:
                refused += 1
        assert 0 < refused < 100
    for name in rng.choices(sorted(profiles), k=15):
        with suppress(InvalidCase):
            checked("cgmes", profiles | {name: damaged(profiles[name], rng)})


@pytest.mark.parametrize(
    ("variable", "value", "told"),
    [
        ("TIELINE_IMPORT_TIME_LIMIT_S", "0.01", "longer to read than the limit of 0.01 s"),
        ("TIELINE_MEMORY_LIMIT_MB", "5", "more memory to read than the limit of 5 MB"),
        ("TIELINE_IMPORT_TIME_LIMIT_S", "soon", "must be a positive number"),
    ],
)
def test_limits(monkeypatch, variable, value, told):
    monkeypatch.setenv(variable, value)
    with pytest.raises(InvalidCase, match=told):
        import_case(RAW.encode(), "triangle.raw")


def test_without_pypowsybl_the_message_names_the_extra(monkeypatch):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    with pytest.raises(InvalidCase, match=re.escape('pip install "tieline[grids]"')):
        import_case(RAW.encode(), "triangle.raw")
