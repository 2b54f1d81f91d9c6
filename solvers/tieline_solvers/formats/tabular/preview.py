"""What a table's columns hold and where they would go, before anything is merged."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from ...errors import InvalidCase
from ...model import Case
from ...model.parsing import parse
from ..text import printable_problems
from . import profiles
from .column_units import column_unit
from .headings import Owners, column_heading
from .layout import LAYOUTS
from .profile_header import Header
from .sheets import Unreadable
from .single import TableOptions, owners_of, sheet_in, table_in
from .table import Findings, Table
from .units import in_any_unit

_VALUES_SHOWN = 3


@dataclass(frozen=True)
class TableColumn:
    """One column of a file, as `import_table` would take it."""

    heading: str
    values: tuple[str, ...]
    """Its first few filled cells."""
    target: str | None
    """Such as "participant:town.demand_mw", "start" or "seller"; None if it goes nowhere."""
    remark: str = ""
    """Why it goes nowhere, or the unit that it is converted from."""


@printable_problems()
def list_columns(content: bytes, filename: str, case: Case, **options: Any) -> list[TableColumn]:
    """Takes what `import_table` does, but checks the header alone."""
    chosen = parse(TableOptions, options)
    try:
        name, sheet = table_in(content, filename, chosen)
    except InvalidCase:
        # A header that fits no table is where the list helps most.
        name, sheet = "profiles", sheet_in(content, filename, chosen)[1]
    table = Table(sheet, profiles.knows, chosen, Findings(case.currency))
    fields: dict[int, str] = {}
    if name in LAYOUTS:
        known = {at: in_any_unit(table.meant(at), LAYOUTS[name].column) for at in table.names}
        targets = {at: column.name for at, column in known.items() if column}
        fields = {at: c.name for at, c in known.items() if c and c.kind in ("number", "profile")}
        remarks = {at: "unknown column" for at in known if at not in targets}
    else:
        header = Header(table, Owners(lambda kind: owners_of(case, kind)))
        fields = {at: key.field for at, key in header.keys.items()}
        targets = {at: role for role, at in header.roles.items()}
        targets |= {
            at: column_heading(k) if k.element else k.field for at, k in header.keys.items()
        }
        remarks = header.faults | dict.fromkeys(header.unused, "no target is given")
    for position, field in fields.items():
        table.found.problems.clear()
        if unit := column_unit(table, position, field, timed=name not in LAYOUTS):
            remarks.setdefault(position, f"converted from {unit.text}")
        for problem in table.found.problems:
            remarks[position] = problem.message
            targets.pop(position, None)
    return [
        TableColumn(
            heading,
            _first_values(table, at),
            targets.get(at),
            remarks.get(at, "" if at in targets else "left out"),
        )
        for at, heading in table.header.items()
    ]


def _first_values(table: Table, position: int) -> tuple[str, ...]:
    cells = (cell for _, row in table.rows for cell in row[position : position + 1] if cell != "")
    texts = (cell.reason if isinstance(cell, Unreadable) else str(cell)[:100] for cell in cells)
    return tuple(islice(texts, _VALUES_SHOWN))
