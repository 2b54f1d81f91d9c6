"""Nothing is cut off, on a laptop or on a phone."""

import pytest

from tests.examples import example

CASE = "/cases/three-markets-week"
DAY = {"start": "2027-05-04T00:00:00+02:00", "end": "2027-05-05T00:00:00+02:00"}
PAGES = (
    "",
    "cases/case/",
    "cases/case/1/export/",
    "transactions/transaction/",
    "jobs/job/",
    "jobs/job/3/settle/",
    "settlement/statement/1/",
    "settlement/statement/balances/1/",
    "settlement/position/",
    "settlement/payment/",
    "settlement/payment/of-statement/1/",
    "events/event/",
)
CUT_OFF = """() => {
  const boxes = `#main h1, .tl-crumbs, .tl-scroll, #result_list td,
    #content .simplebar-content-wrapper`;
  const isCut = (box) => box.scrollWidth > box.clientWidth + 1
    || (box.matches("td") && box.scrollHeight > box.clientHeight + 1);
  const isOutside = (button) => button.getBoundingClientRect().top + scrollY < 0;
  return [
    ...[...document.querySelectorAll(boxes)].filter((box) => box.clientWidth && isCut(box)),
    ...[...document.querySelectorAll(".tl-button")].filter(isOutside),
  ].map((each) => each.innerText.slice(0, 40));
}"""


@pytest.fixture(scope="module")
def books(server):
    def post(path, body):
        return server.http.post(path, json=body).raise_for_status().json()

    week = example("three-markets-week")
    post("/cases", week | {"transactions": []})
    post(f"{CASE}/transactions", week["transactions"][0])
    dispatch = {"case": week["name"], "solver": "dispatch"}
    post(f"/jobs/{post('/jobs', dispatch | DAY)['id']}/settle", {})
    post("/jobs", dispatch | {"end": DAY["start"]})
    post(f"{CASE}/markets/south/statements", DAY)


def test_no_text_or_button_is_cut_off(page, server, books):
    found = {}
    for address in PAGES:
        page.goto(f"{server.url}/admin/{address}")
        for width in (1440, 390):
            page.set_viewport_size({"width": width, "height": 800})
            page.evaluate("document.fonts.ready")
            if cut := page.evaluate(CUT_OFF):
                found[address, width] = cut
    assert found == {}


def test_permissions_can_be_chosen_on_a_phone(page, server):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{server.url}/admin/auth/group/add/")
    assert page.locator(".selector-available").bounding_box()["width"] > 300
