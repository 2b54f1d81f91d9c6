"""The limit on wrong passwords, the demo's login link, and the first commands on a new home."""

import os
import subprocess
from datetime import timedelta

import pytest
from axes.models import AccessAttempt, AccessFailureLog
from django.contrib.auth.models import User
from django.db.models import F
from django.test import Client, RequestFactory

from tieline.console.login import client_address, login_link

from .admin_pages import Staff, url
from .live import TIELINE

PASSWORD = "only-for-this-test"
OFFICE, STRANGER = "192.0.2.1", "198.51.100.7"


@pytest.fixture
def ann(api, settings):
    settings.TIELINE_PROXIES = 1
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    User.objects.create_user("bob", password=PASSWORD, is_staff=True)
    return User.objects.create_user("ann", password=PASSWORD, is_staff=True)


def log_in(name, password, forwarded):
    given = {"username": name, "password": password}
    return Client().post(url("login"), given, headers={"X-Forwarded-For": forwarded}).status_code


def pass_minutes(minutes):
    AccessAttempt.objects.update(attempt_time=F("attempt_time") - timedelta(minutes=minutes))


def test_wrong_passwords_lock_one_name_at_one_address_for_a_while(ann):
    tries = [log_in("ann", "mistyped", f"203.0.113.{n}, {STRANGER}") for n in range(6)]
    assert tries == [200, 200, 200, 200, 429, 429]
    assert log_in("ann", PASSWORD, STRANGER) == 429
    assert log_in("ann", PASSWORD, OFFICE) == 302
    assert log_in("bob", PASSWORD, STRANGER) == 302
    assert "mistyped" not in str(AccessAttempt.objects.values())

    pass_minutes(14)
    assert log_in("ann", "mistyped", STRANGER) == 429
    pass_minutes(2)
    assert log_in("ann", PASSWORD, STRANGER) == 302

    listed = Staff("view_accessfailurelog").open(url("axes_accessfailurelog_changelist"))
    outcomes = ["locked", *["refused"] * 4]
    assert [row[1:4] for row in listed.rows[1:]] == [["ann", STRANGER, one] for one in outcomes]
    assert AccessFailureLog.objects.count() == 5


@pytest.mark.parametrize(
    ("proxies", "forwarded", "address"),
    [
        (0, STRANGER, "127.0.0.1"),
        (1, "", "127.0.0.1"),
        (1, "unknown", "127.0.0.1"),
        (1, f"{OFFICE}:50123", OFFICE),
        (2, f"{STRANGER}, {OFFICE}, 203.0.113.1", OFFICE),
        (1, "[2001:db8:1:2:3::4]:443", "2001:db8:1:2::"),
        (1, f"::ffff:{OFFICE}", OFFICE),
    ],
)
def test_only_the_proxies_word_on_the_address_counts(settings, proxies, forwarded, address):
    settings.TIELINE_PROXIES = proxies
    request = RequestFactory().get("/", headers={"X-Forwarded-For": forwarded})
    assert client_address(request) == address


def test_a_login_link_works_once_and_never_in_production(ann, settings):
    def ends_at(link):
        return Client().get(link, follow=True).request["PATH_INFO"]

    link = login_link(ann)
    assert ends_at(link[:-3] + "xx/") == url("login")
    settings.TIELINE_LOGIN_LINKS = False
    assert ends_at(link) == url("login")
    settings.TIELINE_LOGIN_LINKS = True
    assert [ends_at(link), ends_at(link)] == [url("index"), url("login")]
    assert Client().get(f"{link}?case=7")["Location"] == url("case", 7)


def test_the_root_leads_to_the_admin_and_on_to_the_api(api):
    answer = Client().get("/", follow=True)
    assert answer.request["PATH_INFO"] == url("login")
    assert b'href="/api/docs"' in answer.content


def test_the_first_user_is_made_on_a_new_home(tmp_path):
    env = os.environ | {"TIELINE_HOME": str(tmp_path), "DATABASE_URL": ""}
    env.pop("DJANGO_SETTINGS_MODULE", None)
    user = ("--noinput", "--username", "ann", "--email", "ann@example.com")
    command = [*TIELINE, "manage", "createsuperuser", *user]
    made = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (made.returncode, made.stdout) == (0, "Superuser created successfully.\n"), made.stderr
