"""PostgreSQL behind PgBouncer, and behind a link that goes dead."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psycopg
import pytest

from tests.examples import example
from tests.service.live import LiveServer
from tests.service.world import CASE, TRADE

from .black_hole import Link
from .compose import Container, Deployment, eventually, free_port

POOL_SIZE = 4
QUERY_ON_CUE = """
import django; django.setup()
from django.db import connection
cursor = connection.cursor()
print("connected", flush=True); input()
cursor.execute("SELECT 1")
"""


class Postgres(Deployment):
    """The compose file's database alone."""

    def __enter__(self):
        self._start_postgres()
        self.port, self.password = self.ports["postgres"], self._variables["POSTGRES_PASSWORD"]
        return self

    def url_at(self, port):
        return f"postgres://tieline:{self.password}@127.0.0.1:{port}/tieline"


@pytest.fixture
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture
def pooled_url(postgres):
    port, folder = free_port(), postgres.folder
    (folder / "users").write_text(f'"tieline" "{postgres.password}"\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\ntieline = host=127.0.0.1 port={postgres.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {folder}/users\n"
        f"pool_mode = transaction\ndefault_pool_size = {POOL_SIZE}\nserver_round_robin = 1\n"
    )
    program = shutil.which("pgbouncer") or "/usr/sbin/pgbouncer"
    # It refuses to run as root.
    user = {} if os.getuid() else {"user": "postgres"}
    pooler = Container([program, folder / "pgbouncer.ini"], {}, folder / "pgbouncer.log", **user)
    eventually(lambda: "process up" in pooler.log.read_text(), "PgBouncer", 30)
    yield postgres.url_at(port)
    pooler.kill()


def test_no_setting_passes_to_another_client_of_a_pooler(tmp_path, postgres, pooled_url):
    direct, waiters = (
        postgres.url_at(postgres.port),
        "SELECT count(*) FROM pg_locks WHERE NOT granted",
    )
    with (
        LiveServer(tmp_path, DATABASE_URL=pooled_url, TIELINE_SWEEP_S="0.1") as server,
        psycopg.connect(direct) as holder,
        psycopg.connect(direct, autocommit=True) as watcher,
        ThreadPoolExecutor() as clients,
    ):
        server.http.post("/cases", json=example("four-markets")).raise_for_status()
        # The booking must wait for its case for longer than the sweeper would.
        holder.execute("SELECT 1 FROM cases_case FOR UPDATE")
        booking = clients.submit(server.http.post, f"{CASE}/transactions", json=TRADE | {"mw": 1})
        eventually(lambda: watcher.execute(waiters).fetchone()[0], "a wait for the lock")
        holder.execute("SELECT pg_sleep(3)")
        holder.rollback()
        assert booking.result().json()["status"] == "confirmed"

        study = {"jobs": [{"case": "four-markets", "solver": "dispatch"}] * 3}
        assert server.http.post("/batches", json=study).json()["counts"]["succeeded"] == 3
        server.http.post(f"{CASE}/markets/A/statements", json={}).raise_for_status()
        audit = server.command("audit")
        assert audit.returncode == 0, audit.stderr

        # Open database transactions hold every connection of the pool at once.
        with ExitStack() as stack:
            for _ in range(POOL_SIZE):
                client = stack.enter_context(psycopg.connect(pooled_url))
                changed = client.execute("SELECT name FROM pg_settings WHERE source = 'session'")
                assert {name for (name,) in changed} <= {"TimeZone", "application_name"}
                assert not client.execute("SELECT name FROM pg_prepared_statements").fetchall()


def test_a_request_gives_up_on_a_lock_behind_a_pooler(tmp_path, postgres, pooled_url):
    with (
        LiveServer(tmp_path, DATABASE_URL=pooled_url) as server,
        psycopg.connect(postgres.url_at(postgres.port)) as holder,
    ):
        server.http.post("/cases", json=example("four-markets")).raise_for_status()
        holder.execute("SELECT 1 FROM cases_case FOR UPDATE")
        request = {"json": TRADE | {"mw": 1}, "headers": {"Idempotency-Key": "k"}}
        busy = server.http.post(f"{CASE}/transactions", **request)
        assert (busy.status_code, busy.headers["Retry-After"]) == (503, "5")
        holder.rollback()
        assert server.http.post(f"{CASE}/transactions", **request).json()["status"] == "confirmed"


def test_the_sweeper_still_gives_up_on_a_lock(tmp_path, postgres, pooled_url):
    log = postgres.containers["postgres"].log
    with (
        LiveServer(tmp_path, DATABASE_URL=pooled_url, TIELINE_SWEEP_S="0.1"),
        psycopg.connect(postgres.url_at(postgres.port)) as holder,
    ):
        holder.execute("LOCK TABLE jobs_batch")
        eventually(lambda: "due to lock timeout" in log.read_text(), "the sweeper to give up", 30)


def test_a_dead_link_is_noticed_and_outlived(tmp_path, postgres):
    with (
        Link(postgres.port) as link,
        LiveServer(
            tmp_path, DATABASE_URL=postgres.url_at(link.port), TIELINE_METRICS_TOKEN="token"
        ) as server,
        httpx.Client(base_url=server.url, timeout=14, trust_env=False) as probes,
        subprocess.Popen(
            [sys.executable, "-c", QUERY_ON_CUE],
            env=server.env | {"DJANGO_SETTINGS_MODULE": "tieline.settings"},
            text=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        ) as query,
    ):
        try:
            assert query.stdout.readline() == "connected\n"
            server.http.post("/cases", json=example("four-markets")).raise_for_status()
            assert probes.get("/readyz").status_code == 200
            link.cut()
            print(file=query.stdin, flush=True)
            # The client's timeout is that of the compose file's health check, less a second.
            ready = probes.get("/readyz")
            assert (ready.status_code, ready.json()["database"]) == (503, False)
            figures = probes.get("/metrics", headers={"Authorization": "Bearer token"})
            assert "tieline_database_up 0" in figures.text
            assert probes.get("/healthz").status_code == 200
            # Left to TCP, a query that is never acknowledged waits a quarter of an hour.
            assert "OperationalError" in query.communicate(timeout=60)[1]
        finally:
            query.kill()
            link.mend()

        def is_ready():
            with suppress(httpx.TransportError):
                return probes.get("/readyz").status_code == 200

        eventually(is_ready, "the database to be reached again")
        booking = server.http.post(f"{CASE}/transactions", json=TRADE | {"mw": 1})
        assert booking.json()["status"] == "confirmed"
