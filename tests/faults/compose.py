"""Runs the services of docker/compose.yaml as plain processes on loopback.

Commands, health checks and environments are read from that file and the Dockerfile. Only their
addresses and the path of the health file are replaced, since no container keeps them apart.
"""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
HOST = "tieline.example.org"


def eventually(find, what, patience_s=180):
    deadline_s = time.monotonic() + patience_s
    while not (found := find()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def bare_environment():
    postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"))[-1:]
    path = os.pathsep.join(map(str, [Path(sys.executable).parent, *postgres, os.environ["PATH"]]))
    # Unlike the image, the tests may run as root.
    as_root = "ignore:You're running the worker with"
    return {"PATH": path, "LANG": "C.UTF-8", "PYTHONWARNINGS": as_root}


def run_tieline(arguments, env):
    return subprocess.run(["tieline", *arguments], env=env, capture_output=True, text=True)


class Container:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, env, log, **popen):
        self.command, self.env, self.log, self._popen = command, env, log, popen
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(
                self.command,
                env=self.env,
                cwd="/",
                start_new_session=True,
                **streams,
                **self._popen,
            )

    def signal_all(self, number):
        os.killpg(self.process.pid, number)

    def kill(self):
        with suppress(ProcessLookupError):
            self.signal_all(signal.SIGKILL)
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)


class Embedded(Container):
    """`tieline serve` on SQLite, always at one address."""

    headers = {}

    def __init__(self, home, settings):
        port = str(free_port())
        self.url = f"http://127.0.0.1:{port}"
        env = bare_environment() | settings | {"TIELINE_HOME": str(home), "TMPDIR": str(home)}
        super().__init__(["tieline", "serve", "--port", port], env, home / "serve.log")

    def run(self, *arguments):
        return run_tieline(arguments, self.env)

    def close(self):
        """Kills every process at once, and gives them."""
        parent = psutil.Process(self.process.pid)
        family = [parent, *parent.children(recursive=True)]
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.send_signal(number)
        self.process.wait()
        return family


class Deployment:
    headers = {"Host": HOST, "X-Forwarded-Proto": "https"}

    def __init__(self, workers=1, **settings):
        self.folder = Path(tempfile.mkdtemp(prefix="tieline-faults-"))
        self.ports = {name: free_port() for name in ("web", "postgres", "redis")}
        self.url = f"http://127.0.0.1:{self.ports['web']}"
        self.containers, self._workers, self._settings = {}, workers, settings
        self._variables = {"TIELINE_ALLOWED_HOSTS": HOST} | {
            name: secrets.token_hex(32)
            for name in ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "TIELINE_SECRET_KEY")
        }

    def _here(self, text, name):
        web, postgres, redis = self.ports.values()
        for theirs, ours in {
            "0.0.0.0:8000": f"127.0.0.1:{web}",
            "127.0.0.1:8000": f"127.0.0.1:{web}",
            "@postgres:5432": f"@127.0.0.1:{postgres}",
            "@redis:6379": f"@127.0.0.1:{redis}",
            "-p 6379": f"-p {redis}",
            "/tmp/alive": f"{self.folder}/{name}.alive",
        }.items():
            text = text.replace(theirs, ours)
        return re.sub(r"\$\{(\w+):\?\}", lambda found: self._variables[found[1]], text)

    @staticmethod
    def _service(name):
        return SERVICES[name.partition(".")[0]]

    def environment(self, name):
        service = self._service(name)
        own = {key: self._here(value, name) for key, value in service["environment"].items()}
        if service["image"] != "tieline":
            return bare_environment() | own | {"PGPORT": str(self.ports["postgres"])}
        image = dict(re.findall(r"^ENV (TIELINE_\w+)=(\S+)$", DOCKERFILE, re.MULTILINE))
        # Nothing can be made in this home, just as the image's file system is read-only.
        places = {"HOME": "/dev/null", "TMPDIR": str(self.folder)}
        return bare_environment() | places | image | own | self._settings

    def _start(self, name, *more, **popen):
        command = [*(self._here(word, name) for word in self._service(name)["command"]), *more]
        log = self.folder / f"{name}.log"
        self.containers[name] = Container(command, self.environment(name), log, **popen)
        return self.containers[name]

    def is_healthy(self, name):
        form, *check = self._service(name)["healthcheck"]["test"]
        assert form == "CMD"
        check = [self._here(word, name) for word in check]
        return not subprocess.run(check, env=self.environment(name), capture_output=True).returncode

    def await_health(self, name):
        def is_up():
            container = self.containers[name]
            assert container.process.poll() is None, container.log.read_text()
            return self.is_healthy(name)

        eventually(is_up, f"{name} to be healthy")

    def restart(self, name):
        (self.folder / f"{name}.alive").unlink(missing_ok=True)
        self.containers[name].start()
        self.await_health(name)

    def run(self, *arguments, **env):
        return run_tieline(arguments, self.environment("web") | env)

    def _start_postgres(self):
        """Does what the image's entry point does on an empty volume."""
        data, env = self.folder / "postgres", self.environment("postgres")
        # PostgreSQL refuses to run as root.
        user = {} if os.getuid() else {"user": "postgres"}
        self.folder.chmod(0o711)
        data.mkdir()
        if user:
            shutil.chown(data, **user)
        (password := self.folder / "password").write_text(env["POSTGRES_PASSWORD"])
        login = ["-U", env["POSTGRES_USER"]]
        flags = ["-A", "scram-sha-256", f"--pwfile={password}", "-E", "UTF8", "--no-sync"]
        quietly = {"check": True, "capture_output": True, "cwd": "/"}
        subprocess.run(["initdb", *login, *flags, "-D", data], env=env, **quietly, **user)
        password.unlink()
        self._start("postgres", "-D", str(data), "-h", "127.0.0.1", "-k", str(data), **user)
        self.await_health("postgres")
        env["PGPASSWORD"] = env["POSTGRES_PASSWORD"]
        subprocess.run(
            ["createdb", "-h", "127.0.0.1", *login, env["POSTGRES_DB"]], env=env, **quietly
        )

    def __enter__(self):
        try:
            self._start_postgres()
            place = ("--bind", "127.0.0.1", "--port", str(self.ports["redis"]))
            self._start("redis", *place, "--dir", str(self.folder))
            self.await_health("redis")
            migrate = self._start("migrate")
            assert migrate.process.wait() == 0, migrate.log.read_text()
            del self.containers["migrate"]
            self.workers = [
                f"{role}-worker.{n}" for role in ("live", "batch") for n in range(self._workers)
            ]
            for name in ("web", "sweeper", *self.workers):
                self._start(name)
            self.key = self.run("key", "create", "test", "--operator").stdout.split()[-1]
            for name in self.containers:
                self.await_health(name)
        except BaseException:
            self.__exit__(*sys.exc_info())
            raise
        return self

    def __exit__(self, *error):
        for name, container in reversed(self.containers.items()):
            if name == "postgres":
                # Its processes each have a group of their own.
                container.stop(signal.SIGQUIT)
            container.kill()
        if any(error):
            self.keep_logs()
        shutil.rmtree(self.folder)

    def keep_logs(self):
        """Copies the logs to a folder that outlasts the run, and gives it."""
        kept = Path(tempfile.mkdtemp(prefix="tieline-fault-logs-"))
        for log in self.folder.glob("*.log"):
            shutil.copy(log, kept)
        print(f"The logs are kept in {kept}")
        return kept
