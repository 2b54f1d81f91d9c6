"""The tests' side of `saboteur`."""

import json
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from .compose import ROOT, eventually


class Gates:
    def __init__(self, folder):
        self.folder = folder
        self.settings = {
            "DJANGO_SETTINGS_MODULE": "tests.faults.saboteur",
            "PYTHONPATH": str(ROOT),
            "TIELINE_TEST_GATES": str(folder),
            "TIELINE_LEASE_S": "3",
            "TIELINE_SWEEP_S": "0.5",
        }

    def clear(self):
        for file in self.folder.iterdir():
            file.unlink()

    def records(self, name):
        file = self.folder / name
        return file.read_text().splitlines() if file.exists() else []

    @contextmanager
    def holding(self, gate, traffic, start=None):
        """Sends more traffic or calls `start`, and gives the process and the job at the gate."""
        taken = self.folder / f"{gate}.taken"

        def holder():
            with suppress(FileNotFoundError, ValueError):
                return json.loads(taken.read_text())

        (self.folder / gate).touch()
        (start or traffic.send_more)()
        try:
            yield SimpleNamespace(**eventually(holder, f"a job to reach {gate}"))
        finally:
            taken.unlink(missing_ok=True)
