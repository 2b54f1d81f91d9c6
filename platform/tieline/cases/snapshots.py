"""Stored cases as the solvers' `Case`.

A snapshot has two parts, so that a booking need not store the whole case again: the definition,
which names its grids by id, and the bookings, which are reservations and open requests.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.http import Http404

import tieline_solvers as solvers
from tieline.api.canonical import pack, unpack
from tieline.grids.services import load_grid
from tieline_solvers.model import Transaction

from . import hooks, reservations
from .locking import CaseChanged, consistent_read, retry_on_change
from .models import Case, Snapshot


def store(document: Any) -> str:
    digest, content = pack(document)
    row = Snapshot(digest=digest, content=content)
    # It may commit ahead of the job that needs it, and is harmless if that never comes.
    Snapshot.objects.bulk_create([row], ignore_conflicts=True)
    return digest


def read(digest: str) -> Any:
    return unpack(Snapshot.objects.get(digest=digest).content)


@functools.lru_cache(maxsize=32)
def load_definition(digest: str) -> solvers.Case:
    document = read(digest)
    document["grids"] = {name: load_grid(uid) for name, uid in document["grids"].items()}
    return solvers.Case.model_validate(document)


@dataclass(frozen=True)
class State:
    """A case as it stood at one revision."""

    revision: int
    definition: str
    reservations: Sequence[solvers.Reservation]
    transactions: Sequence[Transaction] = ()

    @property
    def document(self) -> solvers.Case:
        booked = {
            "reservations": tuple(self.reservations),
            "transactions": tuple(self.transactions),
        }
        return load_definition(self.definition).model_copy(update=booked)

    def store_bookings(self) -> str:
        parts = {"reservations": self.reservations, "transactions": self.transactions}
        return store(
            {
                key: [item.model_dump(mode="json", exclude_none=True) for item in items]
                for key, items in parts.items()
            }
        )

    @classmethod
    def restore(cls, revision: int, definition: str, bookings: str) -> "State":
        stored = read(bookings)
        return cls(
            revision,
            definition,
            [solvers.Reservation.model_validate(item) for item in stored["reservations"]],
            [Transaction.model_validate(item) for item in stored["transactions"]],
        )


def capture(case: Case, *, periods: range | None = None, replay: bool = False) -> State:
    """The case with all that is booked, or only that in some periods.

    With `replay` its transactions appear as requests, in place of what they reserved.
    """

    def attempt() -> State:
        version = _version(case)
        if replay:
            requests = [request for source in hooks.request_sources for request in source(case)]
            state = State(*version, reservations.totals_without_transactions(case), requests)
        else:
            state = State(*version, reservations.totals(case, periods))
        # No lock is held, so a writer may have come between the reads.
        if _version(case) != version:
            raise CaseChanged
        return state

    return retry_on_change(attempt, retry_within=consistent_read)


def _version(case: Case) -> tuple[int, str]:
    for version in Case.objects.filter(pk=case.pk).values_list("revision", "definition"):
        return version
    raise Http404("The case has been deleted.")
