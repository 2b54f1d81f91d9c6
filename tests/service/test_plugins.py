"""Plugins that other people wrote, installed with pip."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.examples import example
from tieline_solvers.examples import example_cases

from .live import LiveServer

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "tieline-retail"

FAULTY_PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "a-faulty"
version = "1"
[project.entry-points."tieline.solvers"]
broken = "a_faulty:Missing"
routing = "a_faulty:Careless"
careless = "a_faulty:Careless"
"""
FAULTY_CODE = """
import tieline_solvers as ts

class RetailOptions(ts.Options):
    fault: str

class Careless(ts.Solver):
    name, version, options_model = "careless", "1", RetailOptions

    def solve(self, case, options, run):
        charge = ts.Charge(payer="market:A", payee="market:B", market="A", kind="fee", amount=1)
        held = ts.Reservation(kind="tie_forward", element="D-E", mw=201)
        if options.fault == "nan":
            charge.amount = float("nan")
        if options.fault == "account":
            charge.payee = "participant:stranger"
        if options.fault == "crash":
            raise KeyError("oops")
        return ts.Result(charges=[charge], reservations=[held])
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    faulty, site = tmp_path_factory.mktemp("faulty"), tmp_path_factory.mktemp("site")
    (faulty / "pyproject.toml").write_text(FAULTY_PROJECT)
    (faulty / "a_faulty.py").write_text(FAULTY_CODE)
    flags = ["--quiet", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, EXAMPLE, faulty], check=True)
    with LiveServer(tmp_path_factory.mktemp("home"), PYTHONPATH=os.fspath(site)) as running:
        running.http.post("/cases", json=example("five-areas")).raise_for_status()
        yield running


def run(server, solver, **options):
    return server.http.post(
        "/jobs", json={"case": "five-areas", "solver": solver, "options": options}
    ).json()


def test_the_example_shows_in_the_api_and_its_description(server):
    assert (
        server.http.get("/solvers/retail").json()["options_schema"]["properties"]["price"][
            "default"
        ]
        == 50
    )
    schemas = server.http.get(f"{server.url}/api/schema", headers={"Accept": "application/json"})
    schemas = schemas.json()["components"]["schemas"]
    assert list(schemas["retail.Options"]["properties"]) == ["price"]
    assert list(schemas["careless.Options"]["properties"]) == ["fault"]


def test_the_example_runs_on_the_command_line(server):
    arguments = ("solve", "retail", str(example_cases()["five-areas"]), "--set", "price=2")
    assert "demand-e" in server.command(*arguments).stdout
    assert json.loads(server.command(*arguments, "--json").stdout)["total_cost"] == 2600
    listing = server.command("solvers")
    assert "--set price=50.0" in listing.stdout
    assert '"broken"' in listing.stderr


def test_the_example_runs_as_a_job_and_settles(server):
    settled = server.http.post(f"/jobs/{run(server, 'retail', price=2)['id']}/settle").json()
    assert settled["balances"] == {
        "market:D": "1000.00",
        "market:E": "1600.00",
        "participant:demand-d": "-1000.00",
        "participant:demand-e": "-1600.00",
    }


def test_a_broken_plugin_and_a_duplicate_name_are_reported_and_harm_nothing(server):
    broken, duplicate = server.http.get("/solvers").json()["faults"]
    assert 'solver "broken" of package a-faulty cannot be loaded: AttributeError' in broken
    assert 'solver "routing" of package a-faulty is ignored' in duplicate
    assert "cannot be loaded" in run(server, "broken")["detail"]
    assert run(server, "routing")["status"] == "succeeded"


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("nan", "charges[0].amount: is not a finite number"),
        ("account", 'charges[0].payee: unknown account "participant:stranger"'),
        ("crash", "KeyError: 'oops'"),
    ],
)
def test_an_unusable_result_fails_its_job(server, fault, error):
    job = run(server, "careless", fault=fault)
    assert job["status"] == "failed"
    assert error in job["error"]
    assert server.http.post(f"/jobs/{job['id']}/settle").status_code == 409


def test_reservations_beyond_capacity_are_not_settled(server):
    problem = server.http.post(f"/jobs/{run(server, 'careless', fault='none')['id']}/settle").json()
    assert (problem["code"], problem["limits"][0]["excess_mw"]) == ("overbooked", 1)


def test_the_docs_show_the_example_as_it_is():
    code = (EXAMPLE / "tieline_retail.py").read_text()
    assert code in (ROOT / "docs" / "plugins.md").read_text()
    assert len((code + (EXAMPLE / "pyproject.toml").read_text()).splitlines()) < 60
