"""Sweeps over values that change by the period, and solving a window from the command line."""

import json
from importlib import import_module

import pytest
from click.testing import CliRunner

from tieline.cases.models import Case
from tieline.cli import main

from .admin_pages import Staff, url
from .books import border, hour, ring, valley

LOADS, FACTOR = "grids/grid/buses/*/load_mw", "markets/*/load_factor"
WATER = "grids/grid/generators/water/cost"


def day():
    """The hill takes 10, 20, 10 and 20 MW and the town 10, 20, 5 and 20: 115 MWh at 10, or at 20
    in the last hour."""
    case, where = valley(), {"market": "valley"}
    case["markets"][0]["load_factor"] = [1, 2, 1, 2]
    case["series"] = [
        where
        | {"kind": "bus", "element": "town", "field": "load_mw", "start": hour(2), "values": [5]},
        where
        | {"kind": "generator", "element": "water", "field": "cost_linear"}
        | {"start": hour(3), "values": [20]},
    ]
    return case


@pytest.mark.parametrize(
    ("path", "value", "cost", "warned"),
    [
        (f"scale/{LOADS}", 1, 1550, []),
        (f"scale/{LOADS}", 0.5, 775, []),
        (f"scale/{WATER}", 0.5, 775, []),
        (f"scale/{FACTOR}", 0.5, 800, ["does not change the loads that have series"]),
        (FACTOR, 1, 950, ["in place of the profile", "does not change the loads"]),
        (FACTOR, [2, 1, 2, 1], 1250, ["does not change the loads"]),
        (LOADS, 10, 1600, ['takes the place of the series of "town"']),
        (WATER, {"linear": 10}, 1150, ['takes the place of the series of "water"']),
    ],
)
def test_a_factor_keeps_the_shape_and_a_value_says_what_it_replaces(
    api, work, path, value, cost, warned
):
    api.create(day())
    body = {"case": "border", "solver": "dispatch", "sweep": {path: [value]}}
    batch = api.json("post", "/batches", body, status=202)
    work()
    table = api.get(f"/batches/{batch['id']}/table")
    assert table["rows"][0][table["columns"].index("result/total_cost")] == pytest.approx(cost)
    assert all(words in text for words, text in zip(warned, batch["warnings"], strict=True))


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"scale/tie_lines/link/fee": [-1]}, "0 or more"),
        ({"scale/tie_lines/link/fee": [True]}, "must be a number"),
        ({"scale/tie_lines/link/to_market": [2]}, "not a number, a profile or a cost"),
        ({"scale/tie_lines/link/reverse_capacity_mw": [2]}, "follows capacity_mw"),
        ({"scale/markets/*/tariff": [2]}, "no value here to scale"),
        ({"scale/tie_lines/link/fee": [2], "tie_lines/*/fee": [1]}, "also sets"),
    ],
)
def test_what_cannot_be_scaled_is_refused(api, sweep, message):
    api.create(border())
    body = {"case": "border", "solver": "routing", "sweep": sweep}
    assert message in api.refused("post", "/batches", body, status=400)["detail"]


def test_the_admin_shows_a_sweeps_warnings(api):
    api.create(day())
    staff = Staff(superuser=True)
    form = staff.open(f"{url('batch_new')}?case={Case.objects.get().pk}&solver=dispatch")
    assert "in place of the profile" in staff.save(form, {"_sweep": f"{FACTOR} = 1"}).text


def test_tieline_solve_takes_a_window(tmp_path):
    def solve(solver, case, *window):
        (file := tmp_path / "case.json").write_text(json.dumps(case))
        return CliRunner().invoke(main, ["solve", solver, str(file), "--json", *window])

    result = json.loads(solve("dispatch", day(), "--start", hour(2), "--end", hour(3)).stdout)
    assert (result["total_cost"], {one["period"] for one in result["charges"]}) == (150, {2})
    trade = {"seller": "dam", "buyer": "mill", "profile_mw": [1, 1, 1, 101]}
    result = json.loads(
        solve("routing", border() | {"transactions": [trade]}, "--start", hour(2)).stdout
    )
    assert result["transactions"][0]["tightest_period"] == 3
    wrong = solve("dispatch", day(), "--end", "2027-01-04T01:30Z")
    assert (wrong.exit_code, "not on a period boundary" in wrong.stderr) == (2, True)


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_every_printed_table_of_a_window_has_the_cases_periods(tmp_path, monkeypatch, solver):
    printed = {}

    def note(title, columns, rows, most):
        if "period" in columns and len(rows):
            printed[title] = {row[list(columns).index("period")] for row in rows}

    monkeypatch.setattr(import_module("tieline.cli.solve"), "print_table", note)
    (file := tmp_path / "case.json").write_text(json.dumps(ring()))
    window = ["--start", hour(2), "--end", hour(3)]
    assert CliRunner().invoke(main, ["solve", solver, str(file), *window]).exit_code == 0
    assert "Tie lines" in printed
    assert printed == {title: {2} for title in printed}
