"""Workbooks and CSV tables through the API."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.examples import example
from tests.solvers.import_samples import TRIANGLE
from tests.solvers.test_import_downloads import case_of


def upload(api, path, filename, content, **fields):
    return api.client.post(
        f"/api/v1{path}", {"file": SimpleUploadedFile(filename, content), **fields}
    )


@pytest.mark.parametrize("form", ["xlsx", "zip"])
def test_an_exported_file_makes_the_same_case(api, form):
    case = api.create(example("four-markets") | {"name": 'Zürich "A"'})
    exported = api.send("get", f"{case}/export/{form}")
    assert (
        exported["Content-Disposition"]
        == f"attachment; filename*=utf-8''Z%C3%BCrich%20%22A%22.{form}"
    )
    assert upload(api, "/cases", f"case.{form}", exported.content, name="copy").status_code == 201
    assert api.get("/cases/copy/export") == api.get(f"{case}/export") | {"name": "copy"}


def test_ac_ties_splits_an_uploaded_grid(api):
    assert upload(api, "/cases", "t.m", TRIANGLE.encode(), ac_ties="true").status_code == 201
    stored = api.get("/cases/t/export")
    assert [tie["x_pu"] for tie in stored["tie_lines"]] == [0.1, 0.2, 0.2]
    assert [market["net_export_mw"] for market in stored["markets"]] == pytest.approx([90, -90])


def test_the_template_is_a_case_whose_transaction_is_confirmed(api, work):
    upload(api, "/cases", "filled.xlsx", api.send("get", "/templates/xlsx").content)
    work()
    assert api.get("/cases/my-case/transactions/t1")["route"] == ["North", "South"]
    api.refused("get", "/templates/pdf", status=404)


def test_tables_of_participants_and_transactions_are_merged(api, markets, work):
    people = "ID;Market;Bus;Demand MW\r\nmüller;D;5;1,5\r\nfactory-b;B;7;\r\n".encode("utf-16")
    assert upload(api, f"{markets}/tables", "people.csv", people).json()["counts"] == {
        "participants": 2
    }
    assert api.get(f"{markets}/participants/müller")["demand_mw"] == 1.5
    assert api.get(f"{markets}/participants/factory-b")["bus"] == "7"

    trades = "id,seller,buyer,mw\nt1,plant-a,müller,100\n".encode()
    assert upload(api, f"{markets}/tables", "trades.csv", trades).json()["table"] == "transactions"
    work()
    assert api.get(f"{markets}/transactions/t1")["total_cost"] == "3449.02"


def test_a_table_with_a_fault_names_the_row_and_stores_nothing(api, markets):
    before = api.get(f"{markets}/export")
    for table in (
        b"id,market,bus\nmill,D,5\nforge,D,55\n",
        b"seller,buyer,mw\nplant-a,plant-c,1\nplant-a,x,1\n",
    ):
        response = upload(api, f"{markets}/tables", "table.csv", table)
        assert response.status_code == 400
        assert "row 3" in response.json()["errors"][0]["place"]
    assert api.get(f"{markets}/export") == before


def test_a_download_goes_where_its_columns_are_sent(api):
    case = api.create(case_of().model_dump(mode="json"))
    rows = b"Datum von;Netzlast [kWh];Preis\n01.01.2026 00:00;500;7\n01.01.2026 01:00;750;8"
    refused = upload(api, f"{case}/tables", "smard.csv", rows)
    assert (refused.status_code, "column option" in refused.text) == (400, True)
    columns = "Netzlast=town.demand_mw\r\nPreis=DE.tariff"
    answer = upload(api, f"{case}/tables", "smard.csv", rows, columns=columns).json()
    assert "converted from kWh" in answer["warnings"][0]
    stored = api.get(f"{case}/export")
    assert stored["participants"][0]["demand_mw"] == [0.5, 0.75]
    assert stored["markets"][0]["tariff"] == [7, 8]
