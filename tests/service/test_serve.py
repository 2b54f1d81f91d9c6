"""`tieline serve` as a process."""

import signal
import socket

import psutil
import pytest

from tests.examples import example

from .live import LiveServer


def survivors(processes):
    _, alive = psutil.wait_procs(processes, timeout=15)
    return [process.cmdline() for process in alive if process.status() != psutil.STATUS_ZOMBIE]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    # Too long a path for a Unix socket, with a space in it.
    with LiveServer(tmp_path_factory.mktemp("serve") / ("a long name " * 9).strip()) as running:
        running.http.post("/cases", json=example("four-markets")).raise_for_status()
        yield running


def test_a_taken_port_or_home_gets_a_message(server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        second = server.command("serve", "--port", str(taken.getsockname()[1]))
    assert second.returncode == 1
    assert ("Cannot listen" if server.env["REDIS_URL"] else "already running") in second.stderr
    assert "Traceback" not in second.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_no_process_is_left_and_the_state_stays(server, number):
    secret = (server.home / "secret").read_text()
    family = psutil.Process(server.process.pid).children(recursive=True)
    assert len(family) >= 5
    server.process.send_signal(number)
    server.process.communicate(timeout=60)
    assert (server.process.returncode, survivors(family)) == (0, [])

    server.start()
    with server.client(server.key) as http:
        assert http.get("/cases/four-markets/transactions/t2").json()["total_cost"] == "4875.30"
    assert (server.home / "secret").read_text() == secret
