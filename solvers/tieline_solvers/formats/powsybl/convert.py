"""A case from pypowsybl's tables."""

import re
from collections import defaultdict

from ..grid_file import GridDraft
from ..limits import refuse
from ..options import Imported
from ..text import one_line
from .branches import add_branches
from .buses import Buses, set_references, spread_areas
from .injections import add_injections
from .source import Source, Tables

_BASE_MVA = 100.0
_MOST_REMARKS = 12
# What pypowsybl logs about files that are in order.
_ROUTINE = re.compile(
    r"Data extension is empty|PSS/E Validation warnings|cannot be negative \(0\.0 ohm\)"
)


def convert(tables: Tables, source: Source, name: str) -> Imported:
    if tables["dc_nodes"]:
        refuse(source.filename, "holds a detailed DC grid; save it with plain HVDC lines")
    if not tables["buses"]:
        refuse(source.filename, "holds no bus that is connected")
    draft = GridDraft(_BASE_MVA)
    draft.warnings += source.warnings
    if source.amend:
        source.amend(tables, draft)
    buses = Buses(tables, draft)
    add_branches(tables, buses)
    add_injections(tables, buses)
    spread_areas(draft)
    slacks = (buses.merged.get(row["bus_id"]) for row in tables["slackTerminal"])
    set_references(draft, {bus["id"] for bus in slacks if bus})
    warnings = [*draft.all_warnings(), *_remarks(tables)]
    currency = "USD" if source.suffix.startswith("raw") else "EUR"
    return Imported(draft.case(name, currency=currency), list(map(one_line, warnings)))


def _remarks(tables: Tables) -> list[str]:
    """pypowsybl's own warnings, with one example of each kind."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for message in sorted(row["message"] for row in tables["log"]):
        if not _ROUTINE.search(message):
            kinds[tuple(re.findall(r"(?<![\w-])[a-z]{2,}(?![\w-])", message))].append(message)
    remarks = [
        f"pypowsybl reports: {first[:300].rstrip('. ')}"
        + (f" (and {len(rest):,} like it)." if rest else ".")
        for first, *rest in kinds.values()
    ]
    if more := remarks[_MOST_REMARKS:]:
        remarks[_MOST_REMARKS:] = [f"pypowsybl reports {len(more)} more kinds of fault."]
    return remarks
