"""PyPSA's three kinds of export, each as tables by their name in lower case."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..archive import is_csv
from ..limits import MAX_CELLS, refuse
from ..tabular.sheets import Sheet, Unreadable
from .columns import NEVER_READ
from .folder import Source

_NETCDF_LIMIT_S = 120
_INHERITED = ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "SYSTEMROOT")
# A sheet's title holds 31 letters, so PyPSA shortens these.
_SHORTENED = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}


def csv_sources(files: Mapping[str, bytes]) -> dict[str, Source]:
    return {name.lower()[:-4]: (name, files[name]) for name in files if is_csv(name)}


def workbook_sources(sheets: Mapping[str, Sheet]) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for title, sheet in sheets.items():
        stem = _SHORTENED.get(title.lower(), title.lower())
        if sheet.rows and not NEVER_READ.fullmatch(stem):
            rows = [
                (n, [_text(c, f"{sheet.place}, row {n}") for c in row]) for n, row in sheet.rows
            ]
            sources[stem] = sheet.place, Sheet(sheet.place, rows)
    return sources


def _text(cell: Any, place: str) -> str:
    return refuse(place, cell.reason) if isinstance(cell, Unreadable) else str(cell)


def netcdf_sources(content: bytes, filename: str) -> dict[str, Source]:
    worker = Path(__file__).with_name("netcdf_worker.py")
    environment = {key: os.environ[key] for key in _INHERITED if key in os.environ}
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(worker), str(MAX_CELLS), NEVER_READ.pattern],
            input=content,
            capture_output=True,
            env=environment | {"OPENBLAS_NUM_THREADS": "1"},
            timeout=_NETCDF_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        refuse(filename, f"takes longer to read than the limit of {_NETCDF_LIMIT_S} s")
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        refuse(
            filename,
            f"is not a readable netCDF file ({last or 'its reader crashed'}); save it again",
        )
    answer = json.loads(done.stdout)
    if "refusal" in answer:
        refuse(filename, answer["refusal"])
    return {
        stem.lower(): (f"table {stem}", Sheet(f"table {stem}", list(enumerate(rows, start=1))))
        for stem, rows in answer["tables"].items()
    }
