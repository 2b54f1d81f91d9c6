"""Creates, changes and deletes cases. See `changes.py` for how a change is checked."""

from collections.abc import Callable, Sequence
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
from tieline.grids.services import load_grid
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import CASE_TABLES, parse_case
from tieline_solvers.model import Series

from . import definitions, hooks, outages, positions, profiles, series_rows, snapshots
from .changes import PLAIN, Change, ChangeRequest, make_change, validated
from .guards import bears_on_grid, lost_accounts, protect_records, touches_bookings
from .limits import check_size
from .locking import lock
from .models import Case, Holder, SeriesRow
from .periods import refuse_bare_growth
from .readings import is_reading, lists_as_series
from .reservations import in_blocks, reserve
from .series import with_ends


def checked(document: Any) -> solvers.Case:
    """Parses a document in which a grid may be the id of a stored version."""
    return parse_case(_with_grids(document))


def _with_grids(document: Any) -> Any:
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
    return document


def create_case(document: solvers.Case, *, receipt: PendingReceipt = NO_RECEIPT) -> Case:
    """Stores a checked case, and submits its transactions in order."""
    check_size(document)
    with atomic():
        case = Case(name=document.name)
        try:
            with atomic():
                definitions.write(case, document, None)
        except IntegrityError:
            raise Conflict("duplicate", f'A case named "{document.name}" exists.') from None
        series_rows.add(case, document.series)
        outages.store(case, outages.named(document.outages))
        emit(case, "case.created", {"revision": case.revision})
        receipt.complete(reverse("case", args=[case.name]))
        reserve(case, Holder.DOCUMENT, {"": in_blocks(document.reservations)})
        positions.add(case, document.positions, document.takings, is_opening=True)
        for submit in hooks.submitters if document.transactions else ():
            submit(case, document.transactions)
    case.refresh_from_db()
    return case


def edit_case(
    case: Case,
    change: Callable[[dict[str, Any]], None],
    asked: ChangeRequest = PLAIN,
    location: str = "",
    series: Sequence[Series] = (),
) -> Case:
    """Applies `change` to the case's definition, given as a document with its grids as ids.

    It touches every period. `location` is the address of what the edit adds, for the receipt.
    `series` are stored along with it, over the values of their periods.
    """

    def plan() -> Change:
        state = snapshots.capture(case)
        asked.condition(etag(case.pk, state.definition))
        before, document = state.document, state.editable()
        change(document)
        added = [*series, *_readings_as_series(state, document, series)]
        # With their ends, series cannot come to mean other times when the horizon changes.
        every = [*added, *series_rows.without(state.series, added, state.horizon)]
        beside = {"series": with_ends(every, state.horizon), "outages": state.outages}
        after = validated(_with_grids(document | beside | {"name": case.name}), state.reservations)
        protect_records(case, before, after)
        if after.horizon.periods > before.horizon.periods:
            refuse_bare_growth(case, state)

        def write(locked: Case) -> None:
            protect_records(locked, before, after)
            if lost := lost_accounts(before, after):
                for guard in hooks.removal_guards:
                    guard(locked, "accounts", lost)
            definitions.write(locked, after, state)
            if added or after.horizon.start != before.horizon.start:
                SeriesRow.objects.filter(case=locked, is_profile=False).delete()
                series_rows.add(locked, after.series)

        in_grids = any(bears_on_grid(one.key) for one in series)
        at_risk = state.periods if in_grids or touches_bookings(before, after) else ()
        return Change(state, after, at_risk, write, location=location)

    return make_change(case, plan, asked)


def _readings_as_series(
    state: snapshots.State, document: dict[str, Any], given: Sequence[Series]
) -> list[Series]:
    """If an edit lengthens the horizon, takes the lists of readings out of its document."""
    horizon = document.get("horizon")
    periods = horizon.get("periods") if isinstance(horizon, dict) else None
    if not isinstance(periods, int) or periods <= state.horizon.periods:
        return []
    for one in profiles.lists_of(state.document):
        for part in document[CASE_TABLES[one.kind]] if is_reading(one.key) else ():
            if part["id"] == one.element:
                del part[one.field]
    return series_rows.without(lists_as_series(state.document)[1], given, state.horizon)


def delete_case(case: Case, condition: Condition = always) -> None:
    try:
        with atomic():
            case = lock(case.pk)
            condition(case.etag)
            emit(case, "case.deleted", {"revision": case.revision})
            case.delete()
    except ProtectedError:
        raise Conflict("has_postings", "A case with postings cannot be deleted.") from None
