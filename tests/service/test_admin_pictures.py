"""The joined map, the day at a glance, tables, comparisons and a case's front page."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from django.utils import timezone
from plotly.graph_objects import Figure

from tests.examples import example
from tieline.cases.models import Case
from tieline.console.times import period_labels, periods_of_day
from tieline.jobs.models import Job
from tieline.transactions.models import Transaction
from tieline_solvers.model import Horizon

from .admin_pages import Staff, url

WEDNESDAY = {"start": "2027-05-05T00:00:00+02:00", "end": "2027-05-06T00:00:00+02:00"}


@pytest.fixture
def staff(api):
    return Staff(superuser=True)


@pytest.fixture
def week(api):
    document = example("three-markets-week") | {"transactions": []}
    api.create(document)
    return document


@pytest.fixture
def run(api, work):
    """Gives a job's address in the admin, and its result."""

    def run_job(solver, case="three-markets-week", **more):
        job = api.json("post", "/jobs", {"case": case, "solver": solver} | more, status=202)
        work()
        return url("job", Job.objects.get(uid=job["id"]).pk), api.get(f"/jobs/{job['id']}/result")

    return run_job


def charts(page):
    for figure in page.charts().values():
        Figure(figure["data"], figure["layout"])
    return page.charts()


def lines(figure):
    return {trace["name"]: trace["y"] for trace in figure["data"]}


def test_a_window_shows_all_markets_and_its_day_at_its_own_times(staff, week, run):
    address, result = run("dispatch", options={"exchange": "optimal"}, **WEDNESDAY)
    page = staff.open(f"{address}?period=9&element=bus/south/city")
    [drawn], shown = page.maps(), charts(page)
    assert "2027-05-05 09:00 CEST" in page.text
    for name, market in result["markets"].items():
        now = market["periods"][9]
        assert drawn.exports[name] == pytest.approx(result["net_exports_mw"][name][9], abs=0.006)
        for bus, price in now["prices"].items():
            assert drawn.prices[f"{name}/{bus}"] == pytest.approx(price, abs=1e-4)
    for tie, flows_mw in result["tie_flows_mw"].items():
        assert drawn.lines[f"/{tie}"][0] == pytest.approx(flows_mw[9], abs=0.006)
    assert drawn.lines["north/coast-harbour"] == (None, 300, "out")
    assert ["north-hydro"] in drawn.outline["participants"].values()

    outages = shown["Outages"]
    out = [time for time, z in zip(outages["times"], outages["data"][0]["z"][0], strict=True) if z]
    assert (out[0], out[-1]) == ("2027-05-05 07:00 CEST", "2027-05-05 16:00 CEST")
    made_mw = sum(
        sum(m["periods"][9]["generation_mw"].values()) for m in result["markets"].values()
    )
    assert sum(y[9] for y in lines(shown["Generation over time"]).values()) == pytest.approx(
        made_mw
    )
    [cells] = shown["Loading over time"]["data"]
    loading = dict(zip(cells["y"], cells["z"], strict=True))["tie east-south"]
    assert loading == pytest.approx(
        [abs(mw) / 0.6 for mw in result["tie_flows_mw"]["east-south"]], abs=0.006
    )
    city = [one["prices"]["city"] for one in result["markets"]["south"]["periods"]]
    assert lines(shown['Price at bus "city" in market "south"'])["price"] == pytest.approx(
        city, abs=1e-6
    )

    query = {"element": "tie_line//east-south", "series": 'Load factor of market "north"'}
    shown = charts(staff.open(f"{address}?{urlencode(query)}"))
    tie = lines(shown['Flow on tie line "east-south"'])
    assert tie["flow east to south"] == pytest.approx(
        result["tie_flows_mw"]["east-south"], abs=1e-6
    )
    assert lines(shown[query["series"]])["north"] == week["series"][0]["values"][48:72]
    assert "Nothing is known of it" in staff.open(f"{address}?element=bus/south/none").text

    moved = staff.client.get(f"{address}?period=3", headers={"Tieline-Regions": "moment"}).text
    assert "2027-05-05 03:00 CEST" in moved
    assert not any(rest in moved for rest in ("<html", "over time", '"nodes"'))


def test_a_refusal_and_an_infeasible_dispatch_mark_what_is_in_the_way(staff, api, work, week, run):
    trade = next(t for t in example(week["name"])["transactions"] if t["id"] == "loop-flow")
    api.json("post", f"/cases/{week['name']}/transactions", trade | {"mw": 250}, status=202)
    work()
    page = staff.open(url("transaction", Transaction.objects.get().pk))
    [drawn] = page.maps()
    assert (drawn.title, [*drawn.blocked]) == (
        "Refused: north-hydro → data-centre",
        ["/east-south"],
    )
    assert drawn.extra["/north-south"] + drawn.extra["/east-south"] == pytest.approx(250)
    assert drawn.extra["/north-east"] == drawn.extra["/east-south"] > 0

    exports = [60] * 168
    exports[53] = 330
    week["markets"][0]["net_export_mw"] = exports
    week["markets"][1]["net_export_mw"] = [-mw for mw in exports]
    api.create(week | {"name": "strained"})
    address, result = run("dispatch", "strained", **WEDNESDAY)
    page = staff.open(address)
    assert "2027-05-05 05:00 CEST the first that fails" in page.text
    assert len(page.maps()[0].blocked) == len(result["limits"]) > 0
    assert not staff.open(f"{address}?period=4").maps()[0].blocked


def test_capacity_shows_what_is_booked_and_free_in_each_direction(staff, week, run):
    address, result = run("capacity", start=WEDNESDAY["start"], end="2027-05-05T03:00:00+02:00")
    shown = charts(staff.open(address))
    own = [b for b in result["borders"] if (b["from_market"], b["to_market"]) == ("south", "east")]
    assert lines(shown["south → east"]) == {
        "free": pytest.approx([one["available_mw"] for one in own], abs=1e-6),
        "booked": pytest.approx([one["scheduled_mw"] for one in own], abs=1e-6),
    }
    [cells] = shown["Free capacity"]["data"]
    most_mw = max(one["available_mw"] for one in result["borders"])
    assert (len(cells["y"]), cells["zmin"], cells["zmax"]) == (6, 0, round(most_mw, 2))


def test_compared_jobs_meet_at_the_same_time_and_on_one_scale(staff, week, run):
    _, a = run("dispatch", **WEDNESDAY)
    later = WEDNESDAY | {"start": "2027-05-05T06:00:00+02:00"}
    _, b = run("dispatch", options={"exchange": "optimal"}, **later)
    first, second = Job.objects.order_by("pk").values_list("pk", flat=True)
    address = f"{url('job_compare')}?a={first}&b={second}"
    page = staff.open(f"{address}&period=8")
    left, right, change = page.maps()
    assert left.outline["priceRange"] == right.outline["priceRange"]
    was, now = (r["markets"]["east"]["periods"][p]["prices"]["town"] for r, p in ((a, 8), (b, 2)))
    assert ["east: town", f"{was:.2f}", f"{now:.2f}", f"{now - was:.2f}"] in page.rows
    assert change.prices["east/town"] == round(now - was, 2)
    more_mw = b["tie_flows_mw"]["north-south"][2] - a["tie_flows_mw"]["north-south"][8]
    assert change.extra["/north-south"] == round(more_mw, 2)
    assert charts(page)["Prices, B less A"]["times"][0] == "2027-05-05 06:00 CEST"
    assert "They cover different times." in page.text
    assert not [cell for row in page.rows for cell in row if "e-0" in cell[-5:]]
    assert "B does not cover this time." in staff.open(f"{address}&period=5").text


def test_tables_sort_filter_and_find_one_bus(staff, api, run):
    ids = ["9", "18", "118", "1180"]
    grid = {
        "buses": [{"id": bus, "load_mw": 10 * at} for at, bus in enumerate(ids)],
        "branches": [
            {"id": f"9-{bus}", "from_bus": "9", "to_bus": bus, "x_pu": 1, "limit_mw": 40}
            for bus in ids[1:]
        ],
        "generators": [{"id": "G", "bus": "9", "max_mw": 200, "cost": {"linear": 10}}],
    }
    market = {"id": "case118_ieee", "grid": "g", "load_factor": [0.5, 1]}
    api.create({"name": "n", "horizon": {"periods": 2}, "grids": {"g": grid}, "markets": [market]})
    run("dispatch", "n")

    def found(position, column, **query):
        address = url("job_table", Job.objects.get().pk, position)
        return [row[column] for row in staff.open(f"{address}?{urlencode(query)}").rows[2:]]

    flows, prices, balances = 1, 3, 4
    assert found(prices, 2, q="118") == found(prices, 2, q="Bus 118") == ["118", "118"]
    assert found(flows, 2, q="bus 118") == ["9-118", "9-118"]
    assert found(balances, 0, q="118") == ["load:case118_ieee/118"]
    assert found(prices, 2, f1="01:00", sort="-2") == ids[::-1]
    assert found(flows, 5, sort="5") == ["5.00", "10.00", "10.00", "15.00", "20.00", "30.00"]
    assert found(flows, 7, f7=">=50") == ["75.00", "50.00"]
    assert found(flows, 7, f7="12..26", f4="18") == ["12.50", "25.00"]
    assert found(flows, 7, f5="10", sort="x") == ["25.00", "25.00"]
    assert found(flows, 7, f5="much") == []


def test_the_front_page_shows_today_and_says_when_it_has_changed(
    staff, api, work, run, monkeypatch
):
    document = example("three-markets-week") | {"transactions": [], "rules": {}}
    for party in document["participants"]:
        party["max_open_mw"] = 10
    now = datetime(2027, 5, 5, 8, 30, tzinfo=UTC)
    api.create(document)
    address, result = run("dispatch", **WEDNESDAY)
    monkeypatch.setattr(timezone, "now", lambda: now)
    staff, home = Staff(name="later", superuser=True), url("case", Case.objects.get().pk)
    page = staff.open(home)
    assert "2027-05-05 10:00 CEST now" in page.text
    assert "Next gate 2027-05-05 11:00 CEST, for 2027-05-05 12:00 CEST" in page.text
    assert "Awaits settlement 24 of the day's 24 periods, and 48 earlier" in page.text
    price = result["markets"]["south"]["periods"][10]["prices"]["city"]
    assert page.maps()[0].prices["south/city"] == pytest.approx(price)
    assert {figure["first"] for figure in charts(page).values()} == {48}
    staff.save(staff.open(f"{home}?day=2027-05-06").links["Dispatch this day"])
    assert Job.objects.latest("pk").first_period == 72
    assert "10:00 CEST now" in staff.open(f"{home}?day=0001-01-01").text
    assert set(Staff("view_case", name="clerk").open(home).maps()[0].prices.values()) == {None}

    def has_changed(shown):
        stamp = shown.html.split('data-stamp="')[1].split('"')[0]
        headers = {"Tieline-Regions": "all", "Tieline-Stamp": stamp}
        return staff.client.get(home, headers=headers).status_code != 204

    work()
    page = staff.open(home)
    assert not has_changed(page)
    staff.save(staff.open(address).links["Settle"])
    assert has_changed(page)
    page = staff.open(home)
    assert "Awaits settlement 0 of the day's 24 periods" in page.text
    assert "has changed" not in page.text
    trade = {"seller": "north-hydro", "buyer": "railway", "mw": 5} | WEDNESDAY
    trade["start"] = "2027-05-05T20:00:00+02:00"
    api.json("post", f"/cases/{document['name']}/transactions", trade, status=202)
    assert has_changed(page)
    page = staff.open(home)
    work()
    assert has_changed(page)
    page = staff.open(home)
    for told in ("1 confirmed", "Settled, but outdated", "The case has changed since"):
        assert told in page.text
    now += timedelta(hours=1)
    assert has_changed(page)


def test_the_hour_that_a_clock_change_repeats_has_two_labels():
    horizon = Horizon(start="2027-10-30T00:00:00+02:00", periods=72, time_zone="Europe/Berlin")
    periods = periods_of_day(horizon, datetime(2027, 10, 31, tzinfo=UTC).date())
    assert periods == range(24, 49)
    assert period_labels(horizon, periods)[2:4] == ["2027-10-31 02:00 CEST", "2027-10-31 02:00 CET"]
