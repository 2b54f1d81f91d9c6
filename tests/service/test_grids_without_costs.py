"""A grid with no costs, through the API and the admin."""

from django.core.files.uploadedfile import SimpleUploadedFile

from tests.service.admin_pages import Staff, url
from tests.service.test_files import upload
from tests.solvers.test_import_costs import BARE
from tieline.cases.models import Case
from tieline.jobs.models import Job


def costs(api):
    [grid] = api.get("/cases/t/export")["grids"].values()
    return [unit["cost"] and unit["cost"]["linear"] for unit in grid["generators"]]


def test_a_generators_table_gives_a_stored_grid_its_costs(api):
    upload(api, "/cases", "t.m", BARE)
    merged = upload(api, "/cases/t/tables", "costs.csv", b"id,cost_linear\nG1,4\nG2,9\n")
    assert merged.json()["counts"] == {"generators": 2}
    assert costs(api) == [4, 9, None]


def test_an_upload_takes_a_default_cost(api):
    assert upload(api, "/cases", "t.m", BARE, default_cost="2.5").status_code == 201
    assert costs(api) == [2.5] * 3


def test_the_admin_takes_both_and_runs_a_power_flow_that_it_cannot_settle(api, work):
    staff, grid = Staff(superuser=True), SimpleUploadedFile("t.m", BARE)
    staff.save(url("case_upload"), {"file": grid, "default_cost": "3"})
    pk, table = Case.objects.get().pk, SimpleUploadedFile("g.csv", b"id,cost_linear\nG2,9\n")
    staff.save(url("table_upload", pk), {"file": table})
    assert costs(api) == [3, 9, 3]
    queued = staff.save(f"{url('job_new')}?case={pk}&solver=power-flow", {"power_flow": "ac"})
    work()
    page = staff.open(queued.address)
    assert 'overloaded: "1-30"' in page.text
    assert url("job_settle", Job.objects.get().pk) not in page.html
