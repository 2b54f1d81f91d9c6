"""This code still keeps what every release promised, and the guards notice when it does not."""

import copy
import json
import os
import subprocess
import sys

import click
import pytest
from drf_spectacular.generators import SchemaGenerator
from drf_spectacular.renderers import OpenApiJsonRenderer

import tieline_solvers
from tests.release import HERE, RELEASES, openapi, surface
from tieline.cli import main

from .live import scratch_database

ROOT = HERE.parents[1]
every_release = pytest.mark.parametrize("release", RELEASES)


def stored(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def served():
    document = SchemaGenerator().get_schema(public=True)
    return json.loads(OpenApiJsonRenderer().render(document, None, {}))


def test_the_first_release_is_kept():
    assert RELEASES[0] == "v1"


@every_release
def test_the_stored_database_migrates_passes_the_audit_and_carries_on(release):
    with scratch_database() as url:
        command = [sys.executable, "-m", "tests.release", "check", release]
        env = os.environ | {"TIELINE_TEST_DATABASE_URL": url}
        done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@every_release
def test_the_api_serves_the_clients_of(release, served):
    assert openapi.broken(stored(release, "openapi"), served) == []


@every_release
def test_the_library_and_command_line_serve_the_programs_of(release):
    assert surface.broken(stored(release, "surface"), surface.describe()) == []


def fields(document, schema):
    return document["components"]["schemas"][schema]["properties"]


def required(document, schema):
    return document["components"]["schemas"][schema].setdefault("required", [])


BATCHES = "/api/v1/batches"
ANSWER = f"GET {BATCHES} 200 application/json .results[].counts.failed"
REQUEST = f"POST {BATCHES} request application/json "


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda d: d["paths"].pop(BATCHES), f"GET {BATCHES} is removed"),
        (lambda d: fields(d, "Counts").pop("failed"), f"{ANSWER} is removed"),
        (lambda d: required(d, "Counts").remove("failed"), f"{ANSWER} may be missing"),
        (
            lambda d: fields(d, "Counts").update(failed={"type": "string"}),
            f"{ANSWER} was integer, and is string",
        ),
        (
            lambda d: fields(d, "Counts").update(failed={"type": ["integer", "null"]}),
            f"{ANSWER} was integer, and is integer or null",
        ),
        (lambda d: fields(d, "NewSweep").pop("sweep"), f"{REQUEST}.sweep is removed"),
        (lambda d: required(d, "NewSweep").append("why"), f"{REQUEST}.why is newly required"),
        (
            lambda d: fields(d, "NewSweep").update(case={"type": "integer"}),
            f"{REQUEST}.case was string, and is integer",
        ),
        (
            lambda d: fields(d, "NewSweep")["case"].update(maxLength=5),
            f"{REQUEST}.case has a tighter maxLength",
        ),
        (
            lambda d: d["paths"][BATCHES]["get"]["parameters"].append(
                {"in": "query", "name": "day", "required": True}
            ),
            f"GET {BATCHES} query day is newly required",
        ),
    ],
)
def test_a_break_of_the_api_is_found(change, fault):
    old = stored("v1", "openapi")
    change(new := copy.deepcopy(old))
    assert fault in openapi.broken(old, new)


def test_additions_to_the_api_are_no_break():
    old = stored("v1", "openapi")
    new = copy.deepcopy(old)
    fields(new, "Counts")["late"] = fields(new, "NewSweep")["why"] = {"type": "string"}
    required(new, "Counts").append("late")
    fields(new, "NewSweep")["case"] = {"type": ["string", "integer"]}
    assert openapi.broken(old, new) == []


def test_a_break_of_the_library_or_command_line_is_found(monkeypatch):
    def load_case(first, source): ...

    solve = main.commands["solve"]
    flags = [p for p in solve.params if "--rows" not in p.opts]
    monkeypatch.setattr(solve, "params", [*flags, click.Option(["--why"], required=True)])
    monkeypatch.setattr(tieline_solvers, "load_case", load_case)
    monkeypatch.setattr(tieline_solvers, "__all__", set(tieline_solvers.__all__) - {"Table"})
    monkeypatch.delattr(tieline_solvers.Run, "progress")
    assert {
        "tieline solve: --rows is removed",
        "tieline solve: --why is newly required",
        "tieline_solvers.load_case: first is newly required",
        "tieline_solvers.load_case: source has another position",
        "tieline_solvers.Table is removed",
        "tieline_solvers.Run.progress is removed",
    } <= set(surface.broken(stored("v1", "surface"), surface.describe()))
