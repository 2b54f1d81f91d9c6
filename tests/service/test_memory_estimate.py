import json
import re

from tests.examples import example
from tieline.jobs.models import Job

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
