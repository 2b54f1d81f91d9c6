import pytest

from tests.solvers import whole_grid
from tests.solvers.import_samples import TRIANGLE
from tieline_solvers import load_case, solve
from tieline_solvers.formats import export_case, import_case, import_path


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", whole_grid.GRIDS)
def test_a_split_grid_costs_the_same_and_no_trade_overloads_the_whole(name):
    whole_grid.assert_sound(whole_grid.check(name))


def test_a_refusal_names_first_the_tie_line_that_sets_what_is_available():
    case = import_path(whole_grid.path_of("73_ieee_rts"), split_areas=True).case
    ends = {"market": "1", "bus": "122"}, {"market": "2", "bus": "216"}
    refused, fitting = (
        solve("routing", whole_grid.with_trades(case, [(*ends, mw)])).transactions[0]
        for mw in (900, 500)
    )
    assert (refused.available_mw, fitting.status) == (500, "confirmed")
    assert (refused.limits[0].kind, refused.limits[0].id) == ("tie_line", "113-215")
    assert 'The most is 500 MW, limited by tie line "113-215". ' in refused.reason
    # The branch binds only beyond what the tie line allows.
    assert "116-117" in [limit.id for limit in refused.limits[1:]]


def hour(number):
    return f"1970-01-01T0{number}:00:00Z"


def split(case, option="ac_ties"):
    return import_case(export_case(case, "json"), "case.json", **{option: True})


def triangle(text=TRIANGLE):
    return import_case(text.encode(), "triangle.m").case


def day(**more):
    """Everything that can follow an element, on both sides of the border and across it."""
    document = triangle(
        TRIANGLE + "mpc.dcline = [1 30 1 0 0 0 0 1 1 -5 5 0 0 0 0 0 0];"
    ).model_dump(mode="json")
    document["horizon"]["periods"] = 4
    grid = document["grids"]["triangle"]
    grid["generators"] += [{"id": "far", "bus": "30", "max_mw": 300, "cost": {"linear": 90}}]
    grid["branches"][1] |= {"tap": 1.05, "shift_deg": 1, "emergency_limit_mw": 70}
    grid["branches"][2] |= {"angle_min_deg": -1, "angle_max_deg": 4}
    document["participants"] = [{"id": "town", "market": "triangle", "bus": "30"}]
    series = [
        ("bus", "30", "load_mw", [150, 160]),
        ("market", "triangle", "load_factor", [1, 1, 1.5, 2]),
        ("generator", "far", "cost_linear", [80, 70, 60]),
        ("branch", "1-30", "limit_mw", [20, None]),
        ("branch", "1-30", "emergency_limit_mw", [30, None]),
        ("branch", "2-30", "limit_mw", [500, 25]),
        ("branch", "1-2", "limit_mw", [200]),
        ("dc_link", "1-30", "max_mw", [1, 2, 3]),
        ("participant", "town", "demand_mw", [7]),
    ]
    keys = ("kind", "element", "field", "values")
    document["series"] = [dict(zip(keys, one, strict=True), market="triangle") for one in series]
    document["outages"] = [
        {
            "kind": kind,
            "market": "triangle",
            "element": name,
            "start": hour(at),
            "end": hour(at + 1),
        }
        for kind, name, at in [
            ("branch", "1-30", 2),
            ("dc_link", "1-30", 3),
            ("generator", "G1", 3),
        ]
    ]
    return load_case(document | more)


def made_mw(result):
    return {
        (unit, period.period): mw
        for market in result.markets.values()
        for period in market.periods
        for unit, mw in period.generation_mw.items()
    }


@pytest.mark.parametrize(
    "security",
    [
        {},
        {"security": "n-1"},
        {"security": "n-1", "contingencies": [{"market": "triangle", "element": "2-30#2"}]},
    ],
)
def test_series_outages_and_contingencies_follow_their_elements(security):
    whole = day(**security)
    imported = split(whole)
    case, before = imported.case, solve("dispatch", whole)
    assert before.status == "solved"
    assert solve("dispatch", case).total_cost == pytest.approx(before.total_cost)
    far_mw = [made_mw(before)["far", period] for period in range(4)]
    imports_mw = [load - own for load, own in zip([150, 160, 135, 180], far_mw, strict=True)]
    assert case.markets[0].net_export_mw == pytest.approx(imports_mw)
    assert case.reservations == ()
    assert case.values("tie_line", "1-30#", "reverse_capacity_mw").tolist() == [5] * 4
    # 100 MVA / 0.2 pu carry 8.727 MW for each degree.
    assert case.values("tie_line", "2-30", "capacity_mw")[:2] == pytest.approx([34.9066, 25], 1e-5)
    assert case.values("tie_line", "2-30", "reverse_capacity_mw") == pytest.approx(
        [8.7266] * 4, 1e-5
    )
    assert any("no angle limits" in warning for warning in imported.warnings)


def test_with_controllable_lines_series_and_outages_follow_too():
    imported = split(whole := day(), "split_areas")
    assert "ac_ties" in imported.warnings[0]
    before, after = made_mw(solve("dispatch", whole)), made_mw(solve("dispatch", imported.case))
    for period in range(4):
        assert after["far", period] == pytest.approx(before["far", period])
    assert ("G1", 3) not in after
    ahead_mw, _ = imported.case.free_tie_capacity_mw()["1-30"]
    assert (ahead_mw[0], ahead_mw[2]) == pytest.approx((0, 0))


def test_a_branch_that_is_out_of_service_carries_nothing():
    whole = triangle(TRIANGLE.replace("50 0 0 0 0 1 0 0", "50 0 0 0 0 0 0 0"))
    case = split(whole).case
    assert [market.net_export_mw for market in case.markets] == [90, -90]
    flows_mw = solve("dispatch", case).tie_flows_mw
    assert [flows_mw[name][0] for name in ("1-30", "2-30")] == pytest.approx([0, 45])


@pytest.mark.parametrize("is_synchronous", [True, False])
def test_a_dc_link_keeps_its_losses_inside_a_synchronous_area_and_between_two(is_synchronous):
    link = (
        f"mpc.dcline = [1 30 1 0 0 0 0 1 1 {'20 20' if is_synchronous else '0 99'} 0 0 0 0 1 0.05];"
    )
    document = triangle(TRIANGLE + link).model_dump(mode="json")
    if not is_synchronous:
        del document["grids"]["triangle"]["branches"][1:]
    whole = load_case(document)
    case = split(whole).case
    assert any(market.net_export_mw for market in case.markets) == is_synchronous
    assert solve("dispatch", case).total_cost == pytest.approx(solve("dispatch", whole).total_cost)


@pytest.mark.parametrize(
    ("ratings", "emergency_mw"),
    [("50 60 70", 70), ("50 60 0", 60), ("50 0 0", None), ("50 50 50", None), ("0 0 70", 70)],
)
def test_rating_c_or_else_b_is_the_emergency_limit(ratings, emergency_mw):
    whole = triangle(TRIANGLE.replace("0.1 0 50 0 0", f"0.1 0 {ratings}"))
    assert whole.grids["triangle"].branches[1].emergency_limit_mw == emergency_mw
    assert split(whole).case.tie_lines[0].emergency_limit_mw == emergency_mw
