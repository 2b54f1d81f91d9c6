"""This code still reads the released database, and still serves the released API."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

from drf_spectacular.generators import SchemaGenerator

from tests.release.openapi import removed

from .live import scratch_database

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "docs" / "openapi.json").read_text())


def test_the_stored_database_migrates_passes_the_audit_and_carries_on():
    with scratch_database() as url:
        command = [sys.executable, "-m", "tests.release.database", "check"]
        env = os.environ | {"TIELINE_TEST_DATABASE_URL": url}
        done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_no_route_or_field_is_removed(db):
    assert removed(RELEASED, SchemaGenerator().get_schema(public=True)) == []


def test_a_removal_is_found_wherever_it_is():
    newer = copy.deepcopy(RELEASED)
    del newer["paths"]["/api/v1/batches/{id}/cancel"]
    del newer["components"]["schemas"]["Counts"]["properties"]["failed"]
    del newer["components"]["schemas"]["NewSweep"]["properties"]["sweep"]
    assert {
        "POST /api/v1/batches/{id}/cancel",
        "GET /api/v1/batches 200 application/json .results[].counts.failed",
        "POST /api/v1/batches request application/json .sweep",
    } <= set(removed(RELEASED, newer))
    assert removed(newer, RELEASED) == []
