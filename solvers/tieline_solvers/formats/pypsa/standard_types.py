"""Lines and transformers that take their values from a type, as they do at each of PyPSA's solves.

An export leaves out the types that PyPSA ships. The two CSV files here hold their figures, which
PyPSA takes from pandapower and from Oeding and Oswald, Elektrische Kraftwerke und Netze.
"""

import csv
import functools
import math
from importlib.resources import files

from ..grid_file import Element
from ..limits import refuse
from .folder import Folder
from .rows import Row

_FARAD_PER_NF = 1e-9
_SAME = 1e-5


@functools.cache
def _shipped(stem: str) -> dict[str, Element]:
    lines = files(__package__).joinpath(f"{stem}.csv").read_text("utf-8").splitlines()
    rows = {row.pop("name"): row for row in csv.DictReader(lines)}
    return {
        name: Element(name, {key: float(cell) for key, cell in row.items()}, stem)
        for name, row in rows.items()
    }


def _of_line(line: Row, kind: Element) -> dict[str, float]:
    km, parallel = line.number("length", 0.0), line.number("num_parallel", 1.0)
    farad = kind.number("c_per_length", 0.0) * _FARAD_PER_NF * km * parallel
    per_circuit = km / parallel if parallel else km
    return {
        "r": kind.number("r_per_length", 0.0) * per_circuit,
        "x": kind.number("x_per_length", 0.0) * per_circuit,
        "b": math.tau * kind.number("f_nom", 50.0) * farad,
    }


def _of_transformer(trafo: Row, kind: Element) -> dict[str, float]:
    parallel, rating_mva = trafo.number("num_parallel", 1.0), kind.number("s_nom")
    z_pu, r_pu, y_pu = (kind.number(key, 0.0) / 100 for key in ("vsc", "vscr", "i0"))
    g_pu = kind.number("pfe", 0.0) / 1000 / rating_mva
    steps = trafo.number("tap_position", 0.0) - kind.number("tap_neutral", 0.0)
    return {
        "r": r_pu / parallel,
        "x": math.sqrt(z_pu**2 - r_pu**2) / parallel,
        "g": g_pu * parallel,
        "b": -math.sqrt(max(y_pu**2 - g_pu**2, 0.0)) * parallel,
        "s_nom": rating_mva,
        "tap_ratio": 1 + steps * kind.number("tap_step", 0.0) / 100,
        "tap_side": kind.number("tap_side", 0.0),
        "phase_shift": kind.number("phase_shift", 0.0),
    }


class StandardTypes:
    def __init__(self, folder: Folder, stem: str) -> None:
        self._draft, self._stem = folder.draft, stem
        self._types = _shipped(stem) | {row.id: row for row in folder.rows(stem)}

    def apply(self, row: Row) -> None:
        """Replaces the row's own values."""
        if not (name := row.text("type", "")):
            return
        if name not in self._types:
            if not row.number("x_pu", 0.0):
                refuse(
                    row.place_of("type"),
                    f"is neither a standard type nor in {self._stem}.csv; call "
                    "calculate_dependent_values() on the network, then export it again",
                )
            self._draft.note("These branches of an unknown type keep their saved values", row.id)
            return
        values_of = _of_line if self._stem == "line_types" else _of_transformer
        values = values_of(row, self._types[name])
        saved = ((row.number(key, 0.0), values[key]) for key in "rxb")
        if any(own and not math.isclose(own, typed, rel_tol=_SAME) for own, typed in saved):
            self._draft.note(
                "As when PyPSA reads this file, the type replaces the differing r, x or b of",
                row.id,
            )
        if not row.number("num_parallel", 1.0):
            row.values["active"] = False
            self._draft.note("Lines with a num_parallel of 0 are out of service", row.id)
        row.values |= values
