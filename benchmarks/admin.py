"""How long the admin takes to show a day of a large grid in three markets, and to move an hour.

Chromium drives a real `tieline serve`. Each time is taken in the page, up to the painted frame.
"""

import json
import os
import shutil
import statistics
import tempfile
from typing import Any

import numpy as np
from playwright.sync_api import Page, sync_playwright

from tests.service.live import LiveServer
from tieline_solvers.formats import import_path

from .pglib import pglib
from .report import agree, duration, table, verdict

GRID, HOURS, OPENINGS = "2000_goc", 24, 5
PAGE_S, MOVE_S = 2.0, 0.2
_PASSWORD = "only-for-this-benchmark"
_PAINTED = "await new Promise((then) => requestAnimationFrame(() => setTimeout(then)));"
_UNTIL = """const until = async (is) => {
  for (const end = performance.now() + 120_000; !is(); await new Promise((t) => setTimeout(t, 2)))
    if (performance.now() > end) throw new Error(`The page never came to ${is}`);
};"""
_WATCH_OPENING = f"""window.shown = (async () => {{ {_UNTIL}
  await until(() => document.querySelector("canvas[data-zoom]")); {_PAINTED}
  const map = performance.now();
  const inView = [...document.querySelectorAll(".tl-plot")]
    .filter((plot) => plot.getBoundingClientRect().top < innerHeight);
  await until(() => inView.every((plot) => plot.querySelector(".tl-cursor"))); {_PAINTED}
  return [map / 1000, performance.now() / 1000];
}})()"""
_MOVE = f"""async (period) => {{ {_UNTIL}
  const slider = document.querySelector("#slider"), before = slider.getAttribute("aria-valuetext");
  const started = performance.now();
  slider.value = period;
  slider.dispatchEvent(new Event("input", {{ bubbles: true }}));
  await until(() => slider.getAttribute("aria-valuetext") !== before); {_PAINTED}
  return (performance.now() - started) / 1000;
}}"""


def day_in_three_markets() -> dict[str, Any]:
    case = import_path(pglib(GRID), ac_ties=True).case
    document: dict[str, Any] = json.loads(case.model_dump_json(exclude_defaults=True))
    document |= {"name": "day", "horizon": {"start": "2027-01-05T00:00:00Z", "periods": HOURS}}
    shape = (0.87 - 0.13 * np.cos(2 * np.pi * (np.arange(HOURS) - 4) / HOURS)).round(3)
    for market in document["markets"]:
        market["load_factor"] = shape.tolist()
        market["net_export_mw"] = (market.get("net_export_mw", 0) * shape).tolist()
    agree("markets", len(document["markets"]), 3)
    return document


def _moves(page: Page, periods: list[int]) -> list[float]:
    seconds = []
    for period in periods:
        page.wait_for_timeout(400)  # A user looks at each hour.
        if str(period) != page.locator("#slider").input_value():
            seconds.append(page.evaluate(_MOVE, period))
            shown = page.locator(".tl-tabs td", has_text=f"2027-01-05 {period:02}:00 UTC")
            agree("the tables moved", shown.count() > 0, True)
    return seconds


def _row(work: str, seconds: list[float], target_s: float) -> list[str]:
    median = statistics.median(seconds)
    goal = verdict(duration(target_s), median <= target_s)
    return [work, str(len(seconds)), duration(median), duration(max(seconds)), goal]


def _measure(server: LiveServer, page: Page) -> list[list[str]]:
    page.goto(f"{server.url}/admin/")
    page.get_by_label("Username").fill("analyst")
    page.locator("[name=password]").fill(_PASSWORD)
    page.get_by_role("button", name="Log in").click()
    page.wait_for_url(f"{server.url}/admin/")
    page.add_init_script(_WATCH_OPENING)
    openings = []
    for number in range(1, OPENINGS + 1):
        job = server.http.post("/jobs", json={"case": "day", "solver": "dispatch"}).json()
        agree(
            "the dispatch", server.http.get(f"/jobs/{job['id']}").json()["status"] == "succeeded", 1
        )
        page.goto(f"{server.url}/admin/jobs/job/{number}/", wait_until="commit")
        openings.append(page.evaluate("window.shown"))
    maps, whole = np.array(openings).T.tolist()
    return [
        _row("the first page: layout computed, nothing cached; its map", maps[:1], PAGE_S),
        _row("the same, with the charts in view", whole[:1], PAGE_S),
        _row("a further job's page: its map", maps[1:], PAGE_S),
        _row("the same, with the charts in view", whole[1:], PAGE_S),
        _row("a step to the next hour", _moves(page, list(range(HOURS))), MOVE_S),
        _row("a jump to a far hour", _moves(page, [7 * n % HOURS for n in range(HOURS)]), MOVE_S),
    ]


def main() -> None:
    os.environ |= {"DATABASE_URL": "", "REDIS_URL": ""}
    with (
        tempfile.TemporaryDirectory() as home,
        LiveServer(home, DJANGO_SUPERUSER_PASSWORD=_PASSWORD) as server,
        sync_playwright() as playwright,
    ):
        user = ("--username", "analyst", "--email", "analyst@example.com")
        server.command("manage", "createsuperuser", "--noinput", *user).check_returncode()
        server.http.post("/cases", json=day_in_three_markets()).raise_for_status()
        chromium = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1440, "height": 1200})
        rows = _measure(server, page)
    table(f"The admin on a day of {GRID}", ("work", "times", "median", "slowest", "target"), rows)
