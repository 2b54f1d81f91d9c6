"""Two ways to test the platform.

`api` calls the views in this process, and `work` runs the jobs that they published, so a test
decides what happens when. `live` is a real `tieline serve` with its workers and broker.
"""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection
from django.test import Client

from tests.examples import example
from tieline.access.services import create_key
from tieline.api.rules import Role
from tieline.jobs import broker
from tieline.jobs.runner import run_job

from .live import LiveServer


class Api:
    def __init__(self, key):
        self.key = key
        self.client = Client(headers={"Authorization": f"Bearer {key}"})

    def send(self, method, path, body=None, **headers):
        call = getattr(self.client, method)
        if body is None:
            return call(f"/api/v1{path}", headers=headers)
        return call(f"/api/v1{path}", body, content_type="application/json", headers=headers)

    def json(self, method, path, body=None, *, status):
        response = self.send(method, path, body)
        assert response.status_code == status, response.content
        return json.loads(response.getvalue() or "null")

    def get(self, path):
        return self.json("get", path, status=200)

    def results(self, path):
        return self.get(path)["results"]

    def refused(self, method, path, body=None, *, status):
        """The problem that a request is refused with."""
        response = self.send(method, path, body)
        assert response.status_code == status, response.content
        assert response["Content-Type"] == "application/problem+json"
        return response.json()

    def create(self, document):
        """Stores a case, and gives its path."""
        return f"/cases/{self.json('post', '/cases', document, status=201)['name']}"

    def balances(self, case, query=""):
        return {row["account"]: row["balance"] for row in self.results(f"{case}/balances{query}")}


def at_once(count, call):
    """The results of calls that start together, each on a database connection of its own."""
    start = threading.Barrier(count)

    def run(_):
        start.wait()
        try:
            return call()
        finally:
            connection.close()

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


@pytest.fixture
def published(monkeypatch):
    """The ids of the jobs that were published and not yet taken."""
    messages = []
    monkeypatch.setattr(broker, "publish", lambda job_id, queue: messages.append(job_id) or True)
    monkeypatch.setattr(broker, "tell_waiters", lambda job_id: None)
    return messages


@pytest.fixture
def work(published):
    def run_all():
        while published:
            run_job(published.pop(0))

    return run_all


@pytest.fixture
def api(transactional_db, published):
    return Api(create_key("test"))


@pytest.fixture
def markets(api):
    """The path of the four markets, with no transactions."""
    return api.create(example("four-markets") | {"transactions": []})


@pytest.fixture
def trader(markets):
    """Makes a client that acts for participants of the four markets."""

    def make(*participants, **more):
        own = {"case": "four-markets", "participants": participants}
        return Api(create_key("desk", Role.TRADER, **own, **more))

    return make


@pytest.fixture
def market_operator(markets):
    """Makes a client for one of the four markets."""
    return lambda market: Api(create_key("market", Role.MARKET, case="four-markets", market=market))


@pytest.fixture(scope="session")
def live(tmp_path_factory):
    with LiveServer(tmp_path_factory.mktemp("live")) as server:
        yield server
