"""A real `tieline serve`, with a database and queues of its own."""

import os
import re
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import httpx
import psycopg
import redis

TIELINE = [sys.executable, "-m", "tieline"]


@contextmanager
def scratch_database():
    """The URL of a new database on the tests' PostgreSQL; empty when they run on SQLite."""
    server, name = os.environ["DATABASE_URL"], f"tieline_live_{uuid.uuid4().hex[:12]}"
    if not server:
        yield ""
        return
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield urlsplit(server)._replace(path=f"/{name}").geturl()
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class LiveServer:
    def __init__(self, home, **env):
        self.home, self._name = home, f"tieline_live_{uuid.uuid4().hex[:12]}"
        self._redis, self._cleanup = os.environ["REDIS_URL"], ExitStack()
        self.env = (
            os.environ | env | {"TIELINE_HOME": str(home), "TIELINE_QUEUE_PREFIX": f"{self._name}:"}
        )
        self._has_database = "DATABASE_URL" in env
        self.env.pop("DJANGO_SETTINGS_MODULE", None)

    def command(self, *arguments):
        return subprocess.run([*TIELINE, *arguments], env=self.env, capture_output=True, text=True)

    def client(self, key):
        headers = {"Authorization": f"Bearer {key}", "Prefer": "wait=100"}
        return httpx.Client(
            base_url=f"{self.url}/api/v1", headers=headers, timeout=120, trust_env=False
        )

    def start(self):
        self.process = subprocess.Popen(
            [*TIELINE, "serve", "--port", "0"], env=self.env, stdout=subprocess.PIPE, text=True
        )
        announced = re.search(r"http://\S+", self.process.stdout.readline())
        assert announced, "tieline serve did not start"
        self.url = announced[0]

    def stop(self):
        self.process.terminate()
        self.process.communicate(timeout=60)

    def __enter__(self):
        if not self._has_database:
            self.env["DATABASE_URL"] = self._cleanup.enter_context(scratch_database())
        made = self.command("key", "create", "test", "--operator")
        assert made.returncode == 0, made.stderr
        self.key = made.stdout.splitlines()[-1]
        self.start()
        self.http = self.client(self.key)
        return self

    def __exit__(self, *error):
        self.http.close()
        self.stop()
        self._cleanup.close()
        if self._redis:
            with redis.from_url(self._redis) as server:
                for key in server.scan_iter(f"{self._name}:*"):
                    server.delete(key)
