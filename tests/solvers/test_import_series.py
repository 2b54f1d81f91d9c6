"""Series, outages, contingencies and shaped transactions in tables."""

import json

import pytest

from tests.solvers.import_samples import unzipped, zipped
from tieline_solvers import InvalidCase, load_case, solve
from tieline_solvers.formats import FORMS, export_case, import_case, import_table, template


def hour(number):
    return f"2027-01-{4 + number // 24:02}T{number % 24:02}:00:00Z"


def series(kind, element, field, values, **more):
    market = {} if kind in ("market", "tie_line", "participant") else {"market": "North"}
    return {"kind": kind, "element": element, "field": field, "values": values} | market | more


def document(periods=4):
    found = json.loads(template("json"))
    found["horizon"]["periods"] = periods
    found["markets"][0]["load_factor"] = found["participants"][1]["demand_mw"] = 1
    return found | {"series": [], "outages": []}


def busy_case():
    found = document(250)
    grid = found["grids"]["north"]
    grid["branches"][0]["emergency_limit_mw"] = 170
    grid["dc_links"] = [{"id": "a/b.max_mw", "from_bus": "N1", "to_bus": "N2", "max_mw": 9}]
    found["markets"][1] |= {"grid": "north", "net_export_mw": [-1.5] * 250}
    found["markets"][0]["net_export_mw"] = 1.5
    physics = {"x_pu": 0.2, "r_pu": 0.01, "b_pu": 0.3, "tap": 1.02, "shift_deg": -2}
    found["tie_lines"][0] |= physics | {"to_bus": "N1", "emergency_limit_mw": [70] * 250}
    costs = [{"linear": 3}, {"points": [[0, 0], [5, 9], [8, 99]]}, {"quadratic": 0.1, "fixed": 2}]
    found["series"] = [
        series("generator", "G1", "max_mw", [None, 0.1 + 0.2], start=hour(2)),
        series("generator", "G1", "cost", costs, start=hour(1)),
        series("bus", "N2", "load_mw", [-1, 0], market="South", start=hour(0), end=hour(2)),
        series("generator", "G1", "cost_linear", [7]),
        series("generator", "G1", "max_mw", [5, 6]),
        series("generator", "G1", "max_mw", [4], start=hour(9)),
        series("dc_link", "a/b.max_mw", "min_mw", [-3]),
        series("branch", "N1-N2", "emergency_limit_mw", [None, 160]),
        series("tie_line", "North-South", "reverse_capacity_mw", [None, 3]),
        series("participant", "plant", "cost_linear", [31], market="North"),
        series("market", "North", "load_factor", [0.5]),
    ]
    found["outages"] = [
        {"kind": "tie_line", "element": "North-South", "start": hour(3)},
        {"id": "007", "kind": "generator", "market": "South", "element": "G2", "end": hour(300)},
    ]
    trade = {"seller": "plant", "buyer": "factory"}
    found["participants"][1]["bus"] = "N2"
    found["transactions"] += [
        trade | {"profile_mw": [0, 1 / 3, 0], "start": hour(1), "end": hour(4), "firm": False},
        trade | {"profile_mw": list(range(250))},
        trade | {"id": "t3", "profile_mw": list(range(240)), "start": hour(10)},
    ]
    lost = [{"market": "North", "element": "N1-N2"}, {"kind": "tie_line", "element": "North-South"}]
    return load_case(found | {"security": "n-1", "contingencies": lost})


@pytest.fixture(scope="module")
def case():
    return load_case(document() | {"series": [series("generator", "G1", "max_mw", [91, 92, 93])]})


@pytest.mark.parametrize("form", FORMS)
def test_every_field_reads_back_the_same(form, case):
    secured = [load_case(document() | {"security": "n-1", "contingencies": c}) for c in (None, [])]
    for original in (busy_case(), case, *secured):
        imported = import_case(export_case(original, form), f"other.{form}")
        assert (imported.case, imported.warnings) == (original, [])


def test_an_edited_export_takes_the_cells_over_the_spans():
    spans = [series("bus", "N2", "load_mw", [1, 2], end=hour(2))]
    files = unzipped(export_case(load_case(document() | {"series": spans}), "zip"))
    assert "series_spans.csv" in files
    files["series.csv"] = "period,N2.load_mw\n0,\n1,5\n2,6\n"
    edited = import_case(zipped(files), "case.zip").case
    assert edited.values("bus", "N2", "load_mw", "North").tolist() == [80, 5, 6, 80]


def merged(case, text, name="t.csv", **options):
    return import_table(text.encode(), name, case, **options)


@pytest.mark.parametrize(
    "text",
    [
        f"time,G1.max_mw\n{hour(1)},50",
        "period;Generator:north/g1 Max (MW)\n1;50,0",
        f"time,generator,max_mw,min_mw\n{hour(1)},G1,50,",
        "period,market,generator,max_mw\n1,North,G1,50",
    ],
)
def test_a_table_replaces_just_the_periods_that_it_gives(case, text):
    found = merged(case, text)
    assert found.case.values("generator", "G1", "max_mw", "North").tolist() == [91, 50, 93, 200]
    assert found.table == "series"
    assert found.documents == {"series": [series("generator", "G1", "max_mw", [50], start=hour(1))]}
    assert "given only from 2027-01-04T01:00:00Z to 2027-01-04T02:00:00Z" in found.warnings[0]


def test_a_whole_profile_is_not_hidden_by_an_earlier_series(case):
    case = merged(case, "period,factory.demand_mw\n2,9").case
    assert case.values("participant", "factory", "demand_mw").tolist() == [1, 1, 9, 1]
    found = merged(case, "period,factory.demand_mw,South.tariff\n0,4,1\n1,5,1\n2,6,1\n3,7,2")
    assert found.case.values("participant", "factory", "demand_mw").tolist() == [4, 5, 6, 7]
    assert (found.case.markets[1].tariff, found.warnings) == ((1, 1, 1, 2), [])


def test_costs_by_the_period_are_dispatched(case):
    case = merged(case, "period,G1.cost_linear\n0,1\n1,1\n2,1\n3,1").case
    points = ",".join(f"cost_point_{n}_{axis}" for n in (1, 2) for axis in ("mw", "cost"))
    rows = "0,G1,,2,,,,,\n1,G1,0.1,3,5,,,,\n2,G1,,,,0,0,100,400"
    text = f"period,generator,cost_quadratic,cost_linear,cost_fixed,{points}\n{rows}"
    case = merged(case, text).case
    # G1 is the cheaper one for all 80 MW in each period.
    assert solve("dispatch", case).total_cost == pytest.approx(160 + (640 + 240 + 5) + 320 + 80)


def test_gaps_need_a_table_that_is_said_to_hold_series(case):
    text = "period,N1-N2.limit_mw\n0,none\n2,10"
    with pytest.raises(InvalidCase, match=r'the first missing is 1, .*table option "series"'):
        merged(case, text)
    for found in (merged(case, text, table="series"), merged(case, text, "Series.csv")):
        limits = found.case.values("branch", "N1-N2", "limit_mw", "North").tolist()
        assert limits == [float("inf"), 150, 10, 150]
        assert "skips periods" in found.warnings[0]


def test_an_empty_column_is_named(case):
    [warning] = merged(case, "period,G1.min_mw,N2.load_mw\n0,,5", "series.csv").warnings
    assert 'no values: "G1.min_mw"' in warning


def test_outages_and_contingencies_are_merged(case):
    text = f"id,kind,market,element,start\nx,Generator,North,G2,{hour(1)}\n,Tie line,,North-South,"
    case = merged(case, text).case
    case = merged(case, f"id,kind,element,end\nx,generator,G2,{hour(3)}").case
    assert [o.periods(case.horizon) for o in case.outages] == [range(1, 3), range(4)]
    secured = case.model_copy(update={"security": "n-1"})
    found = merged(secured, "market,element\nNorth,N1-N2", "contingencies.csv")
    assert [lost.element for lost in found.case.contingencies] == ["N1-N2"]


def test_a_shape_runs_across_its_row(case):
    rows = f"plant,factory,7,0,,{hour(2)},no\nplant,factory,,,3,,"
    text = f"seller,buyer,MW 2,MW 1,mw,start,firm\n{rows}"
    shaped, flat = merged(case, text).case.transactions[1:]
    assert (shaped.profile_mw, shaped.mw, shaped.firm) == ((0, 7), 7, False)
    assert (flat.profile_mw, flat.mw, flat.firm) == (None, 3, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,G9.max_mw\n0,1", 'row 1, column B .*nothing named "G9"'),
        ("period,N1N2.limit_mw\n0,1", 'row 1, column B .*did you mean "N1-N2"'),
        ("period,G1.min_mw\n0,1\n1,99", "row 3, column B .*01:00:00Z is 99, above its max_mw"),
        ("period,N2.load_mw\n0,none", 'row 2, column B .*"none" is not a number'),
        ("period,N2.load_mw\n0,1\n1,\n2,1", "row 3, column B .*is empty"),
        ("period,G1.cost_fixed\n0,1", "row 2, column B .*needs cost_quadratic and cost_linear"),
        ("period,G1.cost_point_1_mw\n0,1", "row 2, column B .*needs cost_point_1_cost"),
        ("period,G2.cost_linear\n0,1", "row 2, column B .*has a piecewise cost"),
        (f"time,N2.load_mw\n{hour(4)},1", "row 2, column A .*outside the horizon"),
        ("kind,market,element\nbranch,North,N1-N2", "row 1: .*choose with the table option"),
        ("kind,market,element,end\nbranch,North,9,", r'row 2, column C .*unknown branch "9"'),
        ("seller,buyer,mw_1,mw_2\nplant,factory,,1", "row 2, column C .*write 0"),
        ("seller,buyer,mw_1,mw_2\nplant,factory,1,-1", "row 2, column D .*must be greater"),
        ("seller,buyer,mw_1\nplant,factory,1", "row 2.*has 1 values, but .* needs 4"),
        ("seller,buyer,profile_mw\nplant,factory,4", "row 2, column C .*columns mw_1"),
        ("seller,buyer,mw\nplant,factory,", "row 2, column C .*required"),
    ],
)
def test_a_bad_table_names_the_cell(case, text, message):
    with pytest.raises(InvalidCase, match=f"^t.csv, {message}"):
        merged(case, text)


def test_an_emergency_limit_of_none_is_not_quietly_the_normal_one():
    files = unzipped(template("zip"))
    files["branches.csv"] = "id,from_bus,to_bus,x_pu,emergency_limit_mw\nb,N1,N2,1,none"
    with pytest.raises(InvalidCase, match=r"row 2, column E .*cannot be lifted"):
        import_case(zipped(files), "case.zip")
