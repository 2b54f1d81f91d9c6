"""Nothing is lost, doubled or reordered, whatever breaks. Each test also shows that it broke."""

import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import httpx
import psutil
import psycopg
import pytest
import redis

from .compose import Deployment, Embedded, eventually
from .gates import Gates
from .traffic import JOBS, TRANSACTIONS, Traffic


@pytest.fixture(scope="module")
def gates(tmp_path_factory):
    return Gates(tmp_path_factory.mktemp("gates"))


@pytest.fixture(scope="module")
def cluster(gates, request):
    failed_before = request.session.testsfailed
    with Deployment(workers=2, **gates.settings) as running:
        yield running
        if request.session.testsfailed > failed_before:
            running.keep_logs()


@pytest.fixture(scope="module")
def undisturbed(cluster):
    with closing(Traffic(cluster)) as traffic:
        bookings, costs = traffic.finish()
        assert ({job["attempts"] for job in traffic.jobs()}, traffic.retries) == ({1}, 0)
    rows = [row for lane in bookings.values() for row in lane["transactions"]]
    refusals = Counter(row["refusal"] for row in rows)
    assert (len(rows), len(costs), refusals.keys()) == (TRANSACTIONS, JOBS, {None, "capacity"})
    assert min(refusals.values()) > TRANSACTIONS / 10
    return bookings, costs


@pytest.fixture
def scenario(gates, undisturbed, cluster):
    @contextmanager
    def run(platform=cluster):
        gates.clear()
        with closing(Traffic(platform)) as traffic:
            yield traffic
            bookings, costs = traffic.finish()
        assert bookings == undisturbed[0]
        assert costs == pytest.approx(undisturbed[1], rel=1e-9)

    yield run
    for name, container in cluster.containers.items():
        print(f"--- {name}", *container.log.read_text().splitlines()[-15:], sep="\n")
    ended = [name for name, one in cluster.containers.items() if one.process.poll() is not None]
    for name in ended:
        cluster.restart(name)
    assert ended == []


def worker_of(cluster, pid):
    return next(n for n in cluster.workers if cluster.containers[n].process.pid == os.getpgid(pid))


def log_of(traffic, job):
    return "\n".join(traffic.get(f"/jobs/{job}/log")["lines"])


def readiness(cluster):
    return httpx.get(f"{cluster.url}/readyz", timeout=30, trust_env=False).json()


@contextmanager
def frozen(cluster, *names):
    for name in names:
        cluster.containers[name].signal_all(signal.SIGSTOP)
    try:
        yield
    finally:
        for name in names:
            cluster.containers[name].signal_all(signal.SIGCONT)


def test_workers_killed_at_each_step(scenario, cluster, gates):
    with scenario() as traffic:
        for gate in (
            *("routing-solving", "dispatch-solving", "routing-solved", "dispatch-solved"),
            *("routing-committing", "routing-committed"),
        ):
            with gates.holding(gate, traffic) as held:
                name = worker_of(cluster, held.pid)
                cluster.containers[name].kill()
            cluster.restart(name)
            traffic.await_outcomes()
            was_lost = "Attempt 1 was lost: its lease ran out" in log_of(traffic, held.job)
            # After the commit only the call to the next booking is lost.
            assert was_lost == (gate != "routing-committed")
            assert f"{held.job} 1 True" not in gates.records("commits")

        for gate in ("routing-solving", "dispatch-solved"):
            with gates.holding(gate, traffic) as held:
                os.kill(held.pid, signal.SIGKILL)
            traffic.await_outcomes()
            assert "lost: its process ended with signal 9" in log_of(traffic, held.job)


def test_workers_frozen_past_their_leases(scenario, cluster, gates):
    with scenario() as traffic:
        for gate in ("routing-solving", "dispatch-solved", "routing-committing"):
            with (
                gates.holding(gate, traffic) as held,
                frozen(cluster, worker_of(cluster, held.pid)),
            ):
                traffic.await_outcomes()
                assert f"{held.job} 2 True" in gates.records("commits")
                log = log_of(traffic, held.job)
                (gates.folder / f"{gate}.taken").unlink()
            # Its commit is turned away, unless its supervisor ends it even before.
            eventually(
                lambda held=held: (
                    f"{held.job} 1 False" in gates.records("commits")
                    or not psutil.pid_exists(held.pid)
                ),
                "the woken worker to give up",
            )
            assert log_of(traffic, held.job) == log


def test_redis_killed_and_restarted_empty(scenario, cluster):
    server = redis.from_url(cluster.environment("web")["REDIS_URL"])
    with scenario() as traffic, server:
        with frozen(cluster, *cluster.workers):
            traffic.send_more()
            traffic.send_more()
            traffic.await_acceptance()
            # Six sweeps with no worker in sight do not flood the broker.
            time.sleep(3)
            studies = traffic.jobs(status="queued", kind="study")
            assert 0 < server.llen("tieline:jobs") <= 2 * len(studies)
            cluster.containers["redis"].kill()
        traffic.send_more()
        traffic.await_acceptance()
        assert readiness(cluster) == {"database": True, "broker": False}
        assert {job["kind"] for job in traffic.jobs(status="queued")} == {
            *("booking", "study", "variant")
        }
        with frozen(cluster, "sweeper", *cluster.workers):
            cluster.restart("redis")
            assert server.llen("tieline:jobs") == 0


def test_redis_frozen(scenario, cluster, gates):
    with scenario() as traffic:
        with gates.holding("routing-solved", traffic), frozen(cluster, "redis"):
            (gates.folder / "routing-solved.taken").unlink()
            traffic.send_more()
            traffic.send_more()
            traffic.await_acceptance()
            assert readiness(cluster) == {"database": True, "broker": False}
            assert traffic.jobs(status="queued")
        assert traffic.retries == 0


def test_postgres_restarted(scenario, cluster, gates):
    def started_at():
        with psycopg.connect(cluster.environment("web")["DATABASE_URL"]) as connection:
            return connection.execute("SELECT pg_postmaster_start_time()").fetchone()

    with scenario() as traffic:
        # SIGQUIT is a crash, with recovery from the write-ahead log. SIGINT is a clean stop.
        for gate, number in (
            ("routing-committing", signal.SIGQUIT),
            ("dispatch-solved", signal.SIGINT),
            ("routing-solving", signal.SIGQUIT),
        ):
            before, retries = started_at(), traffic.retries
            with gates.holding(gate, traffic):
                traffic.send_more()
                cluster.containers["postgres"].stop(number)
            traffic.send_more()
            eventually(lambda retries=retries: traffic.retries > retries, "a request to fail")
            assert readiness(cluster)["database"] is False
            cluster.restart("postgres")
            assert started_at() > before
            traffic.await_outcomes()


def test_a_crash_during_a_curtailment(cluster, gates):
    @contextmanager
    def booked():
        gates.clear()
        with ThreadPoolExecutor(1) as operator, closing(Traffic(cluster)) as traffic:
            for _ in range(3):
                traffic.send_more()
            traffic.await_outcomes()
            yield traffic, operator

    with booked() as (traffic, _):
        undisturbed = traffic.curtail("east")
    assert (undisturbed["outages"], len(undisturbed["cuts"]) > 1) == (1, True)
    assert {(len(cuts), events) for cuts, events in undisturbed["cuts"].values()} == {(1, 1)}

    for gate, victim in (
        ("curtailment-committing", "web"),
        ("curtailment-committing", "postgres"),
        ("curtailment-committed", "web"),
    ):
        with booked() as (traffic, operator):
            asked = []

            def ask(asked=asked, operator=operator, traffic=traffic):
                asked.append(operator.submit(traffic.curtail, "east"))

            with gates.holding(gate, traffic, ask):
                if victim == "web":
                    cluster.containers[victim].kill()
                else:
                    cluster.containers[victim].stop(signal.SIGQUIT)
            cluster.restart(victim)
            assert asked[0].result() == undisturbed
            assert traffic.retries > 0
        audit = cluster.run("audit")
        assert audit.returncode == 0, audit.stdout + audit.stderr


def test_every_message_delivered_twice(scenario, cluster, gates):
    with scenario() as traffic:
        (gates.folder / "twice").touch()
        traffic.finish()
        jobs = traffic.jobs()
        with psycopg.connect(cluster.environment("web")["DATABASE_URL"]) as connection:
            query = "SELECT id::text FROM jobs_job WHERE uid = ANY(%s::uuid[])"
            ids = [row[0] for row in connection.execute(query, [[job["id"] for job in jobs]])]
        assert len(ids) == len(jobs) > JOBS

        def fewest_deliveries():
            return min(map(Counter(gates.records("deliveries")).__getitem__, ids))

        eventually(lambda: fewest_deliveries() >= 2, "every second message")
        assert sorted(gates.records("commits")) == sorted(f"{job['id']} 1 True" for job in jobs)


def test_the_embedded_stack_killed_whole(scenario, gates, tmp_path):
    with closing(Embedded(tmp_path, gates.settings)) as stack:
        eventually(lambda: "is running at" in stack.log.read_text(), "tieline serve")
        stack.key = stack.run("key", "create", "test", "--operator").stdout.split()[-1]
        with scenario(stack) as traffic:
            for gate in ("routing-committing", "dispatch-solving"):
                with gates.holding(gate, traffic) as held:
                    traffic.send_more()
                    assert held.pid in [member.pid for member in stack.close()]
                traffic.send_more()
                stack.start()
                traffic.await_outcomes()
                assert "Attempt 1 was lost" in log_of(traffic, held.job)
            assert traffic.retries > 0
    assert (tmp_path / "tieline.sqlite3").exists()
