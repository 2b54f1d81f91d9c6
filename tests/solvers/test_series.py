"""Series, outages, shaped trades and windows: what they mean, and what is refused."""

import math

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, Result, Run, Solver, load_case, solve
from tieline_solvers.model.areas import synchronous_areas
from tieline_solvers.network.periods import period_inputs
from tieline_solvers.plugin import Options
from tieline_solvers.solving import run_solver


def at(hour, minute=0):
    return f"2027-01-04T{hour:02}:{minute:02}:00Z"


def town(**more):
    """Cheap wind behind a line of 80 MW, and gas at 50 beside a town of 100 MW."""
    grid = {
        "buses": [{"id": "hill"}, {"id": "town", "load_mw": 100}, {"id": "farm", "load_mw": 5}],
        "branches": [
            {"id": "long", "from_bus": "hill", "to_bus": "town", "x_pu": 0.1, "limit_mw": 80},
            {"id": "spur", "from_bus": "town", "to_bus": "farm", "x_pu": 0.1},
        ],
        "generators": [
            {"id": "wind", "bus": "hill", "max_mw": 200, "cost": {"linear": 0}},
            {"id": "gas", "bus": "town", "min_mw": 10, "max_mw": 200, "cost": {"linear": 50}},
        ],
    }
    return {
        "name": "town",
        "horizon": {"start": at(0), "periods": 4},
        "grids": {"g": grid},
        "markets": [{"id": "M", "grid": "g"}, {"id": "N"}],
        "tie_lines": [{"id": "M-N", "from_market": "M", "from_bus": "town", "to_market": "N"}],
        "participants": [
            {"id": "plant", "market": "M", "generator": "gas"},
            {"id": "works", "market": "N"},
        ],
    } | more


def series(kind, element, field, values, **more):
    market = {} if kind in ("market", "tie_line", "participant") else {"market": "M"}
    return {"kind": kind, "element": element, "field": field, "values": values} | market | more


def outage(kind, element, **more):
    return (
        {"kind": kind, "element": element} | ({} if kind == "tie_line" else {"market": "M"}) | more
    )


WIND = series("generator", "wind", "max_mw", [30, 60], start=at(1))


def costs(case):
    return [period.cost for period in solve("dispatch", case).markets["M"].periods]


def test_outside_a_series_an_element_has_its_own_value():
    assert costs(town(series=[WIND])) == [1250, 3750, 2250, 1250]


def test_the_load_factor_does_not_scale_a_series_of_load():
    loads = [series("bus", "town", "load_mw", [90]), series("market", "M", "load_factor", [2, 2])]
    case = load_case(town(series=loads))
    assert costs(case) == [(100 - 80) * 50, (210 - 80) * 50, 1250, 1250]
    inputs = period_inputs(case, synchronous_areas(case)[0])
    assert case.values("bus", "town", "load_mw", "M").tolist() == [90, 200, 100, 100]
    assert [period.load_mw[1] for period in inputs] == [90, 200, 100, 100]


def test_an_outage_takes_every_period_that_it_touches():
    lost = outage("branch", "long", start=at(1, 40), end=at(2, 10))
    assert costs(town(outages=[lost])) == [1250, 5250, 5250, 1250]


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        (
            {"series": [WIND, WIND | {"start": at(2)}]},
            "series[1]",
            f'series 0: both give the max_mw of generator "wind" in market "M" from {at(2)}',
        ),
        (
            {
                "series": [
                    series("generator", "gas", "cost", [{}]),
                    series("generator", "gas", "cost_linear", [1]),
                ]
            },
            "series[1]",
            "overlaps series 0",
        ),
        ({"series": [WIND | {"element": "wynd"}]}, "series[0].element", f'"wind"? (from {at(1)})'),
        ({"series": [WIND | {"field": "max"}]}, "series[0].field", 'did you mean "max_mw"'),
        ({"series": [WIND | {"market": None}]}, "series[0].market", "is required"),
        ({"series": [WIND | {"start": at(3)}]}, "series[0].values[1]", f"value for {at(4)}"),
        ({"series": [WIND | {"start": at(1, 30)}]}, "series[0].start", "not on a period boundary"),
        ({"series": [WIND | {"end": at(4)}]}, "series[0].end", f"2 values end at {at(3)}"),
        ({"series": [WIND | {"values": [1, "x"]}]}, "series[0].values[1]", "must be a number"),
        (
            {"series": [series("generator", "gas", "max_mw", [50, 50, 8])]},
            "series[0].values[2]",
            f'min_mw of generator "gas" in market "M" at {at(2)} is 10, above its max_mw (8)',
        ),
        ({"series": [series("bus", "town", "load_mw", [1, None])]}, "series[0].values[1]", at(1)),
        ({"series": [series("branch", "long", "limit_mw", [-1])]}, "series[0].values[0]", at(0)),
        (
            {"series": [series("generator", "gas", "cost", [{}, {"quadratic": -1}])]},
            "series[0].values[1].quadratic",
            "not convex",
        ),
        (
            {"outages": [outage("branch", "spur", id="storm", start=at(2))]},
            "outages[id=storm]",
            f'bus "farm" in market "M" has 5 MW of load and no supply at {at(2)}',
        ),
        ({"outages": [outage("branch", "spur", start=at(9))]}, "outages[0].start", "outside"),
        ({"outages": [outage("tie_line", "M-X")]}, "outages[0].element", "unknown tie line"),
        (
            {"transactions": [{"seller": "plant", "buyer": "works", "profile_mw": [1, 2]}]},
            "transactions[0].profile_mw",
            f"has 2 values, but {at(0)} to {at(4)} needs 4",
        ),
        (
            {"transactions": [{"seller": "plant", "buyer": "works", "profile_mw": [0] * 4}]},
            "transactions[0].profile_mw",
            "moves no power",
        ),
        (
            {"transactions": [{"seller": "plant", "buyer": "works", "profile_mw": [1, -1, 0, 0]}]},
            "transactions[0].profile_mw[1]",
            "greater than or equal to 0",
        ),
        (
            {
                "transactions": [
                    {"seller": "plant", "buyer": "works", "mw": 5, "profile_mw": [1] * 4}
                ]
            },
            "transactions[0].mw",
            "either mw or profile_mw",
        ),
        (
            {"transactions": [{"seller": "plant", "buyer": "works"}]},
            "transactions[0].mw",
            "required",
        ),
    ],
)
def test_a_fault_is_named_with_its_place_and_time(changes, place, words):
    with pytest.raises(InvalidCase) as error:
        load_case(town(**changes))
    [problem] = error.value.problems
    assert problem.place == place
    assert words in problem.message


def test_a_load_that_is_shed_may_be_cut_off():
    shed = series("bus", "farm", "load_mw", [0, 0], start=at(2))
    case = town(outages=[outage("branch", "spur", start=at(2))], series=[shed])
    assert costs(case) == [1250, 1250, 1000, 1000]


def test_minimum_outputs_above_the_load_say_how_to_take_units_off():
    night = series("market", "M", "load_factor", [0.05], start=at(3))
    [_, warning] = sorted(solve("dispatch", town(series=[night])).warnings, reverse=True)
    assert f"at {at(3)}" in warning
    assert "take some off with an outage, or lower them with a min_mw series" in warning
    assert costs(town(series=[night], outages=[outage("generator", "gas", start=at(3))]))[3] == 0


def test_a_generator_may_get_all_its_costs_from_a_series():
    case = town(series=[series("generator", "gas", "cost_linear", [10, 20, 30])])
    del case["grids"]["g"]["generators"][1]["cost"]
    with pytest.raises(InvalidCase, match=f"costs are missing for this generator from {at(3)}"):
        solve("dispatch", case)
    assert costs(load_case(case).window(end=at(3))) == [250, 500, 750]


def shaped(profile_mw, **more):
    line = series("tie_line", "M-N", "capacity_mw", [90, 30, 50, None])
    trade = {"seller": "plant", "buyer": "works", "profile_mw": profile_mw} | more
    return town(series=[line], transactions=[trade])


def test_a_shaped_trade_holds_and_pays_for_its_own_mw_in_each_period():
    case = load_case(shaped([80, 0, 40, 10]))
    result = solve("routing", case)
    assert (case.transactions[0].mw, result.total_cost) == (80, pytest.approx(130 * 50))
    held = [(r.period, r.mw) for r in result.reservations if r.kind == "tie_forward"]
    assert held == [(0, 80), (2, 40), (3, 10)]
    assert result.transactions[0].tie_flows_mw == {"M-N": 80}


def test_a_refusal_names_the_tightest_period_and_what_fits_in_each():
    [refused] = solve("routing", shaped([100, 0, 80, 10])).transactions
    assert (refused.tightest_period, refused.available_mw) == (2, 50)
    assert refused.available_profile_mw == [90, 30, 50, 175]
    assert refused.reason.startswith(f"No route can carry 80 MW at {at(2)}. The most is 50 MW")


def test_a_window_is_the_case_for_its_periods_alone():
    case = shaped([80, 0, 20, 0], max_cost=1000)
    case["series"].append(WIND)
    case["markets"][0]["load_factor"] = [1, 1, 0.5, 0.6]
    case["outages"] = [outage("branch", "long", end=at(1))]
    case["reservations"] = [
        {"kind": "tie_forward", "element": "M-N", "period": p, "mw": 1} for p in (0, 3)
    ]
    part = load_case(case).window(at(2))
    assert load_case(part.model_dump(mode="json")) == part
    assert costs(part) == costs(case)[2:]
    assert ([held.period for held in part.reservations], part.outages) == ([1], ())
    [trade] = part.transactions
    assert (trade.id, trade.profile_mw, trade.max_cost) == ("t1", (20, 0), 200)
    assert load_case(case).window(at(3)).transactions == ()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ((at(0, 30), None), "start: .* not on a period boundary"),
        ((None, at(5)), "end: .* outside the horizon"),
        ((at(2), at(2)), "end: must be later"),
        (("2027-01-04", None), "start: must be a time with its UTC offset"),
    ],
)
def test_a_window_must_lie_on_the_horizon(times, message):
    with pytest.raises(InvalidCase, match=message):
        load_case(town()).window(*times)


def test_a_plugin_that_knows_no_series_gets_them_in_its_profiles_or_a_warning():
    class Old(Solver):
        name, version = "old", "1"

        def solve(self, case, options, run):
            seen.extend([case.participants[1].demand_mw, case.tie_lines[0].capacity_mw])
            return Result()

    seen, demand = [], series("participant", "works", "demand_mw", [7, 8], start=at(1))
    case = town(series=[demand, WIND], outages=[outage("tie_line", "M-N", start=at(3))])
    [warning] = run_solver(Old(), load_case(case), Options(), Run()).warnings
    assert seen == [(0, 7, 8, 0), (math.inf, math.inf, math.inf, 0)]
    assert 'does not read the series for max_mw of generator "wind"' in warning


def test_a_case_without_them_dumps_as_it_always_did():
    dumped = load_case(example("four-markets")).model_dump(mode="json")
    assert not {"series", "outages", "security", "contingencies"} & dumped.keys()
    assert not {"profile_mw", "firm"} & dumped["transactions"][0].keys()
