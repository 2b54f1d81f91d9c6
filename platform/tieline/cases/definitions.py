"""Writes a case's definition, with the rows that repeat it: its grids, parts and list profiles."""

from typing import Any

import tieline_solvers as solvers
from tieline.api.canonical import pack
from tieline.grids.services import store_grid

from . import hooks, profiles, series_rows, snapshots
from .models import PARTS, Case, CaseGrid, SeriesRow
from .snapshots import State

_BESIDE = {"grids", "transactions", "reservations", "series", "outages", "positions", "takings"}


def write(case: Case, after: solvers.Case, before: State | None) -> None:
    """Both hold the whole horizon. Hold the case's lock."""
    old = snapshots.load_definition(before.definition) if before else None
    uses = case.grids.select_related("version").defer("version__content") if old else ()
    versions = {use.name: use.version for use in uses}
    versions = {
        name: versions[name] if old and old.grids.get(name) is grid else store_grid(grid, name)
        for name, grid in after.grids.items()
    }
    lists, bare = profiles.lists_of(after), profiles.emptied(after)
    document = bare.model_dump(mode="json", exclude=_BESIDE)
    document["grids"] = {name: version.uid for name, version in versions.items()}
    if lists:
        document[snapshots.PROFILES_DIGEST] = pack([one.values for one in lists])[0]
    case.definition_id = snapshots.store(document)
    case.description, case.currency = after.description, after.currency
    case.security, case.contingencies = after.security, document.get("contingencies")
    for key, value in after.horizon:
        setattr(case, key, value)
    case.save()
    case.grids.all().delete()
    CaseGrid.objects.bulk_create(
        CaseGrid(case=case, name=n, version=v) for n, v in versions.items()
    )
    for table in PARTS:
        had = {item.id: item for item in getattr(old, table, ())}
        has = {item.id: item for item in getattr(bare, table)}
        changed = [data for data in document[table] if had.get(data["id"]) != has[data["id"]]]
        _write_parts(case, table, changed, had.keys() - has.keys())
    stored = before.profiles if before else ()
    if {one.key: one.values for one in stored} != {one.key: one.values for one in lists}:
        SeriesRow.objects.filter(case=case, is_profile=True).delete()
        series_rows.add(case, lists, is_profile=True)


def lengthen(case: Case, periods: int) -> None:
    """Changes only the number of periods. The caller continues the list profiles."""
    if profiles.lists_of(snapshots.load_definition(case.definition_id)):
        # Stored by the first release, with its lists inside.
        whole = snapshots.capture(case)
        write(case, whole.document, whole)
    document = snapshots.read(case.definition_id)
    case.periods = document["horizon"]["periods"] = periods
    case.definition_id = snapshots.store(document)
    case.save(update_fields=["periods", "definition"])


def _write_parts(case: Case, table: str, changed: list[dict[str, Any]], gone: set[str]) -> None:
    model: Any = PARTS[table]
    if gone:
        for guard in hooks.removal_guards:
            guard(case, table, gone)
        model.objects.filter(case=case, key__in=gone).delete()
    model.objects.bulk_create(
        [model(case=case, key=data["id"], data=data) for data in changed],
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["case", "key"],
        update_fields=["data"],
    )
