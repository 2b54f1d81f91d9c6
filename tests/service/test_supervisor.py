"""Limits, leases and cancellation, against a plugin that never calls `run.check()`."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from django.db import connection

import tieline_solvers as ts
from tieline.jobs import runner, store, supervisor, sweeper
from tieline.jobs.models import Job
from tieline_solvers.registry import registry

_kept = []
_HOG = "import time; kept = b'x' * 150 * 2**20; time.sleep(600)"


class Deed(ts.Options):
    deed: str
    amount: int = 0


class Unruly(ts.Solver):
    name, version, options_model = "dispatch", "1", Deed

    def solve(self, case, options, run):
        logging.getLogger("unruly").info("Process %s", os.getpid())
        if options.deed == "keep":
            _kept.append(b"x" * options.amount * 2**20)
            time.sleep(0.4)
        elif options.deed == "delegate":
            subprocess.run([sys.executable, "-c", _HOG], check=True)
        elif options.deed == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        elif options.deed == "obey":
            while True:
                run.check()
                time.sleep(0.01)
        else:
            run.progress(1, 4, "in native code")
            # PyDLL keeps the GIL during the call.
            ctypes.PyDLL(None).usleep(options.amount * 1000)
        return ts.Result(total_cost=1)


@pytest.fixture
def run(api, markets, published, monkeypatch):
    """Runs a job and all its attempts under one supervisor, and gives it with its log."""
    registry().get("dispatch")
    monkeypatch.setitem(registry()._loaded, "dispatch", Unruly())
    for module in (runner, supervisor):
        monkeypatch.setattr(module, "GRACE_S", 0.5)
    watching = supervisor.Supervisor()

    def run_job(deed, amount=0, meanwhile=None, **more):
        body = {"case": "four-markets", "solver": "dispatch", **more}
        body["options"] = {"deed": deed, "amount": amount}
        path = f"/jobs/{api.json('post', '/jobs', body, status=202)['id']}"
        over = threading.Event()

        def interfere():
            while meanwhile and not over.wait(0.1):
                for job in Job.objects.filter(status="running", log__contains="Process"):
                    meanwhile(job)
            connection.close()

        if watching._child is None:
            # As in a worker, no other thread may be in the database during the fork.
            watching._child = supervisor._Child()
        (thread := threading.Thread(target=interfere)).start()
        while published:
            runner.run_job(published.pop(), watching.run)
        over.set()
        thread.join()
        log = api.get(f"{path}/log")["lines"]
        pids = [int(line.split()[-1]) for line in log if "INFO Process" in line]
        return api.get(path) | {"log": "\n".join(log), "pids": pids}

    yield run_job
    watching.dismiss()


def room_for(settings, run, megabytes):
    [pid] = run("block")["pids"]
    settings.TIELINE_MEMORY_LIMIT_MB = psutil.Process(pid).memory_info().rss / 2**20 + megabytes


def test_native_code_is_ended_at_its_time_limit_and_the_next_job_runs(run):
    hung = run("block", 600_000, time_limit_s=0.2)
    assert (hung["status"], hung["attempts"]) == ("failed", 1)
    assert "time limit of 0.2 s" in hung["error"]
    assert not psutil.pid_exists(hung["pids"][0])
    first, second = run("block"), run("block")
    assert (second["status"], second["pids"]) == ("succeeded", first["pids"])


def test_a_solver_that_obeys_its_time_limit_gives_a_result(run):
    assert run("obey", time_limit_s=0.05)["result_status"] == "stopped"


@pytest.mark.parametrize("deed", ["keep", "delegate"])
def test_the_memory_limit_counts_what_a_solver_starts(run, settings, deed):
    room_for(settings, run, 80)
    assert "memory limit" in run(deed, 150)["error"]
    assert not [p for p in psutil.process_iter(["cmdline"]) if _HOG in (p.info["cmdline"] or ())]


def test_a_job_is_not_blamed_for_the_memory_of_those_before(run, settings):
    room_for(settings, run, 100)
    first, second = run("keep", 70), run("keep", 70)
    assert (first["status"], second["status"], second["attempts"]) == ("succeeded", "succeeded", 1)
    assert second["pids"][-1] != first["pids"][-1]


def test_cancelling_frees_the_worker(run):
    job = run("block", 600_000, meanwhile=store.cancel)
    assert (job["status"], psutil.pid_exists(job["pids"][0])) == ("cancelled", False)


def test_a_solver_that_holds_the_gil_keeps_its_lease_and_shows_its_progress(run, settings):
    settings.TIELINE_LEASE_S, seen = 1.2, set()

    def sweep(job):
        seen.add((job.progress, job.message))
        sweeper.sweep()

    job = run("block", 2500, meanwhile=sweep)
    assert (job["status"], job["attempts"]) == ("succeeded", 1)
    assert (0.25, "in native code") in seen


def test_a_job_that_keeps_crashing_fails_with_that_reason(run):
    job = run("crash")
    assert (job["status"], len(set(job["pids"]))) == ("failed", 3)
    assert "each of 3 attempts; in the last, its process ended with signal 9" in job["error"]
