import pytest
from django.apps import apps
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.examples import example
from tests.solvers.test_matpower import TRIANGLE
from tests.solvers.test_validation import FAULTS, put
from tieline.cases import changes, snapshots
from tieline_solvers import load_case

from .test_transactions import TRADE


def stored_rows():
    own = [m for m in apps.get_models() if m.__module__.startswith("tieline.")]
    return {model.__name__: count for model in own if (count := model.objects.count())}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_invalid_case_names_the_place_and_stores_nothing(api, fault):
    path, value, message = FAULTS[fault]
    case, before = example("four-markets"), stored_rows()
    put(case, path, value)
    problem = api.refused("post", "/cases", case, status=400)
    assert message in problem["detail"]
    assert problem["errors"][0]["pointer"].startswith("/" + "/".join(map(str, path)))
    assert stored_rows() == before


def test_an_island_without_supply_and_a_second_case_of_one_name_store_nothing(api, markets):
    case, before = example("four-markets"), stored_rows()
    case["grids"]["nine-bus"]["buses"].append({"id": "10"})
    assert api.refused("post", "/cases", case, status=409)["code"] == "duplicate"
    case["grids"]["nine-bus"]["buses"][-1]["load_mw"] = 5
    detail = api.refused("post", "/cases", case | {"name": "new"}, status=400)["detail"]
    assert detail.startswith('grids.nine-bus.buses[id=10]: the island of bus "10"')
    assert stored_rows() == before


def test_an_export_makes_the_same_case_and_bookings_again(api, work):
    first = api.create(example("four-markets"))
    work()
    exported = api.get(f"{first}/export")
    plain = {"transactions": []}
    assert load_case(exported | plain) == load_case(example("four-markets") | plain)
    second = api.create(exported | {"name": "copy"})
    work()
    assert api.balances(second) == api.balances(first) != {}
    assert api.get(second)["grids"] == api.get(first)["grids"]


def test_a_case_from_an_uploaded_grid(api, work):
    upload = {"file": SimpleUploadedFile("triangle.m", TRIANGLE.encode())}
    grid = api.client.post("/api/v1/grids", upload).json()
    assert (grid["name"], grid["bus_count"]) == ("triangle", 3)
    document = api.get(f"/grids/{grid['id']}")["grid"]
    assert api.json("post", "/grids", document, status=201)["id"] == grid["id"]

    api.create({"name": "mine", "grids": {"g": grid["id"]}, "markets": [{"id": "M", "grid": "g"}]})
    upload = {"file": SimpleUploadedFile("triangle.m", TRIANGLE.encode()), "name": "whole"}
    assert api.client.post("/api/v1/cases", upload)["Location"] == "/api/v1/cases/whole"
    jobs = [
        api.json("post", "/jobs", {"case": n, "solver": "dispatch"}, status=202)
        for n in ("mine", "whole")
    ]
    work()
    assert [api.get(f"/jobs/{job['id']}/result")["total_cost"] for job in jobs] == pytest.approx(
        [1207] * 2
    )


def test_a_new_tie_line_and_participant_are_used_at_once(api, markets, work):
    tie = {"id": "A-D", "from_market": "A", "from_bus": 7, "to_market": "D", "to_bus": 9, "fee": 9}
    assert (
        api.send("post", f"{markets}/tie-lines", tie)["Location"]
        == f"/api/v1{markets}/tie-lines/A-D"
    )
    api.json(
        "post", f"{markets}/participants", {"id": "mill", "market": "D", "bus": "7"}, status=201
    )
    api.json("post", f"{markets}/transactions", TRADE | {"buyer": "mill", "mw": 10}, status=202)
    work()
    assert api.json("patch", f"{markets}/tie-lines/A-D", {"fee": 2}, status=200)["from_bus"] == "7"
    api.json("post", f"{markets}/transactions", TRADE | {"buyer": "mill", "mw": 10}, status=202)
    work()
    assert [row["route"] for row in api.results(f"{markets}/transactions")] == [
        list("ABCD"),
        list("AD"),
    ]


def test_parts_are_checked_against_the_whole_case(api, markets):
    problem = api.refused(
        "post", f"{markets}/participants", {"id": "x", "market": "A", "bus": 99}, status=400
    )
    assert problem["errors"][0]["pointer"] == "/bus"
    assert api.refused("post", f"{markets}/markets", {"id": "A"}, status=409)["code"] == "duplicate"
    assert (
        "cannot change"
        in api.refused("patch", f"{markets}/markets/A", {"id": "Z"}, status=400)["detail"]
    )
    assert (
        "tie_lines[id=A-B]" in api.refused("delete", f"{markets}/markets/A", status=409)["detail"]
    )
    api.json("put", f"{markets}/markets/A", {"grid": "nine-bus"}, status=200)
    assert api.get(f"{markets}/markets/A")["wheeling_fee"] == 0
    api.json("delete", f"{markets}/participants/plant-c", status=204)
    api.refused("get", f"{markets}/participants/plant-c", status=404)
    assert len(api.get(f"{markets}/export")["participants"]) == 3


def test_bookings_and_postings_limit_what_can_change(api, markets, work):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    work()
    exported = api.get(f"{markets}/export")
    blocked = {"grids": example("four-markets-blocked")["grids"]}
    for method, path, body, code in [
        ("patch", "/tie-lines/B-C", {"capacity_mw": 99}, "has_bookings"),
        ("patch", "/tie-lines/B-C", {"to_bus": "5"}, "has_bookings"),
        ("delete", "/tie-lines/B-C", None, "has_bookings"),
        ("patch", "/markets/B", {"load_factor": 3}, "has_bookings"),
        ("patch", "", blocked, "has_bookings"),
        ("patch", "", {"currency": "JPY"}, "has_records"),
        ("patch", "", {"horizon": {"period_minutes": 15}}, "has_records"),
        ("delete", "/participants/factory-d", None, "has_postings"),
        ("delete", "/participants/plant-a", None, "in_use"),
        ("delete", "", None, "has_postings"),
    ]:
        assert api.refused(method, markets + path, body, status=409)["code"] == code, (path, body)
    assert api.get(f"{markets}/export") == exported

    api.json("patch", f"{markets}/tie-lines/B-C", {"capacity_mw": 100}, status=200)
    grids = {"grids": example("four-markets-congested")["grids"], "horizon": {"periods": 2}}
    assert api.json("patch", markets, grids, status=200)["horizon"]["periods"] == 2


def test_a_case_without_postings_can_be_deleted_with_its_queued_work(api, markets, work):
    api.json("post", f"{markets}/transactions", TRADE, status=202)
    api.json("delete", markets, status=204)
    work()
    assert api.results("/cases") == api.results("/jobs") == []


def test_a_stream_of_bookings_waits_for_an_edit(api, markets, work, monkeypatch):
    check = changes.protect_bookings

    def check_while_booking(*cases):
        api.json("post", f"{markets}/transactions", TRADE | {"mw": 1}, status=202)
        work()
        check(*cases)

    monkeypatch.setattr(changes, "protect_bookings", check_while_booking)
    api.json("patch", f"{markets}/tie-lines/B-C", {"capacity_mw": 1}, status=200)
    work()
    assert [t["status"] for t in api.results(f"{markets}/transactions")] == ["confirmed", "refused"]


def test_a_generator_with_postings_stays_in_its_grid(api, markets, work):
    job = api.json("post", "/jobs", {"case": "four-markets", "solver": "dispatch"}, status=202)
    work()
    api.json("post", f"/jobs/{job['id']}/settle", status=201)
    grids = example("four-markets")["grids"]
    last = grids["nine-bus"]["generators"].pop()
    assert "generator:A/G3" in api.refused("patch", markets, {"grids": grids}, status=409)["detail"]
    grids["nine-bus"]["generators"].append(last | {"in_service": False})
    api.json("patch", markets, {"grids": grids}, status=200)


def test_a_part_with_no_id_is_not_taken_for_one_named_none(api, markets):
    path = f"{markets}/participants"
    api.json("post", path, {"id": "None", "market": "A"}, status=201)
    for body in ({"market": "A"}, {"id": None, "market": "A"}):
        assert api.refused("post", path, body, status=400)["errors"][0]["pointer"] == "/id"


def test_a_case_that_is_deleted_during_a_request_is_not_found(api, markets, monkeypatch):
    capture = snapshots.capture

    def deleted_meanwhile(case, **options):
        api.json("delete", markets, status=204)
        return capture(case, **options)

    monkeypatch.setattr(snapshots, "capture", deleted_meanwhile)
    api.refused("patch", f"{markets}/markets/A", {"wheeling_fee": 2}, status=404)


def test_a_grid_past_the_limits_is_refused_on_its_own_too(api):
    problem = api.refused("post", "/grids", {"buses": [{}] * 200_001}, status=400)
    assert problem["detail"] == "buses: has 200,001 items; the limit is 200,000"


def test_a_document_with_too_many_transactions_stores_nothing(api, monkeypatch):
    monkeypatch.setattr("tieline.transactions.services.MOST_PER_FILE", 1)
    before = stored_rows()
    problem = api.refused("post", "/cases", example("four-markets"), status=400)
    assert (problem["detail"], stored_rows()) == (
        "transactions: has 2 items; the limit is 1",
        before,
    )
