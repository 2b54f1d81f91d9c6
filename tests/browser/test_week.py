"""An operator's way through the week's example."""

import re

from playwright.sync_api import expect

from .test_admin import follow, press

CASE = "/cases/three-markets-week"
SATURDAY = {"Start": "2027-05-08 00:00", "End": "2027-05-09 00:00"}


def fill(page, values):
    for label, value in values.items():
        page.get_by_label(label, exact=True).fill(value)


def test_from_a_quote_through_an_outage_to_a_statement(page, server):
    follow(page, "Load an example")
    press(page, "Load")
    page.wait_for_url(re.compile(r"/case/\d+/$"))
    front_page = page.url

    follow(page, "Enter a transaction")
    page.get_by_label("Seller").select_option("north-hydro")
    page.get_by_label("Buyer").select_option("railway")
    fill(page, {"Start": "2027-05-08 17:00", "Shape (MW)": "10\n20\n15\n", "Id": "night-train"})
    press(page, "Get a quote")
    book = page.get_by_role("button", name=re.compile("^Book at"))
    price = book.inner_text().split()[2].replace(",", "")
    assert server.http.get(f"{CASE}/transactions/night-train").status_code == 404
    book.click()
    expect(page.locator(".tl-facts .tl-badge").first).to_have_text("confirmed")
    booked = server.http.get(f"{CASE}/transactions/night-train").json()
    assert (booked["total_cost"], booked["profile_mw"]) == (price, [10, 20, 15])

    page.goto(front_page)
    follow(page, "Outages")
    follow(page, "Add an outage")
    fill(page, {"Element": "hydro", "Start": "2027-05-08 18:00", "End": "2027-05-08 19:00"})
    press(page, "Save")
    cut = page.get_by_role("row", name=re.compile("night-train .*2027-05-08 18:00 CEST 20.00 0.00"))
    expect(cut).to_be_visible()
    assert len(server.http.get(f"{CASE}/outages").json()["results"]) == 2
    press(page, "Save, with these cuts")
    expect(page.get_by_text("2 transactions were curtailed.")).to_be_visible()
    left = server.http.get(f"{CASE}/transactions/night-train").json()["remaining_profile_mw"]
    assert left == [10, 0, 15]

    page.goto(front_page)
    follow(page, "Run a solver")
    follow(page, "dispatch")
    fill(page, SATURDAY)
    press(page, "Run")
    follow(page, "Settle")
    promised = page.get_by_role("row", name="load:south/city market:south").first
    amount = promised.get_by_role("cell").last.inner_text()
    press(page, "Post to the ledger")

    follow(page, "Issue a statement")
    page.get_by_label("Market").select_option("south")
    fill(page, {"Start": "2027-05-08", "End": "2027-05-09"})
    press(page, "Issue")
    due = page.get_by_role("row", name=f"load:south/city market:south {amount}")
    with page.expect_download() as download:
        due.get_by_role("link", name="csv").click()
    assert amount.split()[0].replace(",", "") in download.value.path().read_text()

    follow(page, "Record payments")
    page.get_by_label("All are paid").check()
    press(page, "Record the ticked payments")
    expect(due.locator(".tl-badge")).to_have_text("paid")
    audit = server.command("audit")
    assert audit.returncode == 0, audit.stdout
