import json

import pytest
from click.testing import CliRunner

from tests.solvers.import_samples import TRIANGLE
from tieline.cli.convert import convert
from tieline.cli.solve import solve
from tieline_solvers import load_case


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.m").write_text(TRIANGLE)
    return lambda words, command=convert: CliRunner().invoke(command, words.split())


def test_from_a_grid_file_to_a_workbook_with_participants(run, tmp_path):
    (tmp_path / "people.csv").write_text("id;market;bus;min_mw\ntown;2;30;1,234\n")
    result = run("grid.m case.xlsx --split-areas --add people.csv --decimal-mark comma")
    assert result.exit_code == 0, result.output
    assert "controllable" in result.stderr
    assert load_case("case.xlsx").participants[0].min_mw == 1.234
    assert len(json.loads(run("case.xlsx").stdout)["markets"]) == 2


def test_ac_ties_splits_a_grid_and_keeps_its_reactances(run):
    case = json.loads(run("grid.m --ac-ties").stdout)
    assert [tie["x_pu"] for tie in case["tie_lines"]] == [0.1, 0.2, 0.2]
    assert [market["net_export_mw"] for market in case["markets"]] == pytest.approx([90, -90])


def test_nothing_is_written_or_replaced_by_mistake(run, tmp_path):
    (tmp_path / "bad.m").write_text(TRIANGLE + "oops")
    result = run("bad.m out.json")
    assert (result.exit_code, (tmp_path / "out.json").exists()) == (2, False)
    assert "line 25" in result.stderr
    assert run("--template out.json").exit_code == 0
    assert "--force" in run("grid.m out.json").stderr
    assert load_case("out.json").name == "my-case"
    assert run("grid.m out.json --force").exit_code == 0
    assert load_case("out.json").name == "grid"
    assert run("grid.m out.txt").exit_code == run("").exit_code == 2


def test_solve_prints_import_warnings_apart_from_its_json(run, tmp_path):
    (tmp_path / "grid.m").write_text(TRIANGLE + "mpc.reserves.req = 5;")
    result = run("dispatch grid.m --json", solve)
    assert "mpc.reserves" in result.stderr
    assert json.loads(result.stdout)["status"] == "solved"


def test_a_grid_file_gets_its_dates_before_a_load_file_is_added(run, tmp_path):
    (tmp_path / "load.csv").write_text("time,30.load_mw\n2027-03-01 00:00,5\n2027-03-01 00:30,7\n")
    assert "set its horizon first" in run("grid.m --add load.csv").stderr
    dates = "start=2027-03-01T00:00+01:00 periods=2 period_minutes=30 time_zone=Europe/Berlin"
    flags = " ".join(f"--horizon {pair}" for pair in dates.split())
    case = load_case(json.loads(run(f"grid.m --add load.csv {flags} --currency EUR").stdout))
    assert (case.currency, case.horizon.end.timestamp()) == ("EUR", 1803859200)  # midnight UTC
    assert list(case.values("bus", "30", "load_mw", "grid")) == [5, 7]


@pytest.mark.parametrize(
    ("flag", "named"),
    [
        ("--horizon period=2", 'did you mean "periods"'),
        ("--horizon start=2027-03-01T00:00", "horizon.start"),
        ("--horizon 24", "--horizon"),
        ("--currency euro", "currency"),
    ],
)
def test_a_bad_horizon_or_currency_is_named(run, flag, named):
    result = run(f"grid.m {flag}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert named in result.stderr
