"""The commands of docs/tutorial.md run as they are written, and print what it shows."""

import csv
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from openpyxl import load_workbook

ROOT = Path(__file__).parents[2]
FILES = "examples/first-day"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def bills_by_hand():
    """Two thirds of the town's import and a third of the mill's 30 MW take the line of 90 MW."""
    with (ROOT / FILES / "load.csv").open() as file:
        hours = [int(row["Town [MW]"]) for row in csv.DictReader(file)]
    gas = town = dam = mill = 0
    for town_mw in hours:
        gas_mw = max(town_mw - (90 - 10) * 3 // 2, 0)
        gas += gas_mw * 60
        town += town_mw * (60 if gas_mw else 20)
        dam += 20 * 25 + (town_mw + 10 - gas_mw) * 20
        mill += 20 * 25 + 10 * (40 if gas_mw else 20)
    return [gas, town, dam, mill]


@pytest.mark.skipif(not all(map(shutil.which, ("curl", "jq"))), reason="needs curl and jq")
def test_the_tutorial_leads_from_two_files_to_a_settled_day(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = re.findall(r"^```(\w*)\n(.*?)^```$", page, re.S | re.M)
    script = "".join(text for language, text in blocks if language == "sh")
    shown = "".join(text for language, text in blocks if language != "sh")
    shutil.copytree(ROOT / FILES, tmp_path / FILES, ignore=shutil.ignore_patterns("home"))
    stop_server = "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", stop_server + script],
        cwd=tmp_path,
        env={"PATH": path, "HOME": str(tmp_path), "PORT": str(free_port())},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, shown), done.stderr
    assert list(map(int, re.findall(r'"amount_due":"(\d+)\.00"', shown))) == bills_by_hand()
    workbook = load_workbook(tmp_path / FILES / "statement.xlsx")
    assert any("participant:mill" in row for sheet in workbook for row in sheet.values)
