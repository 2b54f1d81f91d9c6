"""Series, outages and further periods of a stored case."""

import random

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tieline.cases import changes, series_rows, snapshots
from tieline.cases.models import Case, Market, OutageRow, SeriesRow
from tieline_solvers import load_case

from .conftest import at_once
from .test_admin_desk import everything_stored
from .two_areas import (
    CASE,
    SPUR,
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

SERIES, OUTAGES, PERIODS = f"{CASE}/series", f"{CASE}/outages", f"{CASE}/periods"
CAPACITY = TIE | {"field": "capacity_mw"}
COAL = {"kind": "generator", "market": "A", "element": "coal"}


@pytest.fixture
def case(api):
    api.create(document())


def faults(api, method, path, body=None):
    errors = api.refused(method, path, body, status=400)["errors"]
    return [(fault["pointer"], f"{fault['place']}: {fault['message']}") for fault in errors]


def test_random_writes_read_back_as_from_a_plain_list(api, monkeypatch):
    monkeypatch.setattr(series_rows, "PERIODS_PER_ROW", 8)
    api.create(document(30))
    dice, due = random.Random(3), dict.fromkeys(range(30), 20)
    for step in range(25):
        first, stop = sorted(dice.sample(range(31), 2))
        query = f"?kind=generator&element=wind&start={at(first)}&end={at(stop)}"
        if step % 3 == 2:
            removed = [due.pop(period, None) for period in range(first, stop)]
            api.json("delete", SERIES + query, status=200 if any(removed) else 404)
        else:
            due |= (new := {period: dice.randint(1, 99) for period in range(first, stop)})
            body = [WIND | {"start": at(first), "values": [*new.values()]}]
            assert api.json("put", SERIES, body, status=200)["end"] == at(stop)
        first, stop = sorted(dice.sample(range(31), 2))
        runs = api.results(f"{SERIES}?start={at(first)}&end={at(stop)}")
        hours = [at(hour) for hour in range(31)]
        read = {
            p: v for run in runs for p, v in enumerate(run["values"], hours.index(run["start"]))
        }
        assert read == {period: mw for period, mw in due.items() if first <= period < stop}
        assert not {run["end"] for run in runs} & {run["start"] for run in runs}


def test_series_come_in_pages_and_one_cost_replaces_the_other(api, case):
    api.json("put", SERIES, [COAL | {"field": "cost_linear", "values": [1, 2, 3]}], status=200)
    whole = COAL | {"field": "cost", "start": at(1), "values": [{"linear": 9}]}
    api.json("put", SERIES, [whole], status=200)
    found, path = [], f"{SERIES}?limit=1"
    while path:
        found += (page := api.get(path.rpartition("/api/v1")[2]))["results"]
        path = page["next"]
    assert sorted((one["field"], one["start"], len(one["values"])) for one in found) == [
        ("cost", at(1), 1),
        ("cost_linear", at(0), 1),
        ("cost_linear", at(2), 1),
        ("max_mw", at(0), 4),
    ]


def test_each_invalid_change_names_its_place_and_time_and_stores_nothing(api, case):
    before, late = everything_stored(), {"start": at(2), "values": [5, 5]}
    local = "2027-03-27T02:00:00+01:00"
    for method, path, body, pointer, words in [
        ("put", SERIES, [WIND | {"values": [1] * 3}, WIND | late], "/1", ["overlaps", local]),
        ("put", SERIES, [WIND | late | {"element": "wynd"}], "/0/element", ['"wind"?', at(2)]),
        ("put", SERIES, [WIND | late | {"values": [1] * 3}], "/0/values/2", ["outside", at(4)]),
        (
            "put",
            SERIES,
            [WIND | {"field": "min_mw", "start": at(1), "values": [20, 21]}],
            "/0/values/1",
            ['generator "wind" in market "A"', "above its max_mw (20)", local],
        ),
        ("post", OUTAGES, SPUR | during(2, 3), "", ['"spur"', "100 MW of load", local]),
        ("post", OUTAGES, SPUR | {"element": "spurt"} | during(2, 3), "/element", [at(2)]),
        ("post", OUTAGES, TIE | during(4, 5), "/start", ["outside"]),
        ("put", SERIES, [WIND | {"values": ["1"]}], "/0/values/0", []),
        ("put", SERIES, {}, "", ["list"]),
        ("delete", f"{SERIES}?kind=generator&elemnt=wind", None, "/elemnt", []),
        ("post", PERIODS, {"end": at(4)}, "/end", ["later"]),
        ("post", PERIODS, {"end": at(4.5)}, "/end", ["boundary"]),
        ("post", PERIODS, {"end": at(200_000)}, "/end", ["110"]),
        ("post", PERIODS, next_periods(5, 1, -1), "/series/0/values/0", ["above its max_mw"]),
        ("post", PERIODS, {"end": at(5), "series": [WIND | late]}, "/series/0/start", [at(4)]),
    ]:
        [(where, told)] = faults(api, method, path, body)
        assert (where, [word for word in words if word not in told]) == (pointer, []), told
    assert everything_stored() == before


def test_what_a_series_or_an_outage_needs_stays(api, case):
    shed = {"kind": "bus", "market": "B", "element": "2", "field": "load_mw"}
    api.json("put", SERIES, [shed | {"start": at(2), "values": [0]}], status=200)
    api.json("post", OUTAGES, SPUR | during(2, 3) | {"id": "works"}, status=201)
    api.json("post", OUTAGES, TIE | {"id": "cable"}, status=201)
    before, grids = everything_stored(), document()["grids"]
    [(_, told)] = faults(api, "delete", f"{SERIES}?kind=bus")
    assert told.startswith('the outage "works" of branch "spur" in market "B"')
    refused = api.refused("delete", f"{CASE}/tie-lines/A-B", status=409)
    assert 'the outage "cable" of tie line "A-B"' in refused["detail"]
    wind = grids["north"]["generators"][0]
    for change, words in (({"id": "sun"}, "unknown"), ({"min_mw": 25, "max_mw": 30}, "above")):
        grids["north"]["generators"][0] = wind | change
        [(_, told)] = faults(api, "patch", CASE, {"grids": grids})
        assert told.startswith('the series for max_mw of generator "wind" in market "A"')
        assert words in told
    for horizon in ({"start": at(1)}, {"period_minutes": 30}):
        assert "the series for" in faults(api, "patch", CASE, {"horizon": horizon})[0][1]
    assert everything_stored() == before


def test_an_outage_is_added_changed_and_removed_with_its_events(api, case):
    made = api.send("post", OUTAGES, TIE | during(1, 2))
    path, tag = made["Location"].removeprefix("/api/v1"), made["ETag"]
    assert (
        api.refused("post", OUTAGES, made.json() | during(3, 4), status=409)["code"] == "duplicate"
    )
    assert api.send("patch", path, {"end": None}, **{"If-Match": tag}).json()["start"] == at(1)
    assert api.send("delete", path, **{"If-Match": tag}).status_code == 412
    assert [len(api.results(f"{OUTAGES}?{q}")) for q in (f"end={at(1)}", f"start={at(9)}")] == [
        0,
        1,
    ]
    assert "start" not in api.json("put", path, COAL, status=200)
    api.json("delete", path, status=204)
    api.json("post", PERIODS, next_periods(5, 1), status=200)
    api.json("put", SERIES, [WIND | {"values": [1]}], status=200)
    assert [event["type"] for event in api.results("/events")][1:] == [
        *("outage.created", "outage.changed", "outage.changed", "outage.deleted"),
        *("periods.appended", "case.changed", "series.changed"),
    ]


def test_bookings_are_checked_only_where_a_change_lies_and_not_once_settled(api, work, case):
    book(api, work, sale(30, 1, 2))
    api.json(
        "put", SERIES, [CAPACITY | {"start": at(h), "values": [0]} for h in (0, 2)], status=200
    )
    cut = [CAPACITY | {"start": at(1), "values": [10]}]
    for method, path, body, excess_mw in (("put", SERIES, cut, 20), ("post", OUTAGES, TIE, 30)):
        refused = api.refused(method, path, body, status=409)
        [limit] = refused["limits"]
        assert (refused["code"], limit["period"], limit["excess_mw"]) == (
            "has_bookings",
            1,
            excess_mw,
        )
        assert "2027-03-27T01:00:00+01:00" in refused["detail"]
    api.json("post", f"{study(api, work, **during(1, 2))}/settle", status=201)
    api.json("post", OUTAGES, TIE, status=201)
    assert book(api, work, sale(1, 3, 4))["status"] == "refused"


@pytest.mark.parametrize(("hour", "checks", "status"), [(0, 1, 200), (3, 2, 409)])
def test_only_a_booking_in_its_own_periods_outdates_a_check(
    api, work, case, monkeypatch, hour, checks, status
):
    check, calls = changes.protect_bookings, []

    def check_while_booking(*args):
        calls.append(args)
        if len(calls) == 1:
            at_once(1, lambda: book(api, work, sale(30, hour, hour + 1)))
        check(*args)

    monkeypatch.setattr(changes, "protect_bookings", check_while_booking)
    api.json("put", SERIES, [CAPACITY | {"start": at(3), "values": [10]}], status=status)
    assert len(calls) == checks


def test_all_that_reached_the_end_must_be_continued(api, case):
    short = {"end": at(6), "series": [WIND | {"values": [1]}]}
    told = [text for _, text in faults(api, "post", PERIODS, short)]
    assert len(told) == 2
    assert (
        'list profile for load_factor of market "B" is not continued from 2027-03-27T04' in told[0]
    )
    assert '"wind" in market "A" is not continued from 2027-03-27T05' in told[1]
    api.json("post", PERIODS, next_periods(6, 2, 7, 0.5), status=200)
    market = api.send("get", f"{CASE}/markets/B")
    assert market.json()["load_factor"] == [1, 1, 1, 1, 0.5, 0.5]
    assert api.results(f"{CASE}/markets")[1] == market.json()
    assert [one["values"] for one in api.results(SERIES)] == [[20, 20, 20, 20, 7, 7]]
    tag, flat = api.send("get", CASE)["ETag"], {"load_factor": [1] * 6}
    assert api.send("patch", f"{CASE}/markets/B", flat, **{"If-Match": market["ETag"]}).json()
    assert api.get(f"{CASE}/markets/B")["load_factor"] == [1] * 6
    assert api.send("get", CASE)["ETag"] != tag
    api.json("patch", f"{CASE}/markets/B", {"load_factor": 1}, status=200)
    assert "cannot grow alone" in faults(api, "patch", CASE, {"horizon": {"periods": 7}})[0][1]
    api.json("post", PERIODS, {"end": at(7), "discontinued": [WIND]}, status=200)
    api.json("patch", CASE, {"horizon": {"periods": 8}}, status=200)


def test_a_base_exchange_is_never_dropped(api, work):
    def exchange(period):
        return [
            {"kind": "tie_forward", "element": "A-B", "period": period, "mw": 25},
            {"kind": "load", "market": "A", "element": "1", "period": period, "mw": 25},
            {"kind": "load", "market": "B", "element": "1", "period": period, "mw": -25},
        ]

    plain = document(1, series=[], reservations=exchange(0))
    del plain["markets"][1]["load_factor"]
    api.create(plain)
    assert "own reservations" in faults(api, "patch", CASE, {"horizon": {"periods": 3}})[0][1]
    for given in ({}, {"reservations": []}, {"reservations": exchange(1)}):
        [(_, told)] = faults(api, "post", PERIODS, {"end": at(3)} | given)
        assert 'tie_forward "A-B"' in told
        assert "every period from 1 to 2" in told
    assert faults(api, "post", PERIODS, {"end": at(2), "reservations": exchange(0)})
    more = {"end": at(3), "reservations": exchange(1) + exchange(2)}
    api.json("post", PERIODS, more, status=200)
    result = api.get(f"{study(api, work, **during(2, 3))}/result")
    assert result["total_cost"] == pytest.approx(75 * 30 + 75 * 80)


def test_lists_inside_a_definition_of_the_first_release_move_out(api, work, case):
    old = snapshots.capture(Case.objects.get()).editable()
    Case.objects.update(definition=snapshots.store(old))
    Market.objects.filter(key="B").update(data=old["markets"][1])
    SeriesRow.objects.filter(is_profile=True).delete()
    job = study(api, work, **during(1, 3))
    api.json("post", PERIODS, next_periods(5, 1, factor=2), status=200)
    assert api.get(f"{CASE}/markets/B")["load_factor"] == [1, 1, 1, 1, 2]
    assert snapshots.read(Case.objects.get().definition_id)["markets"][1]["load_factor"] == []
    api.json("post", f"{job}/settle", status=201)


def test_everything_travels_through_tables_exports_and_patches(api, case):
    def upload(name, text):
        answer = api.client.post(f"/api/v1{CASE}/tables", {"file": SimpleUploadedFile(name, text)})
        assert answer.status_code == 200, answer.content
        return answer.json()["counts"]

    assert api.json("patch", CASE, {"security": "n-1"}, status=200)["security"] == "n-1"
    upload("contingencies.csv", b"kind,market,element\nbranch,B,spur\n")
    assert api.get(CASE)["contingencies"] == [SPUR]
    for end in (at(2), at(3)):
        upload("o.csv", f"id,kind,element,start,end\ncable,tie_line,A-B,{at(1)},{end}\n".encode())
    upload("series.csv", f"time,A/wind.max_mw\n{at(1)},5\n".encode())
    rows = "".join(f"{hour},2,{hour}\n" for hour in range(4))
    both = upload("p.csv", f"period,B.load_factor,A/coal.min_mw\n{rows}".encode())
    assert both == {"markets": 1, "series": 1}
    exported = api.get(f"{CASE}/export")
    assert exported["outages"] == [TIE | during(1, 3) | {"id": "cable"}]
    assert [one["values"] for one in exported["series"]] == [[0, 1, 2, 3], [20, 5, 20, 20]]
    assert exported["markets"][1]["load_factor"] == [2] * 4
    copy = api.create(exported | {"name": "copy"})
    assert load_case(api.get(f"{copy}/export") | {"name": "days"}) == load_case(exported)
    api.json("patch", CASE, {"security": "none", "contingencies": None}, status=200)
    for path in (CASE, copy):
        api.json("delete", path, status=204)
    assert not SeriesRow.objects.exists()
    assert not OutageRow.objects.exists()
