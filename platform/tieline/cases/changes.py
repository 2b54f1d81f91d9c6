"""The one way in which a stored case changes: its definition, series, outages or horizon.

A service plans a `Change` for the periods that it touches. `make_change` validates those periods
alone, checks the bookings in them, and commits it with any cuts that they need. The checks solve,
so they hold no lock.
"""

import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from django.db.transaction import atomic
from rest_framework.request import Request

import tieline_solvers as solvers
from tieline.api.conditions import Condition, always, if_match
from tieline.api.curtailing import Consent, consent_of
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import EVERYTHING, Scope
from tieline.events.log import Notice, emit_many
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import element_text, parse_case, time_text

from . import hooks, snapshots
from .guards import protect_bookings, would_orphan
from .locking import CaseChanged, lock, retry_on_change
from .models import Case
from .pausing import bookings_paused
from .snapshots import State


@dataclass(frozen=True)
class ChangeRequest:
    """How a caller asks for a change, whatever it is. Every service passes it to `make_change`."""

    condition: Condition = always
    """The service calls it with the ETag of the thing that changes."""
    receipt: PendingReceipt = NO_RECEIPT
    consent: Consent = field(default_factory=Consent)
    """To the cuts that the bookings may need."""
    scope: Scope = EVERYTHING

    @classmethod
    def of(cls, request: Request, receipt: PendingReceipt = NO_RECEIPT) -> "ChangeRequest":
        assert isinstance(request.auth, Scope)
        return cls(if_match(request), receipt, consent_of(request), request.auth)


PLAIN = ChangeRequest()


@dataclass(frozen=True)
class Change:
    before: State
    """What the plan rests on. If that changes meanwhile, the change is planned again."""
    after: solvers.Case
    """The same periods with the change made, from `validated`. For an append, the new periods."""
    at_risk: Collection[int]
    """The periods whose bookings may no longer fit, by the case's numbers."""
    write: Callable[[Case], None]
    """Stores the change. It gets the locked case."""
    events: Sequence[Notice] = ()
    """Without any, or if the definition changes, `case.changed` is logged."""
    location: str = ""
    """The address for the receipt."""


def make_change(case: Case, plan: Callable[[], Change], asked: ChangeRequest = PLAIN) -> Case:
    """Plans, checks and stores a change, or raises `InvalidCase` or `Conflict`."""

    def attempt() -> Case:
        change = plan()
        cuts = protect_bookings(case, change.before, change.after, change.at_risk, asked.consent)
        for guard in hooks.change_guards:
            guard(case, change.before, change.after, asked.scope)
        with atomic():
            locked = lock(case.pk)
            if _is_outdated(locked, change):
                raise CaseChanged
            locked.revision, locked.edition = locked.revision + 1, uuid.uuid4()
            change.write(locked)
            locked.save(update_fields=["revision", "edition"])
            events = list(change.events)
            if not events or locked.definition_id != change.before.definition:
                events.append(Notice("case.changed", {}))
            revision = {"revision": locked.revision}
            emit_many(locked, (one._replace(data={**one.data, **revision}) for one in events))
            if cuts:
                cuts.make(locked)
            asked.receipt.complete(change.location)
        if cuts:
            asked.consent.made = cuts.needed
        return locked

    return retry_on_change(attempt, retry_within=lambda: bookings_paused(case))


def _is_outdated(case: Case, change: Change) -> bool:
    """What has happened in other periods does not count."""
    before = change.before
    if case.revision == before.revision:
        return False
    if case.definition_id != before.definition:
        return True
    now = replace(snapshots.capture(case, periods=before.periods), revision=before.revision)
    now = replace(now, positions=before.positions, takings=before.takings)
    return (now if change.at_risk else replace(now, reservations=before.reservations)) != before


def capture_for(case: Case, periods: range) -> State:
    """The state of periods that were numbered by `case.horizon`. Refresh the case first."""
    state = snapshots.capture(case, periods=periods)
    if state.definition != case.definition_id:
        raise CaseChanged
    return state


def validated(
    document: Mapping[str, Any],
    booked: Sequence[solvers.Reservation],
    own: Mapping[str, range] | None = None,
) -> solvers.Case:
    """The changed case, without its bookings, or `InvalidCase`.

    `own` gives the positions of the request's series, outages and reservations. A problem with
    one of the others, which are stored, names it by element and time.
    """
    # Booked injections count as supply for an island, so the check needs one per bus.
    feeding = {(h.market, h.element): h for h in booked if h.kind == "load" and h.mw < 0}
    given = tuple(document.get("reservations", ()))
    bookings = {"reservations": (*given, *feeding.values()), "positions": (), "takings": ()}
    document = {**document, **bookings}
    try:
        return parse_case(document).model_copy(update={"reservations": given})
    except InvalidCase as error:
        problems = [_named(problem, document, own or {}) for problem in error.problems]
        if told := [problem for problem in problems if problem]:
            raise InvalidCase(told) from None
        raise would_orphan(error.problems[0]) from None


def _named(
    problem: Problem, document: Mapping[str, Any], own: Mapping[str, range]
) -> Problem | None:
    """None for a problem with a booking."""
    match problem.path:
        case ("series" | "outages" | "reservations" as table, int(at), *rest):
            item, given = document[table][at], own.get(table, range(0))
        case _:
            return problem
    if at in given:
        return Problem((table, given.index(at), *rest), problem.message)
    if table == "reservations":
        return None
    if table == "series":
        place = f"the series for {item.key} from {time_text(item.start)}"
    else:
        place = f'the outage "{item.id}" of {element_text(item.kind, item.market, item.element)}'
    return Problem((), problem.message, place)
