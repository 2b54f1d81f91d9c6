"""Pages that show what would happen before they do it: quotes, outages, uploads and payments."""

import csv
import io
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.examples import example
from tieline.cases.models import Case, OutageRow
from tieline.console.forms.times import local_times
from tieline.console.text import span
from tieline.settlement.models import Payment, Settlement
from tieline.transactions.models import Quote, Transaction

from .admin_pages import Staff, url

QUOTE = {"quote": "on"}
TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": "100"}
NORTH_TO_SOUTH = {"seller": "north-hydro", "buyer": "data-centre"}


@pytest.fixture
def staff(api):
    return Staff(superuser=True)


@pytest.fixture
def week(api):
    api.create(example("three-markets-week") | {"transactions": []})
    return Case.objects.get().pk


@pytest.fixture
def answered(staff, work):
    def wait(page):
        work()
        return staff.open(page.address)

    return wait


def test_a_quote_books_nothing_and_is_then_booked_once_at_its_price(staff, markets, answered):
    quote = answered(staff.save(url("transaction_new"), TRADE | QUOTE | {"id": "mine"}))
    assert "Book at 3,449.02 USD" in quote.text
    assert not Transaction.objects.exists()
    viewer = Staff("view_", name="viewer")
    assert "Book at" not in viewer.open(quote.address).text
    assert viewer.client.post(quote.address, {"id": "mine"}).status_code == 403

    booked = answered(staff.save(quote))
    assert "confirmed" in booked.text
    assert "Total cost 3,449.02 USD" in booked.text
    assert "exists" in staff.refused(quote).text
    assert Transaction.objects.get().key == "mine"


def test_a_price_that_has_risen_since_the_quote_is_not_paid(staff, markets, answered):
    quote = answered(staff.save(url("transaction_new"), TRADE | QUOTE | {"mw": "20"}))
    answered(staff.save(url("transaction_new"), TRADE | {"mw": "20"}))
    answered(staff.save(quote))
    assert Transaction.objects.latest("pk").outcome["refusal"] == "max_cost"


def test_what_a_refusal_offers_does_fit(staff, week, answered):
    asked = NORTH_TO_SOUTH | {"mw": "220", "start": "2027-05-06 12:00", "end": "2027-05-06 18:00"}
    refusal = answered(staff.save(url("transaction_new"), asked | QUOTE))
    assert "east-south" in refusal.text
    offers = [address for label, address in refusal.links.items() if label.startswith("Ask for")]
    assert len(offers) == 2
    for address in offers:
        assert "Book at" in answered(staff.save(address, QUOTE)).text
    first, flat, shaped = Quote.objects.order_by("pk")
    assert flat.mw == pytest.approx(first.outcome["available_mw"], abs=0.01)
    assert (flat.profile_mw, min(shaped.profile_mw)) == (None, flat.mw)


def test_a_pasted_shape_gives_its_own_end_and_loses_no_cell(staff, week):
    def pasted(cells):
        return NORTH_TO_SOUTH | {"start": "2027-05-04 08:00", "profile_mw": cells}

    for cells in ("10\r\n\r\n30", "10\t\t30", "\t20\t30"):
        assert "empty cell" in staff.refused(url("transaction_new"), pasted(cells)).text
    assert "one column" in staff.refused(url("transaction_new"), pasted("8\t10\r\n9\t20")).text
    staff.save(url("transaction_new"), pasted("10\r\n0\r\n30\r\n"))
    row = Transaction.objects.get()
    assert (row.profile_mw, row.end.isoformat()) == ([10, 0, 30], "2027-05-04T09:00:00+00:00")


def test_a_time_that_the_clocks_repeat_or_skip_needs_its_offset():
    berlin = local_times("Europe/Berlin")
    assert berlin.read("2027-01-04 08:00") == "2027-01-04T08:00:00+01:00"
    for text in ("2027-10-31 02:30", "2027-03-28 02:30"):
        with pytest.raises(ValidationError, match="clocks change"):
            berlin.read(text)
    assert berlin.write("2027-10-31T01:30:00Z") == "2027-10-31 02:30+01:00"
    assert berlin.read("2027-10-31 02:30+01:00") == "2027-10-31T02:30:00+01:00"


def test_an_outage_needs_its_kind_and_market_only_if_its_id_is_shared(staff, week):
    form, times = url("outage_add", week), {"start": "2027-05-04 02:00", "end": "2027-05-04 03:00"}
    assert "generator in east" in staff.refused(form, times | {"element": "wind"}).error("element")
    assert "has this id" in staff.refused(form, times | {"element": "x"}).error("element")
    staff.save(form, times | {"element": "peaker"})
    row = OutageRow.objects.latest("pk")
    assert (row.kind, row.market, row.start.hour) == ("generator", "south", 0)


def test_the_next_days_table_is_filled_in_and_appended(staff, week):
    page = staff.open(url("periods_append", week))
    blank = staff.client.get(page.links["Download the next day's table, to fill in"]).content
    heading, *rows = csv.reader(io.StringIO(blank.decode("utf-8-sig")))
    assert (len(heading), len(rows)) == (1 + 7, 24)
    assert "not continued" in staff.refused(page).text
    staff.refused(page, {"file": SimpleUploadedFile("day.csv", blank)})
    filled = "\n".join([",".join(heading), *(row[0] + ",0.7" * 7 for row in rows)])
    staff.save(page, {"file": SimpleUploadedFile("day.csv", filled.encode())})
    assert Case.objects.get().periods == 168 + 24


def test_a_file_is_chosen_once_for_its_preview_and_its_upload(staff, api, week):
    file = SimpleUploadedFile("sun.csv", b"time,Sonne\n2027-05-03T12:00+02:00,111")
    page = staff.send(url("table_upload", week), {"file": file, "preview": "on"})
    assert ["Sonne", "111", "nowhere", "no target is given"] in page.rows
    page = staff.send(page, {"columns": "Sonne=solar.max_mw", "preview": "on"})
    assert ["Sonne", "111", "generator:south/solar.max_mw"] in [row[:3] for row in page.rows]
    staff.save(page)
    [series] = api.results("/cases/three-markets-week/series?element=solar")
    assert series["values"][11:14] == [225, 111, 260]


def test_solvers_that_cannot_use_the_case_are_set_apart_with_the_reason(staff, week):
    rows = {row[0]: row for row in staff.open(f"{url('job_new')}?case={week}").rows}
    assert len(rows["dispatch"]) == 2
    assert "tariff: is missing" in rows["trading"][2]
    assert "no transactions" in rows["routing"][2]
    assert rows["assignment"][2] == rows["scheduling"][2] == "No participant has a demand to meet."


def test_a_demand_in_any_period_lets_scheduling_fit(staff, api):
    document = example("three-markets-week")
    document["participants"][-1]["demand_mw"] = [5] + [0] * 167
    api.create(document)
    rows = {
        row[0]: row for row in staff.open(f"{url('job_new')}?case={Case.objects.get().pk}").rows
    }
    assert len(rows["scheduling"]) == len(rows["routing"]) == 2


def test_the_cuts_show_their_times_and_the_refund_that_is_then_made(staff, api, week, answered):
    times = {"start": "2027-05-08 17:00", "id": "t", "profile_mw": "10 20 15"}
    answered(staff.save(url("transaction_new"), NORTH_TO_SOUTH | times))
    outage = {"element": "hydro", "start": "2027-05-08 18:00", "end": "2027-05-08 20:00"}
    asked = staff.refused(url("outage_add", week), outage)
    assert [row[:4] for row in asked.rows] == [
        ["Transaction", "Time", "Booked (MW)", "Kept (MW)"],
        ["t", "2027-05-08 18:00 CEST", "20.00", "0.00"],
        ["t", "2027-05-08 19:00 CEST", "15.00", "0.00"],
    ]
    assert asked.text.count('generator "hydro" is') == 1
    staff.save(asked, {"_curtail": asked.html.split('name="_curtail" value="')[1].split('"')[0]})
    [made] = api.get("/cases/three-markets-week/transactions/t")["reductions"]
    assert sum(amount(row[4]) for row in asked.rows[1:]) == Decimal(made["refund"]) > 0
    assert f"Its buyer gets back {Decimal(made['refund']):,} EUR" in asked.text


def amount(text):
    return Decimal(text.split()[0].replace(",", ""))


def test_the_total_of_a_settlement_is_what_the_accounts_then_gain(staff, api, week, answered):
    day = {"_start": "2027-05-04 00:00", "_end": "2027-05-05 00:00"}
    job = answered(staff.save(f"{url('job_new')}?case={week}&solver=dispatch", day))
    assert f'primary" href="{job.links["Settle"]}"' in job.html
    page = staff.send(job.links["Settle"], {"preview": "on", "_end": "2027-05-04 06:00"})
    assert not Settlement.objects.exists()
    staff.save(page)
    nets = [Decimal(net) for net in api.balances("/cases/three-markets-week").values()]
    assert f"passed on {sum(net for net in nets if net > 0):,} EUR" in page.text
    assert f"Accounts that pay {sum(net < 0 for net in nets)} " in page.text
    assert "Delete" not in staff.open(url("case", week)).links


def test_settle_is_not_the_main_button_of_an_empty_result(staff, week, answered):
    hour = {"_end": "2027-05-03 01:00"}
    job = answered(staff.save(f"{url('job_new')}?case={week}&solver=assignment", hour))
    assert "bills nobody" in job.text
    assert f'"tl-button" href="{job.links["Settle"]}"' in job.html
    assert "2027-05-03 00:00\N{EN DASH}01:00 CEST" in staff.open(url("jobs_job_changelist")).rows[1]


def test_a_value_that_a_series_replaces_is_not_shown_as_if_it_held(staff, week):
    units = staff.open(url("element_list", week, "north", "generators"))
    assert [row[3] for row in units.rows] == ["Max (MW)", "series", "330.00", "300.00"]
    assert "Max (MW) has a series" in staff.open(units.links["wind"]).text
    assert "has a series" not in staff.open(units.links["gas"]).text
    assert staff.open(url("element_list", week, "south", "generators")).rows[2][4] == "series"
    values = staff.open(units.links["series"])
    [drawn] = values.charts()["All values"]["data"]
    assert drawn["y"] == example("three-markets-week")["series"][3]["values"]
    assert values.rows[:2] == [["Time", "Value"], ["2027-05-03 00:00 CEST", "217.70"]]


def test_forms_give_and_take_times_on_the_clock_of_the_case(staff, api, week):
    edit = staff.open(url("case_edit", week))
    assert edit.values["horizon-start"] == "2027-05-03T00:00:00+02:00"
    terms = {"payer": "market:north", "payee": "market:south", "market": "north", "reason": "fine"}
    given = terms | {"amount": "7", "start": "2027-05-04 08:00"}
    assert "2027-05-04 08:00 CEST" in staff.save(url("adjustment_new"), given).rows[1]


def test_a_span_that_ends_at_midnight_names_one_day_unless_the_clocks_change():
    def day(first):
        start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo("Europe/Berlin"))
        return span(start, start + timedelta(days=1), "Europe/Berlin")

    assert day("2027-05-31") == "2027-05-31 00:00\N{EN DASH}24:00 CEST"
    assert day("2027-03-28") == "2027-03-28 00:00 CET to 2027-03-29 00:00 CEST"


def test_an_unknown_address_in_the_admin_gets_a_page(staff, api):
    assert "no such page" in staff.open("/admin/nothing/here/", 404).text
    assert staff.client.get("/nothing").json()["code"] == "not_found"


@pytest.fixture
def statement(staff, markets, answered):
    """Market A's, on which two buyers owe it."""
    for buyer in ("factory-d", "factory-b"):
        answered(staff.save(url("transaction_new"), TRADE | {"buyer": buyer, "mw": "10"}))
    return staff.save(url("statement_new"), {"market": "A"})


def test_a_partys_download_names_no_other(staff, statement):
    pk = statement.address.split("/")[-2]
    for form in ("csv", "html"):
        own = staff.client.get(url("statement_file", pk, form), {"party": "participant:factory-b"})
        assert b"factory-b" in own.content
        assert b"factory-d" not in own.content


def test_many_payments_are_recorded_all_or_none(staff, statement):
    page = staff.open(statement.links["Record payments"])
    amounts = [name for name in page.values if name.startswith("amount")]
    assert "Tick the amounts" in staff.refused(page).text
    ticks = {name.replace("amount", "paid"): "on" for name in amounts}
    assert "finer" in staff.refused(page, ticks | {amounts[-1]: "0.001"}).error(amounts[-1])
    assert not Payment.objects.exists()
    paid = staff.save(page, ticks)
    assert Payment.objects.count() == len(amounts) > 1
    assert paid.text.count("Of that unpaid 0.00 USD") == 2
    assert "has the reference" in staff.refused(page, ticks).text


def test_a_gross_overpayment_asks_first(staff, statement):
    given = {"amount": "100000", "reference": "R"}
    asked = staff.refused(statement.links["Record a payment"], given)
    assert "This overpays" in asked.text
    agreed = {"_overpay": asked.html.split('name="_overpay" value="')[1].split('"')[0]}
    staff.refused(asked, agreed | {"amount": "1000000"})
    assert not Payment.objects.exists()
    staff.save(asked, agreed)
    assert Payment.objects.get().amount_minor == 100_000_00
