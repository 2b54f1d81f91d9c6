"""gunicorn, set up for this project."""

from typing import Any

from gunicorn.app.base import BaseApplication


class WebServer(BaseApplication):  # type: ignore[misc]
    def __init__(self, bind: str, processes: int, threads: int) -> None:
        self._settings = {
            "bind": bind,
            "workers": processes,
            # A request that waits for its outcome holds a thread, not a process.
            "worker_class": "gthread",
            "threads": threads,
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

        return application
