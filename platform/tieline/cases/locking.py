"""How writers to one case keep out of each other's way.

A service checks or solves with no lock held. Then it takes the case's lock, raises `CaseChanged`
if what it checked has changed meanwhile, and else writes. `retry_on_change` runs all that again.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeVar

from django.db import connection
from django.db.models import QuerySet
from django.http import Http404

from tieline.api.errors import Conflict
from tieline.queries import compiled

from .models import Case

T = TypeVar("T")

MOST_RETRIES = 10
_is_reading = ContextVar("is_reading", default=False)


class CaseChanged(Exception):
    """The case changed between a check or a solve and its commit."""


class CaseBusy(Conflict):
    """The case changed during every try. Nothing was stored."""

    def __init__(self) -> None:
        super().__init__("busy", "The case kept changing while this was checked. Try again.")


@compiled
def _locked(case_id: int) -> QuerySet[Case]:
    return Case.objects.select_for_update(no_key=True).filter(pk=case_id)


def lock(case_id: int) -> Case:
    """The fresh row, locked until the database transaction ends. Take it before any other lock."""
    for case in _locked(case_id):
        return case
    raise Http404("The case has been deleted.")


@compiled
def _unlocked(case_id: int) -> QuerySet[Case]:
    return Case.objects.filter(pk=case_id)


def fresh(case_id: int) -> Case:
    """The row as it is now, with no lock."""
    for case in _unlocked(case_id):
        return case
    raise Http404("The case has been deleted.")


def retry_on_change(
    attempt: Callable[[], T],
    *,
    retries: int = MOST_RETRIES,
    retry_within: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> T:
    """Calls `attempt` again while it raises `CaseChanged`, and raises `CaseBusy` in the end.

    The retries run inside `retry_within()`, a remedy that is too costly for the first try.
    """
    with suppress(CaseChanged):
        return attempt()
    with retry_within():
        for _ in range(retries):
            with suppress(CaseChanged):
                return attempt()
    raise CaseBusy


@contextmanager
def consistent_read() -> Iterator[None]:
    """All reads see one state. Not `atomic`, which on SQLite would take the write lock."""
    if connection.in_atomic_block or _is_reading.get():
        yield
        return
    on_sqlite = connection.vendor == "sqlite"
    with connection.cursor() as cursor:
        cursor.execute("BEGIN" if on_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        token = _is_reading.set(True)
        try:
            yield
        finally:
            _is_reading.reset(token)
            cursor.execute("ROLLBACK")
