"""Waiting requests leave the web server free. It runs here with one slot and no worker."""

import os
import socket
import subprocess
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from tests.examples import example
from tests.faults.compose import eventually

from .crowd import answer_to, has_answer, send_waiting
from .live import TIELINE, LiveServer

STUDY = {"case": "four-markets", "solver": "dispatch"}
TRADES = "/cases/four-markets/transactions"
TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 1}


class WebAlone(LiveServer):
    def start(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.url, fd = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
            flags = ["--bind", f"fd://{fd}", "--processes", "1", "--threads", "1"]
            self.process = subprocess.Popen([*TIELINE, "web", *flags], env=self.env, pass_fds=[fd])

    def ask(self, method, path, body=None):
        answer = self.http.request(method, path, json=body, headers={"Prefer": ""}, timeout=100)
        return answer.raise_for_status().json()

    def waiting(self, path, body=None, **headers):
        return send_waiting(self.url, {"Authorization": f"Bearer {self.key}"} | headers, path, body)

    def connections(self):
        """How many it holds to clients, and how many to the database."""
        [worker] = psutil.Process(self.process.pid).children()
        broker_port = urlsplit(os.environ.get("TIELINE_TEST_REDIS_URL", "")).port or 6379
        sockets = [s for s in worker.net_connections() if s.raddr and s.raddr.port != broker_port]
        clients = sum(self.url.endswith(f":{one.laddr.port}") for one in sockets)
        files = sum(file.path.endswith(".sqlite3-wal") for file in worker.open_files())
        return clients, len(sockets) - clients + files


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    with WebAlone(tmp_path_factory.mktemp("web")) as server:
        server.ask("POST", "/cases", example("four-markets") | {"transactions": []})
        yield server


def test_waiters_hold_no_slot_and_each_gets_its_own_outcome(web):
    first, second = (web.ask("POST", "/jobs", STUDY)["id"] for _ in range(2))
    with ExitStack() as sockets:
        early = [sockets.enter_context(web.waiting(f"/jobs/{first}")) for _ in range(20)]
        late = [sockets.enter_context(web.waiting(f"/jobs/{second}")) for _ in range(20)]
        trades = [sockets.enter_context(web.waiting(TRADES, TRADE | {"id": n})) for n in "abc"]
        eventually(lambda: len(web.ask("GET", TRADES)["results"]) == 3, "the trades", 30)
        assert httpx.get(f"{web.url}/healthz", trust_env=False).status_code == 200
        assert not any(map(has_answer, early + late + trades))
        # The slot's and the watcher's.
        assert web.connections()[1] <= 2

        web.ask("POST", f"/jobs/{first}/cancel")
        web.ask("POST", f"{TRADES}/b/cancel")
        assert {answer_to(one)[1]["status"] for one in [*early, trades.pop(1)]} == {"cancelled"}
        assert not any(map(has_answer, late + trades))
    eventually(lambda: web.connections()[0] <= 1, "those that hung up to be let go", 30)


def test_a_wait_ends_at_its_time(web):
    status, body = answer_to(web.waiting("/jobs", STUDY, Prefer="wait=1"))
    assert (status, body["status"]) == (202, "queued")


def test_a_server_that_stops_answers_its_waiters(web):
    waiter = web.waiting(TRADES, TRADE | {"id": "last"})
    eventually(lambda: _is_stored(web), "the trade", 30)
    web.http.close()
    web.process.terminate()
    assert answer_to(waiter)[0] == 202


def test_word_from_the_workers_ends_a_wait_with_no_polling(tmp_path):
    (tmp_path / "unwatched.py").write_text(
        "from tieline.settings import *\n"
        "from tieline.api import waiting_room\n"
        "waiting_room._wake_closed = lambda waiters: None\n"
    )
    server = LiveServer(tmp_path)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    server.env |= {"DJANGO_SETTINGS_MODULE": "unwatched", "PYTHONPATH": path}
    with server:
        server.http.post("/cases", json=example("four-markets") | {"transactions": []})
        for route, body, status in (
            (TRADES, TRADE, 201),
            (TRADES, [TRADE, TRADE | {"energy_price": 1e12}, TRADE], 201),
            ("/cases/four-markets/quotes", TRADE, 200),
            ("/jobs", STUDY, 201),
        ):
            # The client gives up before the wait would run out.
            assert server.http.post(route, json=body, timeout=90).status_code == status


def _is_stored(web):
    return "last" in [row["id"] for row in web.ask("GET", TRADES)["results"]]
