"""Results in parts: stored at once or not at all, and read whole, by time and by table."""

import csv
import io
import json
import zlib

import httpx
import pandas as pd
import pytest
from django.db import OperationalError, connection
from django.test.utils import CaptureQueriesContext

from tests.examples import example
from tieline.api import streaming
from tieline.console import solved
from tieline.console.text import moment, span
from tieline.jobs import results, store, sweeper
from tieline.jobs.models import Job, JobResult, PartSet, ResultPart
from tieline.transactions.audit import audit
from tieline_solvers import solve
from tieline_solvers.registry import Registry
from tieline_solvers.results import parts, tabulation

from .admin_pages import Staff, url
from .world import TRADE

HORIZON = {"start": "2027-01-04T00:00:00Z", "periods": 6, "time_zone": "Europe/Berlin"}
RANGE = "start=2027-01-04T02:00:00+01:00&end=2027-01-04T02:30:00Z"
FORMULA = "=1+1"


def day():
    document = example("thirty-bus") | {"horizon": HORIZON}
    document["markets"][0] |= {"id": FORMULA, "load_factor": [0.5, 0.6, 0.7, 0.8, 0.9, 1]}
    return document | {"participants": []}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_VALUES", 100)
    monkeypatch.setattr(results, "_BYTES_PER_INSERT", 1000)
    monkeypatch.setattr(streaming, "HELD_BYTES", 2000)


@pytest.fixture
def queued(api):
    api.create(day())
    job = api.json("post", "/jobs", {"case": "thirty-bus", "solver": "dispatch"}, status=202)
    return f"/jobs/{job['id']}"


@pytest.fixture
def job(queued, work):
    work()
    assert ResultPart.objects.count() > 10
    return queued


def body(api, path):
    response = api.send("get", path)
    assert response.status_code == 200, response.content
    return response.getvalue()


def as_one_document():
    """How the first release kept it."""
    content = zlib.compress(solve("dispatch", day()).model_dump_json().encode())
    JobResult.objects.update(content=content, part_set=None)
    PartSet.objects.all().delete()


def test_the_stream_is_the_librarys_json(api, job):
    expected, response = (
        solve("dispatch", day()).model_dump_json(),
        api.send("get", f"{job}/result"),
    )
    assert response.streaming
    assert response.getvalue().decode() == expected
    assert int(response["Content-Length"]) == len(expected)
    as_one_document()
    assert body(api, f"{job}/result").decode() == expected


@pytest.mark.parametrize("is_one_document", [False, True])
def test_a_range_and_each_table(api, job, is_one_document):
    if is_one_document:
        as_one_document()
    result = solve("dispatch", day())
    frames, expected = result.frames(), result.model_dump(mode="json")
    expected["charges"] = [c for c in expected["charges"] if c["period"] in (1, 2)]
    market = expected["markets"][FORMULA]
    market["periods"] = market["periods"][1:3]
    assert json.loads(body(api, f"{job}/result?{RANGE}")) == expected

    listed = api.results(f"{job}/result/tables")
    assert [table["name"] for table in listed] == list(frames)
    for table in listed:
        text = body(api, table["url"].removeprefix("/api/v1")).decode("utf-8-sig")
        head, *rows = csv.reader(io.StringIO(text))
        assert [name.removeprefix("'") for name in head] == table["columns"]
        assert len(rows) == len(frames[table["name"]])
        assert not any(cell.startswith("=") for row in (head, *rows) for cell in row)
    content = body(api, f"{job}/result/tables/prices.csv?{RANGE}")
    prices = pd.read_csv(io.BytesIO(content), index_col="time", float_precision="round_trip")
    assert list(prices.index) == ["2027-01-04T02:00:00+01:00", "2027-01-04T03:00:00+01:00"]
    assert prices.to_numpy().tolist() == [list(p["prices"].values()) for p in market["periods"]]


def test_bad_requests_are_refused_with_their_place(api, job, monkeypatch):
    for tail, place in (
        ("?start=3", "start"),
        ("?start=2027-01-04T01:00:00", "start"),
        ("?end=2027-01-04T00:00:00Z", "end"),
        ("?start=2027-01-04T03:00:00Z&end=2027-01-04T02:00:00Z", "start"),
        ("/tables/prices.csv?start=2027-01-04T06:00:00Z", "start"),
        ("/tables/prices.csv?from=2027-01-04T01:00:00Z", "from"),
    ):
        [error] = api.refused("get", f"{job}/result{tail}", status=400)["errors"]
        assert error["place"] == place
    api.refused("get", f"{job}/result/tables/nothing.csv", status=404)
    monkeypatch.setattr(results, "registry", lambda: Registry([]))
    assert api.refused("get", f"{job}/result?{RANGE}", status=409)["code"] == "no_solver"
    assert json.loads(body(api, f"{job}/result"))["markets"][FORMULA]["periods"][5]["period"] == 5


def test_it_is_settled_and_audited_from_its_parts(api, job):
    api.json("post", f"{job}/settle", status=201)
    posted = {name: float(net) for name, net in api.balances("/cases/thirty-bus").items()}
    assert posted == pytest.approx(solve("dispatch", day()).balances, abs=0.2)
    assert list(audit()) == []
    ResultPart.objects.filter(number=1).delete()
    assert "its result is missing or unreadable" in str(list(audit()))


def test_a_table_that_breaks_off_cannot_be_parsed(api, job, monkeypatch):
    monkeypatch.setattr(tabulation, "_ROWS_PER_BLOCK", 10)
    response, received = api.send("get", f"{job}/result/tables/charges.csv"), []
    ResultPart.objects.update(content=b"")
    with pytest.raises(results.UnreadableResult):
        received.extend(response.streaming_content)
    with pytest.raises(pd.errors.ParserError):
        pd.read_csv(io.BytesIO(b"".join(received)))


def test_a_client_notices_a_download_that_breaks_off(live):
    document = day() | {"name": "breaks-off", "horizon": HORIZON | {"periods": 1500}}
    document["markets"][0]["load_factor"] = 1
    live.http.post("/cases", json=document).raise_for_status()
    job = live.http.post("/jobs", json={"case": "breaks-off", "solver": "dispatch"}).json()
    path = f"/jobs/{job['id']}/result"
    code = f"ResultPart.objects.filter(part_set__job__uid='{job['id']}', number=4).delete()"
    assert live.command("manage", "shell", "-c", code).returncode == 0
    for tail in ("", "/tables/charges.csv"):
        with pytest.raises(httpx.RemoteProtocolError):
            live.http.get(path + tail)


def after_each_insert(monkeypatch, action):
    insert = ResultPart.objects.bulk_create
    monkeypatch.setattr(ResultPart.objects, "bulk_create", lambda rows: (insert(rows), action()))


def test_parts_are_written_with_no_lock_and_show_only_at_the_end(api, queued, work, monkeypatch):
    seen = []

    def look():
        sweeper.sweep()
        seen.append((connection.in_atomic_block, api.send("get", f"{queued}/result").status_code))

    after_each_insert(monkeypatch, look)
    work()
    assert len(seen) > 2
    assert set(seen) == {(False, 409)}
    assert body(api, f"{queued}/result").decode() == solve("dispatch", day()).model_dump_json()


def test_a_cancelled_job_stops_writing_and_its_parts_are_swept(api, queued, work, monkeypatch):
    after_each_insert(monkeypatch, lambda: api.json("post", f"{queued}/cancel", status=200))
    work()
    assert (api.get(queued)["status"], ResultPart.objects.exists()) == ("cancelled", True)
    sweeper.sweep()
    assert (PartSet.objects.count(), ResultPart.objects.count()) == (0, 0)


@pytest.mark.parametrize("fault", ["attempt lost", "database away", "answer lost"])
def test_after_a_fault_one_whole_result_is_left(api, queued, work, monkeypatch, fault):
    faults, succeed = [fault], store.succeed

    def once():
        if faults:
            if faults.pop() != "attempt lost":
                raise OperationalError("the connection is lost")
            store.lose(Job.objects.get(), "its lease ran out")

    if fault == "answer lost":
        monkeypatch.setattr(store, "succeed", lambda *a, **k: (succeed(*a, **k), once())[0])
    else:
        after_each_insert(monkeypatch, once)
    work()
    sweeper.sweep()
    assert (faults, PartSet.objects.count()) == ([], 1)
    assert body(api, f"{queued}/result").decode() == solve("dispatch", day()).model_dump_json()


def test_deleting_the_case_takes_the_parts_along_unread(api, job):
    with CaptureQueriesContext(connection) as queries:
        api.json("delete", "/cases/thirty-bus", status=204)
    assert not any('"jobs_resultpart"."content"' in query["sql"] for query in queries)
    assert not ResultPart.objects.exists()


def test_a_bookings_result_is_one_statement(api, markets, work, monkeypatch):
    monkeypatch.setattr(parts, "PART_VALUES", 50_000)
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    store_it, counts = results.write_ahead, []

    def counted(*arguments):
        with CaptureQueriesContext(connection) as queries:
            row = store_it(*arguments)
        counts.append(len(queries))
        return row

    monkeypatch.setattr(results, "write_ahead", counted)
    work()
    assert (counts, JobResult.objects.get().part_set) == ([0], None)


def test_the_admin_loads_only_the_periods_that_it_shows(api, job, monkeypatch):
    staff, pk, read, part = Staff(superuser=True), Job.objects.get().pk, set(), results._part
    whole = staff.open(f"{url('job', pk)}?period=4")
    assert "is large" not in whole.text
    solved._opened.cache_clear()
    solved._solved.cache_clear()
    monkeypatch.setattr(solved, "MOST_VALUES_LOADED", 200)
    monkeypatch.setattr(results, "_part", lambda key, n: read.add(n) or part(key, n))
    page = staff.open(whole.address)
    case = Job.objects.get().case
    at, zone = case.horizon.period_start, case.time_zone
    assert f"cover only {span(at(4), at(6), zone)};" in page.text
    assert 0 < len(read) < ResultPart.objects.count() / 3
    [part_map], [whole_map] = page.maps(), whole.maps()
    assert part_map.frame == whole_map.frame
    assert any(part_map.prices.values())
    prices = staff.open(page.links["All 60"])
    assert {row[1] for row in prices.rows[2:]} == {moment(at(4), zone), moment(at(5), zone)}
    assert "periods 4 to 5" in staff.client.get(prices.links["CSV"])["Content-Disposition"]
    download = staff.client.get(page.links["prices.csv"]).getvalue()
    assert download == body(api, f"{job}/result/tables/prices.csv")
    assert staff.client.get(page.links["Download JSON"]).getvalue() == body(api, f"{job}/result")
    assert "A is large" in staff.open(f"{url('job_compare')}?a={pk}&b={pk}").text


@pytest.mark.parametrize(
    ("most_runs", "opening"),
    [(20, "05:00 CET the most congested \u2039"), (2, "05:00 CET the most congested of a sample")],
)
def test_the_admin_looks_for_congestion_beyond_the_first_run(job, monkeypatch, most_runs, opening):
    staff, address = Staff(superuser=True), url("job", Job.objects.get().pk)
    # Branch 4-6 is always full, and prices first lie furthest apart in the fifth hour.
    assert "05:00 CET the most congested" in staff.open(address).text
    solved._opened.cache_clear()
    solved._solved.cache_clear()
    monkeypatch.setattr(solved, "MOST_VALUES_LOADED", 200)
    monkeypatch.setattr(solved, "MOST_RUNS_SEARCHED", most_runs)
    page = staff.open(address)
    assert "is large" in page.text
    assert opening in page.text
