"""A settings module and Django app that stop work at an exact step, so that a fault can hit there.

The gates are files. The first process to reach an armed one takes it, writes its own id and its
job's there, and waits until the file is gone. The product knows nothing of all this.
"""

import json
import os
import time
from pathlib import Path

from django.apps import AppConfig

from tieline.settings import *  # noqa: F403
from tieline.settings import INSTALLED_APPS

INSTALLED_APPS = [*INSTALLED_APPS, f"{__name__}.Saboteur"]
_FOLDER = Path(os.environ["TIELINE_TEST_GATES"])
_current = None


def _gate(step):
    if _current is not None:
        _stop_at(f"{_current.solver}-{step}", str(_current.uid))


def _stop_at(gate, job=None):
    armed = _FOLDER / gate
    try:
        taken = armed.rename(armed.with_suffix(".taken"))
    except FileNotFoundError:
        return
    taken.write_text(json.dumps({"pid": os.getpid(), "job": job}))
    while taken.exists():
        time.sleep(0.02)


def _record(name, *words):
    with (_FOLDER / name).open("a") as file:
        file.write(" ".join(map(str, words)) + "\n")


def _around(owner, name):
    def replace(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *args, **more: wrapper(original, *args, **more))

    return replace


class Saboteur(AppConfig):
    name = "tests.faults"

    def ready(self):
        from django.db.transaction import on_commit

        from tieline.jobs import broker, kinds, runner, store
        from tieline.transactions import curtailing

        @_around(runner, "_solve_and_commit")
        def remember(original, job, shared):
            global _current
            _current = job
            return original(job, shared)

        @_around(runner.SharedState, "report")
        def solving(original, shared, progress, message):
            if progress > 0:
                _gate("solving")
            original(shared, progress, message)

        @_around(store, "succeed")
        def solved(original, job, *args, **more):
            _gate("solved")
            committed = original(job, *args, **more)
            _record("commits", job.uid, job.attempts, committed)
            return committed

        for kind in kinds.kinds.values():

            @_around(kind, "commit")
            def committing(original, *args):
                original(*args)
                _gate("committing")
                on_commit(lambda: _gate("committed"))

        @_around(curtailing, "reduce_booking")
        def cutting(original, *args):
            original(*args)
            _stop_at("curtailment-committing")
            on_commit(lambda: _stop_at("curtailment-committed"))

        @_around(broker.app, "send_task")
        def twice(original, *args, **more):
            for _ in range(1 + (_FOLDER / "twice").exists()):
                original(*args, **more)

        @_around(store, "claim")
        def delivered(original, job_id):
            _record("deliveries", job_id)
            return original(job_id)
