"""Reads a grid in a process of its own, under limits of time and memory.

pypowsybl hangs in a process that was forked after importing it, as web and job workers are. It
also cannot be interrupted. So it is imported only in a fresh interpreter, which can be killed.
"""

import json
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from ...errors import InvalidCase, Problem
from ...model.parsing import parse_case
from ..limited_process import run_limited, time_limit_s
from ..limits import refuse
from ..options import Imported


def read_apart(
    form: str, files: dict[str, bytes], filename: str, name: str, encoding: str | None
) -> Imported:
    """`form` is a key of the worker's `READERS`."""
    if find_spec("pypowsybl") is None:
        refuse(
            filename,
            'PSS/E, CGMES, UCTE-DEF and XIIDM files need the extra "grids"; install it with '
            'pip install "tieline[grids]"',
        )
    request = {"form": form, "filename": filename, "name": name, "encoding": encoding}
    with TemporaryDirectory(prefix="tieline-grid-") as scratch:
        folder = Path(scratch)
        # By number, so that no name from an upload becomes a path.
        for number, content in enumerate(files.values()):
            (folder / f"{number}.in").write_bytes(content)
        (folder / "request").write_text(
            json.dumps(request | {"files": list(files), "limit_s": time_limit_s()})
        )
        status, last_error = run_limited(["-m", f"{__package__}.worker"], folder, filename)
        if not (folder / "answer").exists():
            refuse(filename, f"its reader stopped with status {status}: {last_error}")
        answer = json.loads((folder / "answer").read_bytes())
    if "problems" in answer:
        raise InvalidCase(Problem((), message, place) for place, message in answer["problems"])
    return Imported(parse_case(answer["case"]), answer["warnings"])
