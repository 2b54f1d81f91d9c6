"""The examples of docs/library.md run as they are written."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from tieline.cli import main

ROOT = Path(__file__).parents[2]


def examples(language):
    page = (ROOT / "docs/library.md").read_text()
    found = re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert found
    return found


def test_the_python_examples_hold(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for example in examples("python"):
        exec(example, names)
    assert names["result"].status == "solved"


@pytest.mark.parametrize("line", "".join(examples("sh")).splitlines())
def test_a_command_succeeds(line, monkeypatch):
    monkeypatch.chdir(ROOT)
    done = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
    assert done.exit_code == 0, done.output
    assert "routing" in done.stdout or "dispatch" in done.stdout
