"""The map, the slider and the charts, as a user works them."""

import re

import pytest
from playwright.sync_api import expect

from tests.examples import example

MARKUP = '<a href="#"><b>&lt;'
DAY = {"start": "2027-05-05T00:00:00+02:00", "end": "2027-05-06T00:00:00+02:00"}
PIXELS = """(canvas, wanted) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) count += wanted.every((c, n) => c === data[at + n]);
  return count;
}"""


@pytest.fixture(scope="module")
def result(server):
    """Of a coupled Wednesday, in a case whose solar plant has markup for a name."""
    document = example("three-markets-week") | {"transactions": []}
    document["grids"]["south"]["generators"][0]["id"] = MARKUP
    for owner in (*document["participants"], *document["series"]):
        owner |= {key: MARKUP for key in ("generator", "element") if owner.get(key) == "solar"}
    server.http.post("/cases", json=document).raise_for_status()
    body = {"case": document["name"], "solver": "dispatch", "options": {"exchange": "optimal"}}
    job = server.http.post("/jobs", json=body | DAY).json()
    return server.http.get(f"/jobs/{job['id']}/result").json()


def find(page, name):
    page.get_by_label("Find by id").fill(name)
    page.keyboard.press("Enter")
    return page.get_by_role("tooltip")


def test_the_slider_moves_the_map_and_tables_with_no_page_load(page, server, result):
    page.goto(f"{server.url}/admin/jobs/job/1/")
    canvas = page.get_by_role("img", name="Flows and prices")
    expect(canvas).to_have_attribute("data-zoom", "1")
    expect(page.locator("output")).to_contain_text("the most congested")
    assert canvas.evaluate(PIXELS, [220, 38, 38]) > 500
    page.evaluate("window.stayed = true")

    page.locator("label", has_text="Nodal prices").click()
    tip = find(page, "town")
    expect(page.get_by_role("img", name='Price at bus "town" in market "east"')).to_contain_text(
        "06:00"
    )
    page.get_by_label("Time", exact=True).fill("13")
    page.get_by_label("Later").click()
    expect(page.locator("output")).to_contain_text("2027-05-05 14:00 CEST")
    prices = {m: own["periods"][14]["prices"] for m, own in result["markets"].items()}
    expect(
        page.get_by_role("row", name=f"14:00 CEST fjord {prices['north']['fjord']:.2f}")
    ).to_be_visible()
    expect(canvas).not_to_have_attribute("data-zoom", "1")

    # The bus that was found is in the middle, and a drag takes it along.
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 90, y, steps=3)
    page.mouse.up()
    page.wait_for_timeout(100)
    page.mouse.move(x + 91, y)
    expect(tip).to_contain_text(f"Bus town in east{prices['east']['town']:.2f} EUR/MWh")
    flow_mw = f"{result['tie_flows_mw']['east-south'][14]:.2f}".rstrip("0").rstrip(".")
    expect(find(page, "east-south")).to_contain_text(f"{flow_mw} MW from east to south")
    expect(page.get_by_role("img", name='Flow on tie line "east-south"')).to_be_visible()

    chart = page.get_by_role("img", name="Prices over time")
    chart.scroll_into_view_if_needed()
    area = chart.locator(".nsewdrag")
    area.click(
        position={"x": area.bounding_box()["width"] * 3.5 / 24, "y": 40}, force=True, delay=200
    )
    expect(page.locator("output")).to_contain_text("03:00 CEST")
    assert page.evaluate("window.stayed")
    assert "period=3" in page.url


def test_text_stays_text_and_colours_mean_the_same_in_the_dark(page, server, result):
    page.goto(f"{server.url}/admin/jobs/job/1/?period=12")
    for name in ("Generation over time", "Generation at this time"):
        chart = page.get_by_role("img", name=name)
        chart.scroll_into_view_if_needed()
        expect(chart).to_contain_text(f"south: {MARKUP}")
        expect(chart.locator("a:not(.modebar *)")).to_have_count(0)
    ramp = page.locator(".key-ramp").get_attribute("style")
    label = chart.locator(".xtick text").first
    in_light = label.evaluate("text => getComputedStyle(text).fill")
    page.emulate_media(color_scheme="dark")
    page.reload()
    chart.scroll_into_view_if_needed()
    expect(label).not_to_have_css("fill", in_light)
    assert page.locator(".key-ramp").get_attribute("style") == ramp


def test_a_table_is_filtered_and_sorted_by_its_columns(page, server, result):
    page.goto(f"{server.url}/admin/jobs/job/1/")
    page.locator("label", has_text="Branch flows").click()
    page.get_by_role("link", name="All 360").click()
    page.get_by_label("Filter Branch").fill("river-city")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(24)
    page.get_by_role("link", name="Flow (MW)").click()
    expect(page.locator("[aria-sort=ascending]")).to_have_text("Flow (MW)")
    flows = sorted(one["flows_mw"]["river-city"] for one in result["markets"]["south"]["periods"])
    shown = [float(text) for text in page.locator("tbody td:nth-child(6)").all_inner_texts()]
    assert shown == pytest.approx(flows, abs=0.006)


def test_the_front_page_follows_a_trade_by_itself(page, server, result):
    page.goto(f"{server.url}/admin/cases/case/1/?day=2027-05-05")
    expect(page.get_by_role("img", name="Flows and prices")).to_have_attribute("data-zoom", "1")
    page.evaluate("window.stayed = true")
    trade = {"id": "late", "seller": "north-hydro", "buyer": "railway", "mw": 5} | DAY
    server.http.post("/cases/three-markets-week/transactions", json=trade).raise_for_status()
    expect(page.get_by_role("row", name=re.compile("late .* confirmed"))).to_be_visible()
    expect(page.get_by_text("1 confirmed")).to_be_visible()
    expect(page.get_by_role("link", name="Dispatch this day")).to_be_visible()
    assert page.evaluate("window.stayed")
