"""An analyst's way through the admin."""

import re

from playwright.sync_api import expect

from tests.solvers.import_samples import TRIANGLE

from .test_pictures import find


def follow(page, name):
    page.locator("#content").get_by_role("link", name=name, exact=True).first.click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_from_a_grid_file_to_a_payment(page, server):
    follow(page, "Upload a case")
    file = {"name": "triangle.m", "mimeType": "text/plain", "buffer": TRIANGLE.encode()}
    page.get_by_label("File").set_input_files(file)
    press(page, "Upload")
    expect(page.get_by_text('The case "triangle" is stored.')).to_be_visible()

    follow(page, "Run a solver")
    follow(page, "dispatch")
    press(page, "Run")
    picture = page.get_by_role("img", name="Flows and prices")
    expect(picture).to_have_attribute("data-zoom", "1")
    expect(find(page, "1-30")).to_contain_text("50 MW from bus 1 to bus 30limit 50 MW (100%)")
    expect(find(page, "30")).to_have_text("Bus 3030.00 USD/MWh")
    expect(picture).not_to_have_attribute("data-zoom", "1")
    press(page, "Whole")
    expect(picture).to_have_attribute("data-zoom", "1")
    page.locator("label", has_text="Nodal prices").click()
    expect(page.get_by_role("row", name="triangle 1970-01-01 00:00 UTC 30 30.00")).to_be_visible()

    follow(page, "Settle")
    press(page, "Post to the ledger")
    follow(page, "Issue a statement")
    press(page, "Issue")
    # 90 MW for an hour, at the price of bus 30.
    due = page.get_by_role("row", name="load:triangle/30 market:triangle 2,700.00 USD")
    due.get_by_role("link", name="Record a payment").click()
    page.get_by_label("Reference").fill("BANK-1")
    press(page, "Record")
    expect(due.locator(".tl-badge")).to_have_text("paid")

    [payment] = server.http.get("/cases/triangle/markets/triangle/payments").json()["results"]
    assert (payment["payer"], payment["amount"]) == ("load:triangle/30", "2700.00")


def test_a_trade_shows_its_route_once_it_is_booked(page):
    follow(page, "Load an example")
    page.get_by_label("Example").select_option("four-markets")
    press(page, "Load")
    page.wait_for_url(re.compile(r"/case/\d+/$"))
    follow(page, "Enter a transaction")
    page.get_by_label("Seller").select_option("plant-a")
    page.get_by_label("Buyer").select_option("factory-b")
    page.get_by_label("MW", exact=True).fill("5")
    press(page, "Book without a quote")
    route = page.get_by_role("img", name="Route A → B")
    expect(route).to_have_attribute("data-zoom", "1")
    expect(find(page, "A-B")).to_contain_text("booked A → B: 105 MWThis trade: 5 MW from A to B")


def test_the_lists_of_permissions_fit_the_window(page, server):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{server.url}/admin/auth/group/add/")
    chosen = page.locator(".selector-chosen").bounding_box()
    assert chosen["width"] > 200
    assert chosen["x"] + chosen["width"] < 1280
