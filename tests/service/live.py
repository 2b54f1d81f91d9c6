"""A real `tieline serve`, with a database and queues of its own."""

import os
import re
import subprocess
import sys
import uuid
from urllib.parse import urlsplit

import httpx
import psycopg
import redis

TIELINE = [sys.executable, "-m", "tieline"]


class LiveServer:
    def __init__(self, home, **env):
        self.home, self._name = home, f"tieline_live_{uuid.uuid4().hex[:12]}"
        self._postgres, self._redis = os.environ["DATABASE_URL"], os.environ["REDIS_URL"]
        self.env = (
            os.environ | env | {"TIELINE_HOME": str(home), "TIELINE_QUEUE_PREFIX": f"{self._name}:"}
        )
        self.env.pop("DJANGO_SETTINGS_MODULE", None)
        if self._postgres:
            self.env["DATABASE_URL"] = (
                urlsplit(self._postgres)._replace(path=f"/{self._name}").geturl()
            )

    def command(self, *arguments):
        return subprocess.run([*TIELINE, *arguments], env=self.env, capture_output=True, text=True)

    def client(self, key):
        headers = {"Authorization": f"Bearer {key}", "Prefer": "wait=100"}
        return httpx.Client(
            base_url=f"{self.url}/api/v1", headers=headers, timeout=120, trust_env=False
        )

    def _on_postgres(self, statement):
        if self._postgres:
            with psycopg.connect(self._postgres, autocommit=True) as connection:
                connection.execute(statement)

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
        self._on_postgres(f"CREATE DATABASE {self._name}")
        self.start()
        self.key = self.command("key", "create", "test", "--operator").stdout.splitlines()[-1]
        self.http = self.client(self.key)
        return self

    def __exit__(self, *error):
        self.http.close()
        self.stop()
        self._on_postgres(f"DROP DATABASE {self._name} WITH (FORCE)")
        if self._redis:
            with redis.from_url(self._redis) as server:
                for key in server.scan_iter(f"{self._name}:*"):
                    server.delete(key)
