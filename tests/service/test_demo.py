"""The demo stops at a wrong figure. `.ci/installed` runs all of it."""

import json
import shutil

import click
import pytest

from tieline.cli import tour
from tieline_solvers.examples import example_cases


def altered(folder, name, change):
    shutil.copytree(example_cases()[name], folder / name)
    runs = json.loads((folder / name / "expected.json").read_text())
    change(runs[0]["expect"])
    (folder / name / "expected.json").write_text(json.dumps(runs))
    return folder / name


def test_a_booking_that_is_off_by_five_cents_stops_the_demo(live, tmp_path, monkeypatch):
    week = altered(tmp_path, tour.WEEK, lambda e: e["transactions"][0].update(total_cost=182219.23))
    monkeypatch.setattr(tour, "example_cases", lambda: {tour.WEEK: week})
    with pytest.raises(click.ClickException, match=r"\[0\].total_cost is 182219.18, but should"):
        tour.Tour(live.url, live.key).run()


def test_a_wrong_study_stops_the_demo_after_the_week(live, tmp_path, monkeypatch, capsys):
    areas = altered(tmp_path, "five-areas", lambda e: e.update(status="infeasible"))
    examples = {tour.WEEK: example_cases()[tour.WEEK], "five-areas": areas}
    monkeypatch.setattr(tour, "example_cases", lambda: examples)
    with pytest.raises(click.ClickException, match=r"scheduling\.status is solved, but should"):
        tour.Tour(live.url, live.key).run()
    assert "issues its statement" in capsys.readouterr().out
