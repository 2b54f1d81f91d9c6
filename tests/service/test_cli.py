import json
import subprocess
import sys

from click.testing import CliRunner

from tests.examples import example
from tieline.cli import display, main


def tieline(tmp_path, document, *arguments):
    (tmp_path / "case.json").write_text(json.dumps(document))
    return CliRunner().invoke(main, ["solve", "routing", str(tmp_path / "case.json"), *arguments])


def test_tables_show_names_as_they_are(tmp_path):
    document = example("four-markets")
    document["transactions"][0]["id"] = "[red]:smile:"
    shown = tieline(tmp_path, document).stdout
    assert "[red]:smile:" in shown
    assert "A > B > C > D" in shown
    assert "3,449.02" in shown


def test_json_output_and_options(tmp_path, monkeypatch):
    monkeypatch.setattr(display, "_LOG_EVERY_S", 0)
    run = tieline(tmp_path, example("four-markets"), "--json", "--set", "method=bellman-ford")
    assert len(json.loads(run.stdout)["transactions"][0]["trace"]) == 3
    assert "routing: 50% transaction t2" in run.stderr


def test_bad_input_is_listed_without_a_traceback(tmp_path):
    document = example("four-markets") | {"currency": "x"}
    document["tie_lines"][0]["to_bus"] = "77"
    run = tieline(tmp_path, document)
    assert (run.exit_code, run.stdout) == (2, "")
    assert "2 problems" in run.stderr
    assert 'tie_lines[id=A-B].to_bus: unknown bus "77"' in run.stderr


def test_help_imports_no_solver_library():
    command = [sys.executable, "-X", "importtime", "-m", "tieline", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert " click\n" in imported
    assert not [
        name
        for name in ("numpy", "scipy", "highspy", "pydantic", "django")
        if f" {name}\n" in imported
    ]
