"""gunicorn, set up for this project."""

import resource
import threading
from contextlib import suppress
from typing import Any

from gunicorn.app.base import BaseApplication

from tieline.api.slots import Slots
from tieline.api.waiting import ROOM
from tieline.api.waiting_room import MOST_WAITERS, WaitingRoom
from tieline.garbage import collect_less
from tieline.jobs import broker

# Beside the waiters: requests that queue for a slot, and then connections that are kept alive.
_MOST_QUEUED, _MOST_IDLE = 500, 1000
_OPEN_FILES = 8192


class WebServer(BaseApplication):  # type: ignore[misc]
    def __init__(self, bind: str, processes: int, threads: int) -> None:
        self._slots = Slots(threads)
        # A thread starts only when none is idle.
        most_threads = threads + MOST_WAITERS + _MOST_QUEUED
        self._settings = {
            "bind": bind,
            "workers": processes,
            "worker_class": "gthread",
            "threads": most_threads,
            "worker_connections": most_threads + _MOST_IDLE,
            "post_worker_init": self._open_room,
            "pre_request": self._take_slot,
            "post_request": lambda worker, request, environ, response: self._slots.give_back(),
            "preload_app": True,
            "graceful_timeout": 4,
            "timeout": 300,
            "loglevel": "warning",
            "control_socket_disable": True,
        }
        super().__init__()

    def load_config(self) -> None:
        for key, value in self._settings.items():
            self.cfg.set(key, value)

    def load(self) -> Any:
        from tieline.wsgi import application

        def with_room(environ: dict[str, Any], start_response: Any) -> Any:
            environ[ROOM] = self._room
            return application(environ, start_response)

        return with_room

    def _open_room(self, worker: Any) -> None:
        _allow_open_files()
        collect_less()
        self._room = WaitingRoom(self._slots, lambda: worker.alive)
        threading.Thread(target=broker.listen, args=[self._room.wake], daemon=True).start()

    def _take_slot(self, worker: Any, request: Any) -> None:
        # This probe needs no database, and must answer while a busy one holds up every slot.
        if request.path != "/healthz":
            self._slots.take()


def _allow_open_files() -> None:
    """Each connection is a file, and the usual limit of 1,024 is less than a full room needs."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
