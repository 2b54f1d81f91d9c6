"""The production setup, run with the very commands of the compose file."""

import json
import os
import re
import subprocess

import httpx
import psycopg
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.examples import example

from .compose import DOCKERFILE, HOST, ROOT, SERVICES, Deployment, eventually

TOKEN = os.urandom(16).hex()


@pytest.fixture(scope="module")
def deployment():
    with Deployment(TIELINE_METRICS_TOKEN=TOKEN) as running:
        yield running


@pytest.fixture(scope="module")
def http(deployment):
    headers = {"Authorization": f"Bearer {deployment.key}", "Prefer": "wait=100"}
    with httpx.Client(
        base_url=deployment.url, headers=headers | deployment.headers, timeout=120, trust_env=False
    ) as client:
        client.post("/api/v1/cases", json=example("four-markets")).raise_for_status()
        yield client


def test_the_files_hold_no_secret_and_no_root():
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["10001"]
    assert (
        json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
        == SERVICES["web"]["command"]
    )
    for sources in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.MULTILINE):
        assert all((ROOT / source).exists() for source in sources.split())
    for name, service in SERVICES.items():
        assert ("healthcheck" in service) == (name != "migrate")
        assert ("volumes" in service) == (name == "postgres")
        for key, value in service["environment"].items():
            if re.search("PASSWORD|SECRET|AUTH|URL", key):
                assert re.search(r"\$\{\w+:\?\}", value), key


def test_the_deployment_check_is_clean(deployment):
    check = deployment.run("manage", "check", "--deploy", "--fail-level", "DEBUG")
    assert "no issues (0 silenced)" in check.stdout, check.stderr


@pytest.mark.parametrize("secret", ["", "short"])
def test_production_does_not_start_without_a_secret(deployment, secret):
    refusal = deployment.run("sweep", TIELINE_SECRET_KEY=secret)
    assert refusal.returncode == 1
    assert "TIELINE_SECRET_KEY" in refusal.stderr
    assert "Traceback" not in refusal.stderr


def test_only_probes_answer_over_plain_http(deployment, http):
    with httpx.Client(base_url=deployment.url, trust_env=False) as plain:
        assert [plain.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
        assert plain.get("/api/v1/cases").status_code == 400
        moved = plain.get("/api/v1/cases", headers={"Host": HOST})
        assert moved.headers["Location"] == f"https://{HOST}/api/v1/cases"
    login = http.get("/admin/login/")
    assert "Secure" in login.headers["Set-Cookie"]
    assert http.get(re.search(r'"(/static/[^"]+\.css)', login.text)[1]).status_code == 200


def test_a_request_can_be_followed_through_the_logs(deployment, http):
    study = {"case": "four-markets", "solver": "dispatch"}
    job = http.post("/api/v1/jobs", json=study, headers={"X-Request-ID": "desk-7"}).json()
    assert job["status"] == "succeeded"

    def lines(name, **wanted):
        found = map(json.loads, deployment.containers[name].log.read_text().splitlines())
        return [line for line in found if wanted.items() <= line.items()]

    queued, answered = lines("web", request_id="desk-7")
    assert (queued["job_id"], answered["status"]) == (job["id"], 201)
    [solved] = eventually(lambda: lines("batch-worker.0", job_id=job["id"]), "the worker's line")
    assert solved["solve_s"] == pytest.approx(job["solve_s"], abs=1e-6)
    assert deployment.key not in deployment.containers["web"].log.read_text()


def test_metrics_add_up_over_the_web_processes(deployment, http):
    for _ in range(20):
        http.get("/api/v1/grids", headers={"Connection": "close"})
    scrape = httpx.get(
        f"{deployment.url}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}, trust_env=False
    )
    samples = [s for family in text_string_to_metric_families(scrape.text) for s in family.samples]
    counted = [s for s in samples if s.name.endswith("_count") and "grids" in s.labels["route"]]
    assert [sample.value for sample in counted] == [20]
    assert [sample.value for sample in samples if sample.name.endswith("_up")] == [1, 1]


def test_a_backup_restores_and_passes_the_audit(deployment, http):
    assert http.get("/api/v1/cases/four-markets/transactions/t2").json()["status"] == "confirmed"
    env = deployment.environment("web")
    url, copy = env["DATABASE_URL"], env["DATABASE_URL"] + "_restored"
    dump = subprocess.check_output(["pg_dump", "--format=custom", url], env=env)
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE tieline_restored")
    restore = ["pg_restore", "--single-transaction", "--dbname", copy]
    subprocess.run(restore, input=dump, env=env, check=True)
    assert deployment.run("audit", DATABASE_URL=copy).returncode == 0
    postings = []
    for database in (url, copy):
        with psycopg.connect(database) as connection:
            query = "SELECT * FROM settlement_posting ORDER BY id"
            postings.append(connection.execute(query).fetchall())
    assert postings[0] == postings[1] != []


def test_each_service_stops_cleanly_and_then_reads_as_unhealthy(deployment):
    pulses = {file: file.stat().st_mtime for file in deployment.folder.glob("*.alive")}
    assert len(pulses) == 3
    eventually(lambda: all(f.stat().st_mtime > at_s for f, at_s in pulses.items()), "a pulse")
    for name in ("web", "sweeper", *deployment.workers):
        assert deployment.containers[name].stop() == 0, name
    for file, at_s in pulses.items():
        os.utime(file, (at_s - 120, at_s - 120))
    assert not any(map(deployment.is_healthy, ("web", "sweeper", *deployment.workers)))
