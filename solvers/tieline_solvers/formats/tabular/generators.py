"""A table that changes the generators of a case's grids, such as to give them costs."""

from dataclasses import replace
from datetime import UTC
from functools import cached_property
from typing import Any

from ...model import Case, Generator
from ...model.listing import list_names
from ...model.rules import unknown
from ..limits import refuse
from ..options import ReadingOptions
from .layout import LAYOUTS, Column, Layout
from .records import read_records
from .sheets import Sheet
from .table import Findings

Item = dict[str, Any]


class _Changes(Layout):
    @cached_property
    def columns(self) -> dict[str, Column]:
        """Only the id is needed, since the rest is known."""
        whole = LAYOUTS["generators"].columns
        return {key: replace(one, required=one.name == "id") for key, one in whole.items()}


_CHANGES = _Changes("generators", Generator)


def is_of_generators(keys: set[str]) -> bool:
    """Told from the keys of a header. Any column that only a participant has speaks against it."""
    own, others = _CHANGES.columns.keys() & keys, LAYOUTS["participants"].columns.keys() & keys
    return "id" in keys and others <= own and bool(own - {"id", "bus"})


def merged_grids(
    sheet: Sheet, case: Case, options: ReadingOptions, found: Findings
) -> tuple[dict[str, Any], list[tuple[str, int]]]:
    """The case's grids as a document, and the grid and position of each generator that changed."""
    units: dict[str, list[Any]] = {name: list(g.generators) for name, g in case.grids.items()}
    owners: dict[str, dict[str, int]] = {}
    for name, grid in case.grids.items():
        for at, unit in enumerate(grid.generators):
            owners.setdefault(unit.id, {})[name] = at
    changed: dict[tuple[str, int], None] = {}
    records = read_records(sheet, _CHANGES, options, found, UTC)
    found.stop_if_faulty()
    if not records:
        refuse(sheet.place, "has no rows below its header")
    for record in records:
        given = dict(record.document)
        grid_name, place = given.pop("grid", None), record.place(("id",))
        spots = [s for s in owners.get(given["id"], {}).items() if grid_name in (None, s[0])]
        if not spots:
            where = f' in grid "{grid_name}"' * (grid_name is not None)
            found.fault(place, unknown("generator", given["id"], owners, (), where).message)
        elif len(spots) > 1:
            grids = list_names([name for name, _ in spots])
            found.fault(place, f'is in the grids {grids}; add a column "grid"')
        elif spots[0] in changed:
            found.fault(place, "this generator is given twice")
        else:
            name, at = spots[0]
            changed[name, at] = None
            units[name][at] = _changed(units[name][at].model_dump(mode="json"), given)
            found.origins["grids", name, "generators", at] = record.place
    grids_now: dict[str, Any] = dict(case.grids)
    for name in {name for name, _ in changed}:
        grids_now[name] = dict(case.grids[name]) | {"generators": units[name]}
    return grids_now, list(changed)


def _changed(unit: Item, given: Item) -> Item:
    """A term of a polynomial keeps the other terms, but replaces cost points."""
    if "cost" in given and unit["cost"] and not unit["cost"]["points"]:
        given = given | {"cost": unit["cost"] | given["cost"]}
    return unit | given
