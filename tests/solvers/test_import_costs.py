"""Grids that come with no costs."""

import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tests.solvers.import_samples import TRIANGLE
from tieline.cli import main
from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case, import_table

BARE = TRIANGLE.partition("mpc.gencost")[0].encode()


def merged(text, case=None, name="costs.csv"):
    return import_table(text.encode(), name, case or import_case(BARE, "t.m").case)


def test_the_refusal_names_the_ways_on():
    with pytest.raises(InvalidCase, match=r'"generators" table.*default_cost.*"power-flow"'):
        solve("dispatch", import_case(BARE, "t.m").case)


def test_a_default_cost_fills_only_what_is_missing():
    imported = import_case(BARE, "t.m", default_cost=3)
    assert solve("dispatch", imported.case).total_cost == pytest.approx(90 * 3)
    assert '3 per MWh was given to "G1"' in imported.warnings[-1]
    priced = import_case(TRIANGLE.encode(), "t.m", default_cost=3)
    assert priced.case == import_case(TRIANGLE.encode(), "t.m").case


def test_a_table_gives_costs_and_keeps_the_rest():
    table = merged("ID;Cost linear;max_mw\nG1;10,5;20\nG2;30;\n")
    assert (table.table, [unit["grid"] for unit in table.documents["generators"]]) == (
        "generators",
        ["t", "t"],
    )
    assert solve("dispatch", table.case).total_cost == pytest.approx(20 * 10.5 + 70 * 30)
    again = merged("id,cost_fixed\nG2,7\n", table.case).case
    assert solve("dispatch", again).total_cost == pytest.approx(20 * 10.5 + 70 * 30 + 7)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("G9,1", 'row 2, column A.*unknown generator "G9"'),
        ("G1,1\nG1,2", "row 3.*given twice"),
        ("G1,-1", "row 2, column B.*not convex"),
        ("", "no rows"),
    ],
)
def test_a_bad_row_is_named(rows, message):
    with pytest.raises(InvalidCase, match=message):
        merged(f"id,cost_quadratic\n{rows}\n")


def test_solve_takes_the_import_options(tmp_path):
    (tmp_path / "t.m").write_bytes(BARE)
    (tmp_path / "g.csv").write_text("id,cost_linear,max_mw\nG1,1,20\n")
    arguments = ["--default-cost", "5", "--add", str(tmp_path / "g.csv")]
    answer = CliRunner().invoke(main, ["solve", "dispatch", str(tmp_path / "t.m"), *arguments])
    assert "Total cost 370.00" in answer.output


def test_letters_that_the_terminal_lacks_are_escaped(tmp_path):
    (path := tmp_path / "Łódź.m").write_text(TRIANGLE)
    command = [sys.executable, "-c", "from tieline.cli import main; main()", "solve", "dispatch"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = subprocess.run([*command, path], env=environment, capture_output=True, check=True)
    assert b"dispatch on \\u0141\xf3d\\u017a: solved" in shown.stdout
