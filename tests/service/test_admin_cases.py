"""Bringing cases in and editing them in the admin, checked through the API."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.examples import example
from tests.solvers.import_samples import TRIANGLE
from tests.solvers.test_import_downloads import case_of
from tieline.cases.models import Case
from tieline.grids.models import GridVersion
from tieline_solvers import load_case
from tieline_solvers.formats import import_case, template

from .admin_pages import Staff, url


@pytest.fixture
def staff(api):
    return Staff(superuser=True)


@pytest.fixture
def pk(markets):
    return Case.objects.get().pk


def upload(name, content):
    return {
        "file": SimpleUploadedFile(name, content.encode() if isinstance(content, str) else content)
    }


def test_a_file_becomes_a_case_and_its_warnings_are_shown(staff, api):
    text = TRIANGLE + "mpc.areas = [1 1];\nmpc.reserves.req = 10;\n"
    imported = import_case(text.encode(), "triangle.m")
    own = {"new_name": "mine", "new_currency": "EUR", "new_start": "2027-01-04T00:00+01:00"}
    page = staff.save(url("case_upload"), upload("triangle.m", text) | own)
    assert "2027-01-03 23:00 UTC" in page.text
    assert api.get("/cases/mine")["currency"] == "EUR"
    assert imported.warnings
    assert all(warning in page.text for warning in imported.warnings)
    assert load_case(api.get("/cases/mine/export")).grids == imported.case.grids
    again = staff.refused(url("case_upload"), upload("triangle.m", text) | {"new_name": "mine"})
    assert 'A case named "mine" exists.' in again.text


def test_a_grid_is_split_by_areas_with_ac_tie_lines(staff, api):
    staff.save(url("case_upload"), upload("t.m", TRIANGLE) | {"ac_ties": "on"})
    assert [tie["x_pu"] for tie in api.get("/cases/t/export")["tie_lines"]] == [0.1, 0.2, 0.2]


def test_a_grid_upload_says_that_it_leaves_series_out(staff, pk):
    page = staff.save(url("grid_upload", pk), upload("case.json", template("json")))
    assert "series and outages are left out" in page.text


def test_a_bad_file_shows_every_problem_with_its_place_and_stores_nothing(staff):
    text = '{"markets": [{"id": "A", "tariff": "x"}], "participants": [{"id": "p", "market": "B"}]}'
    page = staff.refused(url("case_upload"), upload("bad.json", text))
    with pytest.raises(ValueError, match="3 problems") as error:
        import_case(text.encode(), "bad.json")
    assert all(str(problem) in page.text for problem in error.value.problems)
    assert not Case.objects.exists()


def test_exports_and_templates_hold_the_same_case(staff, api, markets, pk):
    original = load_case(api.get(f"{markets}/export"))
    for form in ("xlsx", "zip", "json"):
        content = staff.client.get(url("case_file", pk, form)).content
        assert import_case(content, f"four-markets.{form}").case == original
    blank = staff.client.get(url("case_template", "zip")).content
    assert import_case(blank, "t.zip") == import_case(template("zip"), "t.zip")


def test_a_copy_keeps_reserved_capacity_and_takes_transactions_if_asked(staff, api):
    held = [{"kind": "tie_forward", "element": "A-B", "mw": 7}]
    original = api.get(api.create(example("four-markets") | {"reservations": held}) + "/export")
    form = url("case_copy", Case.objects.get().pk)
    staff.save(form, {"name": "all", "transactions": "on"})
    staff.save(form, {"name": "bare"})
    assert api.get("/cases/all/export") == original | {"name": "all"}
    assert api.get("/cases/bare/export") == original | {"name": "bare", "transactions": []}


def test_saving_a_form_untouched_changes_nothing(staff, api):
    document = example("feeder-day")
    document["description"] = "two\nlines"
    document["participants"][0]["cost"] = {"points": [[0, 0], [0.1 + 0.2, 30], [1, 200]]}
    path = api.create(document)
    case = Case.objects.get()
    before = api.get(f"{path}/export")
    battery = next(party["id"] for party in before["participants"] if party["storage"])
    [(grid, elements)] = before["grids"].items()
    staff.save(url("case_edit", case.pk), {"description": "two\r\nlines"})
    for table, key in (("markets", "dso"), ("participants", "hospital"), ("participants", battery)):
        staff.save(f"{url('part_edit', case.pk, table)}?id={key}")
    for table in ("buses", "branches"):
        staff.save(f"{url('element_edit', case.pk, grid, table)}?id={elements[table][1]['id']}")
    assert api.get(f"{path}/export") == before


def test_parts_are_entered_without_json(staff, api, markets, pk):
    staff.save(url("case_edit", pk), {"horizon-periods": "3"})
    party = {"id": "new", "market": "A", "bus": "5", "demand_mw": "1.5\t2\r\n3", "capacity_mw": "9"}
    staff.save(url("part_add", pk, "participants"), party | {"cost-points": "0 0\r\n9; 180"})
    stored = api.get(f"{markets}/participants/new")
    assert (stored["demand_mw"], stored["capacity_mw"]) == ([1.5, 2, 3], 9)
    assert (stored["cost"]["points"], stored["storage"]) == ([[0, 0], [9, 180]], None)

    tie = f"{url('part_edit', pk, 'tie_lines')}?id=A-B"
    for typed, reverse in (("none", None), ("5 6 7", [5, 6, 7]), ("", "same")):
        staff.save(tie, {"capacity_mw": "80", "reverse_capacity_mw": typed})
        staff.save(tie)
        assert api.get(f"{markets}/tie-lines/A-B").get("reverse_capacity_mw", "same") == reverse

    asked = staff.open(f"{url('part_delete', pk, 'participants')}?id=new")
    assert 'This removes the participant "new" from the case "four-markets"' in asked.text
    assert [row[0] for row in asked.rows] == ["Id", "new"]
    staff.save(asked)
    latest = staff.open(url("admin_logentry_changelist")).rows[1]
    assert latest[3].startswith('The participant "new" is deleted. /admin/')
    bus = staff.refused(f"{url('element_delete', pk, 'nine-bus', 'buses')}?id=5")
    assert 'The bus "5" is still needed. Without it: grids.nine-bus.branches' in bus.text
    api.refused("get", f"{markets}/participants/new", status=404)
    assert "is still needed" in staff.refused(f"{url('part_delete', pk, 'markets')}?id=A").text


def test_problems_stand_beside_their_fields(staff, pk):
    staff.save(url("case_edit", pk), {"horizon-periods": "2"})
    form, party = url("part_add", pk, "participants"), {"id": "p", "market": "A", "bus": "5"}
    # Split at its comma, this would pass for a profile of two periods.
    assert "not a number" in staff.refused(form, party | {"demand_mw": "1,5"}).error("demand_mw")
    page = staff.refused(form, party | {"bus": "99", "demand_mw": "1 -2", "storage-power_mw": "1"})
    assert "99" in page.error("bus")
    assert page.error("demand_mw").startswith("Item 2 ")
    assert page.error("storage-energy_mwh") == "Is required."
    assert page.values["demand_mw"] == "1 -2"


def test_a_new_limit_or_bid_makes_a_new_grid_version(staff, api, markets, pk):
    before = api.get(f"{markets}/export")["grids"]["nine-bus"]
    branch = f"{url('element_edit', pk, 'nine-bus', 'branches')}?id={before['branches'][2]['id']}"
    staff.save(branch, {"limit_mw": "123"})
    staff.save(f"{url('element_edit', pk, 'nine-bus', 'generators')}?id=G2", {"cost-linear": "7"})
    assert "greater than or equal to 0" in staff.refused(branch, {"limit_mw": "-1"}).error(
        "limit_mw"
    )
    first = GridVersion.objects.earliest("pk")
    assert GridVersion.objects.count() == 3
    assert staff.open(url("grid", pk, "nine-bus")).text.count(first.uid) == 0
    before["branches"][2]["limit_mw"], before["generators"][1]["cost"]["linear"] = 123, 7
    assert api.get(f"{markets}/export")["grids"]["nine-bus"] == before


def test_an_old_page_cannot_undo_a_newer_edit(staff, api, markets, pk):
    edits = [
        (url("case_edit", pk), {"description": "newer"}),
        (f"{url('part_edit', pk, 'markets')}?id=A", {"wheeling_fee": "9"}),
        (f"{url('element_edit', pk, 'nine-bus', 'generators')}?id=G1", {"max_mw": "240"}),
    ]
    for address, change in edits:
        old = staff.open(address)
        staff.save(address, change)
        newer = api.get(f"{markets}/export")
        refusal = staff.refused(old)
        assert "changed after you opened" in refusal.text
        staff.refused(refusal)
        assert api.get(f"{markets}/export") == newer

    other = staff.open(f"{url('element_edit', pk, 'nine-bus', 'generators')}?id=G2")
    staff.save(edits[2][0], {"max_mw": "230"})
    staff.save(other, {"max_mw": "290"})
    generators = api.get(f"{markets}/export")["grids"]["nine-bus"]["generators"]
    assert [generator["max_mw"] for generator in generators[:2]] == [230, 290]


def test_bookings_guard_edits_as_they_do_in_the_api(staff, api, work):
    staff.save(url("case_example"), {"example": "four-markets"})
    work()
    pk = Case.objects.get().pk
    page = staff.refused(f"{url('part_edit', pk, 'tie_lines')}?id=A-B", {"capacity_mw": "10"})
    assert "would no longer fit" in page.text
    assert "with postings cannot be deleted" in staff.refused(url("case_delete", pk)).text


def test_tables_and_grids_are_added_from_files(staff, api, markets, pk):
    staff.save(url("table_upload", pk), upload("p.csv", "id;market;bus;demand_mw\nmill;B;5;2,5\n"))
    assert api.get(f"{markets}/participants/mill")["demand_mw"] == 2.5
    staff.save(url("grid_upload", pk), upload("triangle.m", TRIANGLE))
    assert list(api.get(markets)["grids"]) == ["nine-bus", "triangle"]
    page = staff.refused(url("grid_upload", pk), upload("triangle.m", TRIANGLE))
    assert "enter that name to replace it" in page.error("new_name")
    staff.save(url("case_delete", pk))
    api.refused("get", markets, status=404)


def test_a_download_is_previewed_and_then_sent_to_its_columns(staff, api):
    path = api.create(case_of().model_dump(mode="json"))
    address = url("table_upload", Case.objects.get().pk)
    text = "Datum von;<b>Last</b> [kW]\n01.01.2026 00:00;500\n01.01.2026 01:00;750"
    listed = ["<b>Last</b> [kW]", "500 | 750"]
    refused = staff.refused(address, upload("s.csv", text))
    assert [*listed, "nowhere", "no target is given"] in refused.rows
    columns = {"columns": "<b>Last</b>=town.demand_mw"}
    shown = staff.send(address, upload("s.csv", text) | columns | {"preview": "on"})
    assert [*listed, "participant:town.demand_mw", "converted from kW"] in shown.rows
    assert api.get(f"{path}/participants/town")["demand_mw"] == 0
    assert "converted from kW" in staff.save(address, upload("s.csv", text) | columns).text
    assert api.get(f"{path}/participants/town")["demand_mw"] == [0.5, 0.75]
