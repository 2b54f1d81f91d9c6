"""What a MATPOWER case holds that the model lacks, or that would puzzle later."""

import math
from collections import defaultdict
from collections.abc import Iterator

from ..grid_file import GridDraft

Rows = list[tuple[list[float], str]]

# Columns, counted from 0, that are left out. The standard ones end with a solved case's results.
_LEFT_OUT = {
    "bus": {"Columns after the 17th of mpc.bus": slice(17, None)},
    "gen": {
        "Capability curves": slice(10, 16),
        "Ramp rates": slice(16, 20),
        "Participation factors": slice(20, 21),
        "Columns after the 25th of mpc.gen": slice(25, None),
    },
    "branch": {"Columns after the 21st of mpc.branch": slice(21, None)},
    "gencost": {"Start-up and shut-down costs": slice(1, 3)},
    "dcline": {
        "The reactive power and voltage set points of DC lines": slice(5, 9),
        "Columns after the 23rd of mpc.dcline": slice(23, None),
    },
}


def left_out(tables: dict[str, Rows]) -> Iterator[str]:
    for key, groups in _LEFT_OUT.items():
        for what, columns in groups.items():
            if places := [place for row, place in tables[key] if any(row[columns])]:
                more = f" and {len(places) - 1:,} more rows" * (len(places) > 1)
                yield f"{what} are left out, in {places[0]}{more}."


def note_slacks(draft: GridDraft) -> None:
    island = draft.islands()
    references: dict[int, str] = {}
    spare_mw: dict[int, float] = defaultdict(float)
    for bus, number in island.items():
        spare_mw[number] -= draft.buses[bus]["load_mw"]
        if draft.buses[bus]["reference"] and references.setdefault(number, bus) != bus:
            draft.note(
                "MATPOWER fixes the angle of every reference bus, so flows and costs can differ: "
                "these further ones of an island have a free angle here",
                bus,
            )
    units = [u for u in draft.parts["generators"] if u["in_service"] and u["bus"] in island]
    for unit in units:
        spare_mw[island[unit["bus"]]] += math.inf if unit["max_mw"] is None else unit["max_mw"]
    for unit in units:
        is_short = spare_mw[island[unit["bus"]]] < 0
        if is_short and unit["max_mw"] == 0 and draft.buses[unit["bus"]]["reference"]:
            draft.note(
                "A maximum of 0 MW keeps these generators at a reference bus from supplying a "
                'dispatch; raise max_mw, or use the solver "power-flow"',
                unit["id"],
            )
