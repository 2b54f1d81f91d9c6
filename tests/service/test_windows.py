"""Jobs, batches and settlement on some of a case's periods."""

import json
from decimal import Decimal
from io import BytesIO

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tieline.cases.models import SeriesRow
from tieline.cli.batch import _body as batch_body
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline.transactions.audit import audit

from .admin_pages import Staff, url
from .two_areas import (
    CASE,
    TIE,
    WIND,
    at,
    book,
    document,
    during,
    next_periods,
    sale,
    study,
)


def test_three_days_are_appended_booked_settled_and_billed(api, work):
    api.create(document(24))
    days = [(0, 24, 20, 1), (24, 47, 60, 0.5), (47, 71, 0, 1.5)]
    for number, (first, stop, wind_mw, factor) in enumerate(days, start=1):
        hours = stop - first
        if first:
            api.json(
                "post", f"{CASE}/periods", next_periods(stop, hours, wind_mw, factor), status=200
            )
        # The mill's 10 MW come from a participant with no generator, so no plant makes more.
        trade = book(api, work, sale(10, first, stop) | {"energy_price": 50})
        assert Decimal(trade["total_cost"]) == hours * 10 * (50 + 1)
        job = study(api, work, **during(first, stop))
        result = api.get(f"{job}/result")
        assert result["total_cost"] == pytest.approx(
            hours * (max(50 - wind_mw, 0) * 30 + 8000 * factor)
        )
        assert {charge["period"] for charge in result["charges"]} == set(range(first, stop))
        settled = api.json("post", f"{job}/settle", status=201)
        assert Decimal(settled["balances"]["generator:B/gas"]) == Decimal(hours * 8000 * factor)
        for market in "AB":
            path = f"{CASE}/markets/{market}/statements"
            statement = api.json("post", path, during(first, stop), status=201)
            assert (statement["number"], statement["periods"]) == (number, hours)
    assert api.balances(CASE)["participant:mill"] == f"-{71 * 510}.00"
    assert audit() == []


def test_a_job_is_stale_only_if_something_in_its_window_has_changed(api, work):
    api.create(document(6, outages=[TIE | during(0, 1) | {"id": "cable"}]))
    first, *others = [study(api, work, **during(hour, hour + 1)) for hour in range(5)]
    whole = study(api, work)
    api.json("post", f"{CASE}/periods", next_periods(8, 2), status=200)
    api.json("patch", f"{CASE}/outages/cable", {"end": at(2)}, status=200)
    api.json("put", f"{CASE}/series", [WIND | {"values": [20, 20, 21]}], status=200)
    book(api, work, sale(5, 3, 4))
    api.json("patch", f"{CASE}/markets/B", {"load_factor": [1, 1, 1, 1, 2, 1, 1, 1]}, status=200)
    for job, what in zip(others, ("outages", "series", "bookings", "definition"), strict=True):
        refused = api.refused("post", f"{job}/settle", status=409)
        assert (refused["code"], refused["detail"].split()[2]) == ("stale", what)
    assert api.refused("post", f"{whole}/settle", status=409)["code"] == "stale"
    api.json("post", f"{whole}/settle", during(5, 6), status=201)
    api.json("post", f"{first}/settle", {}, status=201)
    again = api.json("post", f"{others[1]}/repeat", status=202)
    work()
    assert (again["start"], again["first_period"]) == (at(2), 2)
    assert api.get(f"/jobs/{again['id']}/result") == api.get(f"{others[1]}/result")
    table = api.send("get", f"{others[1]}/result/tables/charges.csv?start={at(2)}").getvalue()
    assert {line[:27] for line in table.splitlines()[1:]} == {b"2027-03-27T02:00:00+01:00,2"}
    assert audit() == []


def test_a_job_settles_in_parts_and_later_trades_build_on_its_exchange(api, work):
    joined = document()
    joined["tie_lines"][0]["x_pu"] = 0.1
    joined["participants"][0]["generator"] = "coal"
    api.create(joined)
    job = study(api, work, options={"exchange": "optimal"}, start=at(1))
    settle = f"{job}/settle"
    for body in (during(0, 2), {"start": at(1.5)}, {"begin": at(1)}):
        api.refused("post", settle, body, status=400)
    first = api.json("post", settle, {"end": at(2)}, status=201)
    held = api.results(f"{CASE}/reservations?kind=export")
    assert [(one["period"], one["market"], one["mw"]) for one in held] == [
        (1, "A", 40),
        (1, "B", -40),
    ]
    refused = book(api, work, sale(5, 1, 2))
    assert [(limit["id"], limit["period"]) for limit in refused["limits"]] == [("A-B", 1)]
    assert book(api, work, sale(5, 0, 1))["status"] == "confirmed"
    for body in ({}, during(1, 3)):
        assert api.refused("post", settle, body, status=409)["code"] == "already_settled"
    rest = api.json("post", settle, {"start": at(2)}, status=201)
    paid = [one["balances"]["generator:B/gas"] for one in (first, rest, api.get(settle))]
    assert paid == ["4800.00", "9600.00", "14400.00"]
    assert api.get(f"{settle}?entry={first['entry']}") == first
    assert [part["end"] for part in api.get(settle)["parts"]] == [at(2), at(4)]
    assert audit() == []


def test_a_batch_runs_a_job_for_each_local_day(api, work):
    api.create(document(50))
    days = {"case": "days", "solver": "dispatch", "per": "day", "start": at(20)}
    sweep = {"sweep": {"grids/south/generators/gas/cost": [{"linear": 80}, {"linear": 40}]}}
    for more, hourly in (({}, [8900]), (sweep, [8900, 4900])):
        batch = api.json("post", "/batches", days | more, status=202)
        work()
        table = api.get(f"/batches/{batch['id']}/table")
        rows = [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]
        costs = [hours * cost for hours in (4, 23, 3) for cost in hourly]
        assert [row["result/total_cost"] for row in rows] == pytest.approx(costs)
        assert rows[-1]["start"] == "2027-03-29T00:00:00+02:00"
    listed = {"jobs": [{"case": "days", "solver": "dispatch", "end": at(51)}]}
    assert (
        api.refused("post", "/batches", listed, status=400)["errors"][0]["pointer"] == "/jobs/0/end"
    )


def test_a_late_day_takes_the_statements_and_the_snapshots_of_an_early_one(api, work):
    def day(name, first):
        api.create(document(first, name=name))
        with CaptureQueriesContext(connection) as queries:
            api.json("post", f"/cases/{name}/periods", next_periods(first + 24, 24), status=200)
            api.json("post", f"/cases/{name}/transactions", sale(5, first, first + 24), status=202)
            work()
            study(api, work, case=name, **during(first, first + 24))
        jobs = Job.objects.filter(case__name=name)
        assert [results.solved_case(job).horizon.periods for job in jobs] == [24, 24]
        stored = (s for job in jobs for s in (job.definition, job.series, job.bookings))
        return len(queries), sum(len(snapshot.content) for snapshot in stored)

    day("warm", 24)
    (few, small), (many, large) = day("early", 24), day("late", 24 + 96 * 90)
    assert many == few
    assert large < 1.1 * small


def test_trades_far_apart_are_booked_each_in_its_own_window(api, work):
    api.create(document(500))
    trades = [sale(30, hour, hour + 1) for hour in (400, 402, 0, 400)]
    api.json("post", f"{CASE}/transactions", trades, status=202)
    work()
    windows = [(job["start"], job["end"]) for job in api.results("/jobs")[::-1]]
    assert windows == [(at(400), at(403)), (at(0), at(1)), (at(400), at(401))]
    last = api.results(f"{CASE}/transactions")[-1]
    assert (last["available_mw"], last["limits"][0]["period"]) == (10, 400)
    assert audit() == []


def test_the_audit_names_damaged_series(api):
    api.create(document(100))
    SeriesRow.objects.filter(is_profile=True, first=96).delete()
    SeriesRow.objects.filter(is_profile=False, first=96).update(values=[1])
    assert [text.partition(", ")[2] for text in audit()] == [
        'the max_mw of generator "wind" in market "A": its values for periods 96 to 99 do not fit',
        'the load_factor of market "B": its list has 96 values for 100 periods',
    ]


def test_the_command_adds_a_window_to_its_file():
    file = BytesIO(b'{"case": "days", "solver": "dispatch", "end": "x"}')
    body = json.loads(batch_body(file, {"per": "day", "start": None, "end": at(4)}))
    assert body == {"case": "days", "solver": "dispatch", "per": "day", "end": at(4)}


def test_the_admin_runs_a_day(api, work):
    joined = document(2)
    joined["grids"]["south"]["branches"][0]["limit_mw"] = 500
    api.create(joined)
    staff = Staff(superuser=True)
    home = staff.open(url("cases_case_changelist")).links["days"]
    links = staff.open(home).links
    assert "is not continued" in staff.refused(links["Append periods"], {"end": at(4)}).text
    rows = f"time,A/wind.max_mw,B.load_factor,B/spur.limit_mw\n{at(2)},7,1,200\n{at(3)},8,1,125\n"
    table = SimpleUploadedFile("day.csv", rows.encode())
    staff.save(links["Append periods"], {"end": at(4), "file": table})
    values = staff.open(staff.open(links["Series"]).links["wind"])
    assert [row[1] for row in values.rows[1:]] == ["20.00", "20.00", "7.00", "8.00"]
    staff.save(values.links["Remove values"], {"_end": at(1)})
    assert api.results(f"{CASE}/series?element=wind")[0]["values"] == [20, 7, 8]

    adding = staff.open(links["Outages"]).links["Add an outage"]
    assert "nknown tie line" in staff.refused(adding, TIE | {"element": "X"}).error("element")
    outage = staff.save(adding, TIE | during(1, 2) | {"id": "cable"}).links["cable"]
    staff.save(outage, {"end": at(3)})
    assert staff.open(f"{home}?period=2").maps()[0].lines["/A-B"][2] == "out"
    staff.save(staff.open(outage).links["Delete"])
    assert api.results(f"{CASE}/outages") == []

    run = f"{links['Run a solver']}&solver=dispatch"
    assert "boundary" in staff.refused(run, {"_start": at(0.5)}).error("_start")
    job = staff.save(run, {"_start": at(2)}).address
    work()
    book(api, work, sale(5, 0, 1))
    page = staff.open(f"{job}?market=B&period=1")
    assert page.maps()[0].lines["B/spur"] == (100, 125, "high")
    assert "2027-03-27 03:00 CET" in page.text
    page = staff.save(page.links["Settle"], {"_end": at(3)})
    assert "Settled so far" in page.text
    assert "Settle" not in staff.save(page.links["Settle"], {"_start": at(3)}).links

    case = links["Run a solver"].rpartition("?")[2]
    batch = staff.save(f"{url('batch_new')}?{case}&solver=dispatch", {"_per_day": "on"})
    assert "Queued 1" in batch.text
    staff.save(links["Edit"], {"security": "n-1", "contingencies": json.dumps([])})
    assert api.get(CASE)["security"] == "n-1"
