"""PyPSA's three kinds of export, each as tables by their name in lower case."""

import json
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..archive import is_csv
from ..limited_process import run_limited
from ..limits import MAX_CELLS, refuse
from ..tabular.sheets import Sheet, Unreadable
from .columns import NEVER_READ
from .folder import Source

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
    with TemporaryDirectory(prefix="tieline-netcdf-") as scratch:
        folder, arguments = Path(scratch), [str(worker), str(MAX_CELLS), NEVER_READ.pattern]
        (folder / "request").write_bytes(content)
        status, last_error = run_limited(arguments, folder, filename)
        if status:
            cause = last_error or "its reader crashed"
            refuse(filename, f"is not a readable netCDF file ({cause}); save it again")
        answer = json.loads((folder / "output").read_bytes())
    if "refusal" in answer:
        refuse(filename, answer["refusal"])
    return {
        stem.lower(): (f"table {stem}", Sheet(f"table {stem}", list(enumerate(rows, start=1))))
        for stem, rows in answer["tables"].items()
    }
