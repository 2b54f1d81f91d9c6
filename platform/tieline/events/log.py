"""Writes and reads the event log.

On PostgreSQL, ids commit out of order, so a reader that followed them would skip events. Writers
therefore store events with no position, and take no shared lock. Readers first give positions to
what has been committed, one reader at a time, and then follow those.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from django.db.models import F, Max, Min, QuerySet
from django.db.transaction import TransactionManagementError, atomic, get_connection
from pydantic_core import to_jsonable_python

from tieline.api.name_sets import contains_any, join_names
from tieline.api.rules import Scope
from tieline.queries import insert
from tieline_solvers.model import market_account, participant_account

from .models import Event, Head
from .types import TYPES


class _Case(Protocol):
    @property
    def pk(self) -> Any: ...
    @property
    def name(self) -> str: ...


class Notice(NamedTuple):
    """The arguments of one `emit`."""

    type: str
    data: Mapping[str, Any]
    markets: Iterable[str] = ()
    participants: Iterable[str] = ()


def emit(
    case: _Case,
    type: str,
    data: Mapping[str, Any],
    *,
    markets: Iterable[str] = (),
    participants: Iterable[str] = (),
) -> None:
    """Logs what happened in a case. Call it inside the database transaction that it reports.

    `type` reads `noun.verb`, and is listed in `types.py`. Operators see every event; other keys
    see it if their market is in `markets`, or one of their participants in `participants`. All of
    them get the same `data`, so it must hold nothing that any of them may not see: give ids, and
    leave amounts to the resource. Times and UUIDs in it become text.
    """
    emit_many(case, [Notice(type, data, markets, participants)])


def emit_many(case: _Case, notices: Iterable[Notice]) -> None:
    """Like `emit`, in bulk."""
    if not get_connection().in_atomic_block:
        raise TransactionManagementError("An event belongs in the transaction that it reports.")
    notices = list(notices)
    if unlisted := {notice.type for notice in notices} - set(TYPES):
        raise ValueError(f"events/types.py does not list {', '.join(unlisted)}.")
    events = [
        Event(
            type=notice.type,
            case_id=case.pk,
            case_name=case.name,
            audience=join_names(_audience(notice.markets, notice.participants)),
            data=to_jsonable_python(notice.data),
        )
        for notice in notices
    ]
    insert(events)


def _audience(markets: Iterable[str], participants: Iterable[str]) -> list[str]:
    return [*map(market_account, markets), *map(participant_account, participants)]


def head() -> int:
    """Gives positions to all that is committed, and returns the last. None below it comes later."""
    unplaced = Event.objects.filter(position=None)
    if not unplaced.exists():
        return Head.objects.values_list("position", flat=True).first() or 0
    with atomic():
        last, _ = Head.objects.select_for_update().get_or_create(pk=1)
        ids = unplaced.aggregate(low=Min("pk"), high=Max("pk"))
        if ids["low"] is not None:
            # One shift for all keeps their order. What commits outside the range waits its turn.
            shift = last.position + 1 - ids["low"]
            unplaced.filter(pk__range=(ids["low"], ids["high"])).update(position=F("pk") + shift)
            last.position = ids["high"] + shift
            last.save()
        return last.position


def oldest() -> int:
    """The first position that is still kept."""
    return Event.objects.aggregate(first=Min("position"))["first"] or 0


def visible(scope: Scope, after: int, until: int) -> QuerySet[Event]:
    """The events between two positions that a key may see, in order."""
    events = Event.objects.filter(position__gt=after, position__lte=until).order_by("position")
    if scope.is_operator:
        return events
    own = _audience([scope.market] if scope.market else [], scope.participants)
    return events.filter(scope.cases("case_id"), contains_any("audience", own))
