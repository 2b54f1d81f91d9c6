"""Headless Chromium, logged in to the admin of a real `tieline serve`."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.live import LiveServer

PASSWORD = "only-for-this-test"
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with LiveServer(tmp_path_factory.mktemp("admin"), DJANGO_SUPERUSER_PASSWORD=PASSWORD) as live:
        user = ("--username", "analyst", "--email", "analyst@example.com")
        live.command("manage", "createsuperuser", "--noinput", *user).check_returncode()
        yield live


@pytest.fixture(scope="module")
def chromium():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = next(found, None)
    assert path, "These tests need Chromium on PATH."
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def page(server, chromium):
    """A test fails if its pages log an error or ask any other host for anything."""
    faults = []

    def keep_local(route):
        if route.request.url.startswith(f"{server.url}/"):
            route.continue_()
        else:
            faults.append(f"outside request: {route.request.url}")
            route.abort()

    with chromium.new_context(viewport={"width": 1400, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route("**/*", keep_local)
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(f"{server.url}/admin/")
        page.get_by_label("Username").fill("analyst")
        page.locator("[name=password]").fill(PASSWORD)
        page.get_by_role("button", name="Log in").click()
        page.wait_for_url(f"{server.url}/admin/")
        yield page
    assert faults == []
