"""Lists of jobs and sweeps."""

import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner

from tests.examples import example
from tieline.cases.models import Snapshot
from tieline.cli.batch import batch as batch_command
from tieline.grids.models import GridVersion
from tieline.jobs.models import Job
from tieline.jobs.publishing import WINDOW
from tieline.jobs.runner import run_job
from tieline_solvers import solve

DISPATCH = {"case": "four-markets", "solver": "dispatch"}
LOAD = "markets/*/load_factor"


def submit(api, sweep, **more):
    body = DISPATCH | {"sweep": sweep} | more
    return f"/batches/{api.json('post', '/batches', body, status=202)['id']}"


def rows(api, path):
    table = api.get(f"{path}/table")
    return [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]


def events(api):
    kinds = [event["type"] for event in api.results("/events")]
    return [kind for kind in kinds if kind.startswith(("batch.", "job."))]


def test_a_sweep_gives_what_the_library_gives_for_each_edited_document(api, work):
    api.create(example("four-markets"))
    limit, tie = "grids/nine-bus/branches/1-4/limit_mw", "tie_lines/B-C/capacity_mw"
    sweep = {LOAD: [0.8, 1], limit: [90, None], tie: [120, 200], "options/generation_cost": [True]}
    path = submit(api, sweep, solver="routing")
    work()
    found = rows(api, path)
    assert [[row[key] for key in (LOAD, limit, tie)] for row in found] == [
        [a, b, c] for a in sweep[LOAD] for b in sweep[limit] for c in sweep[tie]
    ]
    for row in found:
        document = example("four-markets")
        for market in document["markets"]:
            market["load_factor"] = row[LOAD]
        document["grids"]["nine-bus"]["branches"][0]["limit_mw"] = row[limit]
        document["tie_lines"][1]["capacity_mw"] = row[tie]
        assert row["result/total_cost"] == pytest.approx(solve("routing", document).total_cost)
    # Each axis matters, so none can have been ignored.
    costs = np.round([row["result/total_cost"] for row in found]).reshape(2, 2, 2)
    assert all(np.diff(costs, axis=axis).any() for axis in range(3))
    assert (api.get(path)["status"], events(api)) == ("finished", ["batch.finished"])


def test_one_failure_does_not_stop_the_rest(api, markets, work, caplog):
    caplog.set_level("INFO", "tieline")
    path = submit(api, {"markets/A/load_factor": [[1] * 99, 100, 1]})
    work()
    wrong_length, too_much, plain = rows(api, path)
    assert (wrong_length["markets/A/load_factor"], wrong_length["status"]) == ("#0", "failed")
    assert "has 99 values" in wrong_length["error"]
    assert caplog.messages.count("The variant failed in attempt 1") == 1
    assert (too_much["result/status"], plain["result/status"]) == ("infeasible", "solved")
    info = api.get(path)
    assert (info["progress"], info["counts"]["failed"], info["counts"]["succeeded"]) == (1, 1, 2)


def test_a_list_compares_cases_and_options_and_its_csv_keeps_text_as_text(api, work):
    api.create(example("five-areas") | {"name": "=1+1"})
    jobs = [
        {"case": "=1+1", "solver": "scheduling", "options": {"method": method}}
        for method in ("exact", "agents")
    ]
    path = f"/batches/{api.json('post', '/batches', {'jobs': jobs}, status=202)['id']}"
    work()
    content = api.send("get", f"{path}/table.csv", Accept="text/csv").content
    lines = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert [(line["case"], line["options/method"]) for line in lines] == [
        ("'=1+1", "exact"),
        ("'=1+1", "agents"),
    ]
    costs = [row["result/total_cost"] for row in rows(api, path)]
    assert [float(line["result/total_cost"]) for line in lines] == costs
    api.json("post", f"/jobs/{lines[0]['job']}/settle", status=201)


def test_neither_a_swept_job_nor_its_repeat_can_be_settled(api, markets, work):
    path = submit(api, {LOAD: [1, 0.5]})
    work()
    swept = rows(api, path)[1]
    again = api.json("post", f"/jobs/{swept['job']}/repeat", status=202)
    work()
    assert (again["swept"], again["batch"]) == ({LOAD: 0.5}, None)
    assert api.get(f"/jobs/{again['id']}/result")["total_cost"] == swept["result/total_cost"]
    for job in (swept["job"], again["id"]):
        assert api.refused("post", f"/jobs/{job}/settle", status=409)["code"] == "not_settleable"
    assert api.balances(markets) == {}


def test_ten_thousand_jobs_store_no_copies_and_send_few_messages(api, markets, published):
    before = Snapshot.objects.count(), GridVersion.objects.count()
    limits = {"grids/nine-bus/branches/1-4/limit_mw": list(range(100, 200))}
    path = submit(api, limits | {LOAD: [step / 100 for step in range(100)]})
    # The bookings and the sweep's axes.
    assert (Snapshot.objects.count() - 2, GridVersion.objects.count()) == before
    assert (api.get(path)["total"], len(published)) == (10_000, WINDOW)
    run_job(published.pop(0))
    assert len(published) == WINDOW

    counts = api.json("post", f"{path}/cancel", status=200)["counts"]
    assert (counts["succeeded"], counts["cancelled"]) == (1, 9999)
    for job_id in published[:]:
        run_job(job_id)
    assert (len(published), api.get(path)["status"]) == (WINDOW, "cancelled")
    assert events(api) == ["batch.cancelled"]
    api.refused("post", f"{path}/cancel", status=409)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"markets/a/load_factor": [1]}, 'did you mean "A"'),
        ({"markets/A/load": [1]}, "cannot be swept"),
        ({"markets/A/id": ["X"]}, "cannot be swept"),
        ({"grids/nine/branches/1-4/limit_mw": [1]}, 'did you mean "nine-bus"'),
        ({"load_factor": [1]}, "must read"),
        ({LOAD: [1, -1]}, f"sweep.{LOAD}[1]: "),
        ({LOAD: [1], "markets/A/load_factor": [2]}, "also sets"),
        ({"options/method": ["guess"]}, "sweep.options/method: "),
        ({LOAD: [1] * 101, "markets/A/wheeling_fee": [1] * 100}, "101 x 100 jobs"),
    ],
)
def test_a_bad_sweep_is_refused_whole(api, markets, sweep, message):
    assert (
        message
        in api.refused("post", "/batches", DISPATCH | {"sweep": sweep}, status=400)["detail"]
    )
    assert not Job.objects.exists()


def test_a_bad_list_names_each_job_at_fault(api, markets):
    jobs = [DISPATCH | change for change in ({}, {"case": "x"}, {"options": {"y": 1}})]
    faults = api.refused("post", "/batches", {"jobs": jobs}, status=400)["errors"]
    assert [fault["pointer"] for fault in faults] == ["/jobs/1/case", "/jobs/2/options/y"]
    assert not Job.objects.exists()


def test_a_job_or_a_small_batch_does_not_wait_for_a_large_one(live):
    live.http.post("/cases", json=example("four-markets") | {"name": "busy"}).raise_for_status()
    study = DISPATCH | {"case": "busy"}
    sweep = study | {"sweep": {LOAD: [1] * 1000}}
    large = live.http.post("/batches", json=sweep, headers={"Prefer": ""}).headers["Location"]
    assert live.http.post("/jobs", json=study).json()["status"] == "succeeded"
    assert live.http.post("/batches", json={"jobs": [study] * 2}).json()["status"] == "finished"
    assert live.http.post(f"{live.url}{large}/cancel").json()["counts"]["cancelled"] > 500


def test_the_command_prints_and_saves_the_table(live, tmp_path):
    live.http.post("/cases", json=example("four-markets") | {"name": "cli", "transactions": []})

    def run(values, *flags):
        body = json.dumps(DISPATCH | {"case": "cli", "sweep": {LOAD: values}})
        env = {"TIELINE_URL": live.url, "TIELINE_KEY": live.key}
        return CliRunner().invoke(batch_command, ["-", *flags], input=body, env=env)

    done = run([0.5, 1], "--csv", str(tmp_path / "table.csv"))
    assert (done.exit_code, "20,864.11" in done.stdout) == (0, True), done.output
    assert ",20864.1" in (tmp_path / "table.csv").read_text()
    failed = run([[1, 1]], "--json")
    assert (failed.exit_code, "failed" in json.loads(failed.stdout)["rows"][0]) == (1, True)
    refused = run(["high"])
    assert (refused.exit_code, f"sweep.{LOAD}[0]" in refused.stderr) == (2, True)
