import json
import re

import pytest

from tests.examples import example
from tieline.jobs.memory import NEEDS
from tieline.jobs.models import Job
from tieline_solvers import load_case
from tieline_solvers.host import registry

STUDY = {"case": "four-markets", "solver": "dispatch"}


def test_a_job_that_cannot_fit_is_refused_with_a_window_that_does(api, settings):
    case = example("four-markets") | {"transactions": []}
    case["horizon"]["periods"] = 8760
    api.create(case)
    settings.TIELINE_MEMORY_LIMIT_MB = 160
    late = STUDY | {"start": "2027-02-01T00:00:00Z"}
    [error] = api.refused("post", "/jobs", late, status=400)["errors"]
    assert (error["place"], "a job may use 160 MB" in error["message"]) == ("end", True)
    [listed] = api.refused("post", "/batches", {"jobs": [late]}, status=400)["errors"]
    assert (listed["pointer"], listed["message"]) == ("/jobs/0/end", error["message"])
    assert not Job.objects.exists()

    window = json.loads("{" + re.search('"start".*', error["message"])[0] + "}")
    assert window["start"] == late["start"] < window["end"]
    api.json("post", "/jobs", STUDY | window, status=202)
    api.json("post", "/batches", late | {"end": "2027-03-01T00:00:00Z", "per": "day"}, status=202)

    settings.TIELINE_MEMORY_LIMIT_MB = 100
    assert "no window" in api.refused("post", "/jobs", STUDY | window, status=400)["detail"]


def test_periods_that_are_alike_count_for_less(api, settings):
    case = example("four-markets") | {"transactions": []}
    case["horizon"]["periods"] = 1000
    path = api.create(case)
    settings.TIELINE_MEMORY_LIMIT_MB = 168
    api.json("post", "/jobs", STUDY, status=202)
    load = {"kind": "bus", "element": "5", "field": "load_mw"}
    loads = [load | {"market": m, "values": [n / 20 for n in range(1000)]} for m in "ABCD"]
    api.json("put", f"{path}/series", loads, status=200)
    assert "should fit" in api.refused("post", "/jobs", STUDY, status=400)["detail"]


@pytest.mark.parametrize("solver", NEEDS)
def test_each_estimate_follows_the_periods_that_have_work(solver):
    case = example("four-markets")
    case["horizon"]["periods"] = 3
    case["participants"][1] |= {"demand_mw": [5, 5, 0], "metered_mw": [-5, -5, 0]}
    needs = NEEDS[solver].bytes_by_period(load_case(case))
    assert (len(needs), needs[0] > 0, needs[0] >= needs[1] >= needs[2]) == (3, True, True)
    assert (needs[2] == 0) == (solver in ("assignment", "scheduling", "trading"))


def test_every_built_in_solver_has_an_estimate():
    own = [s.name for s in registry().solvers() if s.__module__.startswith("tieline_solvers.")]
    assert sorted(own) == sorted(NEEDS)
