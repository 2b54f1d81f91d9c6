"""Redis behind TLS and behind Sentinel."""

import os
import subprocess
import sys

import pytest
import redis

from tests.examples import example
from tests.service.live import LiveServer
from tests.service.world import CASE, TRADE

from .compose import Container, bare_environment, eventually, free_port

PASSWORD = os.urandom(8).hex()
REACH = """
import django; django.setup()
from tieline.jobs import broker
print(broker.publish(0, "live"), broker.backlogs() is not None)
"""


@pytest.fixture
def start_redis(tmp_path):
    started = []

    def start(port, *flags, config=()):
        place = ["--bind", "127.0.0.1", "--dir", str(tmp_path), "--port", str(port)]
        log = tmp_path / f"redis-{port}.log"
        command = ["redis-server", *map(str, [*config, *place, *flags])]
        started.append(Container(command, bare_environment(), log))
        eventually(lambda: "Ready to" in log.read_text() or "+monitor" in log.read_text(), "Redis")
        return started[-1]

    yield start
    for server in started:
        server.kill()


def certificate(folder, name):
    """One that signs itself, for 127.0.0.1 alone."""
    files = folder / f"{name}.pem", folder / f"{name}.key"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject]
    subprocess.run([*make, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    return files


def book(server):
    return server.http.post(f"{CASE}/transactions", json=TRADE | {"mw": 1}).json()["status"]


def open_market(server):
    document = example("four-markets") | {"transactions": []}
    server.http.post("/cases", json=document).raise_for_status()


def test_the_password_goes_only_to_a_server_that_proves_its_name(tmp_path, start_redis):
    (own, key), (other, _) = certificate(tmp_path, "own"), certificate(tmp_path, "other")
    plain_port, port = free_port(), free_port()
    tls = ["--tls-port", port, "--tls-cert-file", own, "--tls-key-file", key]
    start_redis(plain_port, *tls, "--tls-auth-clients", "no", "--requirepass", PASSWORD)

    def reach(host, query):
        url = f"rediss://:{PASSWORD}@{host}:{port}{query}"
        env = os.environ | {"REDIS_URL": url, "DJANGO_SETTINGS_MODULE": "tieline.settings"}
        return subprocess.run(
            [sys.executable, "-c", REACH], env=env, capture_output=True, text=True
        )

    with redis.Redis("127.0.0.1", plain_port, db=2, password=PASSWORD) as watcher:

        def logins():
            counts = watcher.info("commandstats")
            return sum(counts.get(f"cmdstat_{w}", {}).get("calls", 0) for w in ("auth", "hello"))

        before = logins()
        for host, query in (
            ("127.0.0.1", ""),
            ("127.0.0.1", f"?ssl_ca_certs={other}"),
            ("localhost", f"?ssl_ca_certs={own}"),
        ):
            refused = reach(host, query)
            assert refused.stdout.split() == ["False", "False"], refused.stderr
            assert "certificate verify failed" in refused.stderr
        assert logins() == before
        assert reach("127.0.0.1", "?ssl_cert_reqs=none").stdout.split() == ["True", "True"]
        assert logins() > before

        url = f"rediss://:{PASSWORD}@127.0.0.1:{port}?db=2&ssl_ca_certs={own}"
        with LiveServer(tmp_path / "home", REDIS_URL=url) as server:
            open_market(server)
            assert book(server) == "confirmed"
            assert watcher.dbsize() > 0


def test_bookings_go_on_when_the_sentinels_choose_a_new_master(tmp_path, start_redis):
    first, second, absent, watching = (free_port() for _ in range(4))
    login = ["--requirepass", PASSWORD, "--masterauth", PASSWORD, "--repl-diskless-sync-delay", 0]
    master = start_redis(first, *login)
    start_redis(second, *login, "--replicaof", "127.0.0.1", first)
    (config := tmp_path / "sentinel.conf").write_text(
        f"requirepass watch\nsentinel monitor grid 127.0.0.1 {first} 1\n"
        f"sentinel auth-pass grid {PASSWORD}\nsentinel down-after-milliseconds grid 2000\n"
        "sentinel failover-timeout grid 5000\n"
    )
    start_redis(watching, config=[config, "--sentinel"])
    sentinels = ";".join(f"sentinel://:{PASSWORD}@127.0.0.1:{port}" for port in (absent, watching))
    url = f"{sentinels}/1?master_name=grid&sentinel_password=watch"
    with (
        LiveServer(tmp_path / "home", REDIS_URL=url) as server,
        redis.Redis("127.0.0.1", watching, password="watch") as sentinel,
    ):
        open_market(server)
        assert book(server) == "confirmed"
        eventually(lambda: sentinel.sentinel_slaves("grid"), "the replica to be known")
        master.kill()
        assert book(server) == "confirmed"
        assert sentinel.sentinel_master("grid")["port"] == second
        assert server.http.get(f"{server.url}/readyz").json()["broker"]
