"""Creates, changes and deletes cases. Each change is checked as a whole case first."""

from collections.abc import Callable
from typing import Any

from django.db import IntegrityError
from django.db.models import ProtectedError
from django.db.transaction import atomic
from django.urls import reverse

import tieline_solvers as solvers
from tieline.api.conditions import Condition, always, etag
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.events.log import emit
from tieline.grids.models import GridVersion
from tieline.grids.services import load_grid, store_grid
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import parse_case

from . import hooks, snapshots
from .guards import lost_accounts, protect_bookings, protect_records, touches_bookings, would_orphan
from .limits import check_size
from .locking import CaseChanged, lock, retry_on_change
from .models import PARTS, Case, CaseGrid, Holder
from .pausing import bookings_paused
from .reservations import reserve


def checked(document: Any) -> solvers.Case:
    """Parses a document in which a grid may be the id of a stored version."""
    check_size(document)
    grids = document.get("grids") if isinstance(document, dict) else None
    if isinstance(grids, dict):
        ids = {name: uid for name, uid in grids.items() if isinstance(uid, str)}
        stored = set(GridVersion.objects.filter(uid__in=ids.values()).values_list("uid", flat=True))
        if missing := [name for name, uid in ids.items() if uid not in stored]:
            raise InvalidCase(
                Problem(("grids", name), f'no stored grid has the id "{ids[name][:100]}"')
                for name in missing
            )
        document = document | {"grids": grids | {name: load_grid(u) for name, u in ids.items()}}
        check_size(document)
    return parse_case(document)


def create_case(document: solvers.Case, *, receipt: PendingReceipt = NO_RECEIPT) -> Case:
    """Stores a checked case, and submits its transactions in order."""
    check_size(document)
    with atomic():
        case = Case(name=document.name)
        try:
            with atomic():
                _write(case, document, None)
        except IntegrityError:
            raise Conflict("duplicate", f'A case named "{document.name}" exists.') from None
        emit(case, "case.created", {"revision": case.revision})
        receipt.complete(reverse("case", args=[case.name]))
        reserve(case, Holder.DOCUMENT, {"": document.reservations})
        for submit in hooks.submitters if document.transactions else ():
            submit(case, document.transactions)
    case.refresh_from_db()
    return case


def edit_case(
    case: Case,
    change: Callable[[dict[str, Any]], None],
    condition: Condition = always,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
    location: str = "",
) -> Case:
    """Applies `change` to the case's definition, given as a document with its grids as ids.

    Checking bookings takes solves, which must not hold the lock. So the edit is prepared first,
    and prepared again if the case has moved on in a way that matters. `location` is the
    address of what the edit adds, for the receipt.
    """
    return retry_on_change(
        lambda: _try_edit(case, change, condition, receipt, location),
        retry_within=lambda: bookings_paused(case),
    )


def _try_edit(
    case: Case,
    change: Callable[[dict[str, Any]], None],
    condition: Condition,
    receipt: PendingReceipt,
    location: str,
) -> Case:
    state = snapshots.capture(case)
    condition(etag(case.pk, state.definition))
    document = snapshots.read(state.definition)
    change(document)
    before = snapshots.load_definition(state.definition)
    after = _checked_edit(document | {"name": case.name}, state)
    protect_records(case, before, after)
    risky = touches_bookings(before, after)
    if risky:
        protect_bookings(state.document, after)
    with atomic():
        case = lock(case.pk)
        if case.definition_id != state.definition or (risky and case.revision != state.revision):
            raise CaseChanged
        protect_records(case, before, after)
        if lost := lost_accounts(before, after):
            for guard in hooks.removal_guards:
                guard(case, "accounts", lost)
        case.revision += 1
        _write(case, after, before)
        emit(case, "case.changed", {"revision": case.revision})
        receipt.complete(location)
        return case


def _checked_edit(document: dict[str, Any], state: snapshots.State) -> solvers.Case:
    """Booked injections count as supply for an island, so the check needs one per bus."""
    loads = (held for held in state.reservations if held.kind == "load" and held.mw < 0)
    feeding = list({(held.market, held.element): held for held in loads}.values())
    try:
        return checked(document | {"reservations": feeding})
    except InvalidCase as error:
        own = [problem for problem in error.problems if problem.path[:1] != ("reservations",)]
        raise InvalidCase(own) if own else would_orphan(error.problems[0]) from None


def delete_case(case: Case, condition: Condition = always) -> None:
    try:
        with atomic():
            case = lock(case.pk)
            condition(case.etag)
            emit(case, "case.deleted", {"revision": case.revision})
            case.delete()
    except ProtectedError:
        raise Conflict("has_postings", "A case with postings cannot be deleted.") from None


def _write(case: Case, after: solvers.Case, before: solvers.Case | None) -> None:
    versions = {use.name: use.version for use in _uses(case)} if before else {}
    versions = {
        name: versions[name]
        if before and before.grids.get(name) is grid
        else store_grid(grid, name)
        for name, grid in after.grids.items()
    }
    document = after.model_dump(mode="json", exclude={"grids", "transactions", "reservations"})
    document["grids"] = {name: version.uid for name, version in versions.items()}
    case.definition_id = snapshots.store(document)
    case.description, case.currency = after.description, after.currency
    for key, value in after.horizon:
        setattr(case, key, value)
    case.save()
    case.grids.all().delete()
    CaseGrid.objects.bulk_create(
        CaseGrid(case=case, name=n, version=v) for n, v in versions.items()
    )
    for table in PARTS:
        old = {item.id: item for item in getattr(before, table, ())}
        new = {item.id: item for item in getattr(after, table)}
        changed = [data for data in document[table] if old.get(data["id"]) != new[data["id"]]]
        _write_parts(case, table, changed, old.keys() - new.keys())


def _uses(case: Case) -> list[CaseGrid]:
    return list(case.grids.select_related("version").defer("version__content"))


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
