"""Stored cases as the solvers' `Case`, whole or for a window of periods.

A snapshot has three parts, so that a booking need not store the whole case again: the definition,
which names its grids by id; the window's series, list profiles and outages; and its bookings, which
are reservations, positions, takings and open requests.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.http import Http404
from django.utils import timezone
from pydantic import BaseModel

import tieline_solvers as solvers
from tieline.api.canonical import pack, unpack
from tieline.grids.services import load_grid
from tieline.queries import compiled, insert
from tieline_solvers.host import overlap
from tieline_solvers.model import Horizon, Outage, Position, Series, Taking, Transaction

from . import hooks, positions, profiles, reservations, series_rows
from .locking import CaseChanged, consistent_read, retry_on_change
from .models import PARTS, Case, OutageRow, Snapshot

# A definition's key for a digest of its list profiles, so that its own digest changes with them.
PROFILES_DIGEST = "profiles_digest"


def store(document: Any) -> str:
    return store_packed(*pack(document))


def store_packed(digest: str, content: bytes) -> str:
    row = Snapshot(digest=digest, content=content, stored_on=(today := timezone.now().date()))
    if settings.TIELINE_KEEP_RESULTS_DAYS:
        # An old copy that nothing refers to yet must not be deleted now.
        Snapshot.objects.filter(digest=digest).exclude(stored_on=today).update(stored_on=today)
    # It may commit ahead of the job that needs it, and is harmless if that never comes.
    insert([row], unique=["digest"])
    return digest


def read(digest: str) -> Any:
    return unpack(Snapshot.objects.get(digest=digest).content)


@functools.lru_cache(maxsize=32)
def load_definition(digest: str) -> solvers.Case:
    """For looking things up: it has no series or outages, and its list profiles are empty."""
    document = read(digest)
    document.pop(PROFILES_DIGEST, None)
    document["grids"] = {name: load_grid(uid) for name, uid in document["grids"].items()}
    return solvers.Case.model_validate(document)


@dataclass(frozen=True)
class State:
    """Some periods of a case, as they stood at one revision.

    Periods have the case's numbers here. Only `document` counts them from 0 again.
    """

    revision: int
    definition: str
    periods: range
    reservations: Sequence[solvers.Reservation]
    transactions: Sequence[Transaction] = ()
    series: Sequence[Series] = ()
    profiles: Sequence[Series] = ()
    outages: Sequence[Outage] = ()
    positions: Sequence[Position] = ()
    takings: Sequence[Taking] = ()

    @property
    def horizon(self) -> Horizon:
        """The case's whole horizon."""
        return load_definition(self.definition).horizon

    @functools.cached_property
    def document(self) -> solvers.Case:
        """The case for these periods alone, as a solver gets it."""
        names = ("reservations", "transactions", "series", "outages", "positions", "takings")
        whole = load_definition(self.definition).model_copy(
            update={name: tuple(getattr(self, name)) for name in names}
        )
        window = whole.horizon.part(self.periods)
        return profiles.filled(whole.window(window.start, window.end), self.profiles)

    def editable(self) -> dict[str, Any]:
        """The definition as plain data, with its grids as ids. The state must be a whole one."""
        document: dict[str, Any] = read(self.definition)
        document.pop(PROFILES_DIGEST, None)
        return document | {t: profiles.filled_data(t, document[t], self.profiles) for t in PARTS}

    def store_bookings(self) -> str:
        return store_packed(*self.packed_bookings())

    def packed_bookings(self) -> tuple[str, bytes]:
        parts = {"reservations": self.reservations, "transactions": self.transactions}
        parts |= {key: some for key in ("positions", "takings") if (some := getattr(self, key))}
        return pack(_dumped(parts, exclude_none=True))

    def store_series(self) -> str | None:
        return store_packed(*packed) if (packed := self.packed_series()) else None

    def packed_series(self) -> tuple[str, bytes] | None:
        parts = {"series": self.series, "profiles": self.profiles, "outages": self.outages}
        return pack(_dumped(parts)) if any(parts.values()) else None

    @classmethod
    def restore(
        cls, revision: int, definition: str, periods: range, bookings: str, series: str | None
    ) -> "State":
        stored = read(bookings) | (read(series) if series else {})
        models: dict[str, Any] = {
            "reservations": solvers.Reservation,
            "transactions": Transaction,
            "series": Series,
            "profiles": Series,
            "outages": Outage,
            "positions": Position,
            "takings": Taking,
        }
        parts = {key: tuple(map(models[key].model_validate, stored[key])) for key in stored}
        return cls(revision, definition, periods, **parts)


def _dumped(parts: Mapping[str, Sequence[BaseModel]], **options: Any) -> dict[str, Any]:
    return {key: [one.model_dump(mode="json", **options) for one in parts[key]] for key in parts}


def capture(
    case: Case,
    *,
    periods: range | None = None,
    replay: bool = False,
    delivery: str | None = None,
    reserved: Sequence[solvers.Reservation] | None = None,
) -> State:
    """The case with all that is booked: whole, or some periods, for which no others are read.

    With `replay` its transactions appear as requests, in place of what they reserved, traded and
    paid. With a `delivery` it is what a settlement of that builds on: the earlier stages alone.
    `reserved` stands in for the totals, which are then not read.
    """

    def attempt() -> State:
        revision, definition = version = stored_version(case)
        horizon = load_definition(definition).horizon
        window = range(horizon.periods) if periods is None else periods
        if not window or window.stop > horizon.periods:
            raise CaseChanged
        rows = list(series_rows.rows_in(case, window))
        if replay:
            held = reservations.totals_without_transactions(case, window)
            traded = positions.positions_without_transactions(case, window)
        else:
            held = reservations.totals(case, window) if reserved is None else list(reserved)
            traded = positions.positions_before(case, window, delivery)
        for find in hooks.hidden_reservations if delivery else ():
            held = reservations.less(held, find(case, window, str(delivery)))
        state = State(
            revision,
            definition,
            window,
            held,
            _requests(case, horizon, window) if replay else (),
            series_rows.joined((row for row in rows if not row.is_profile), horizon, window),
            series_rows.joined((row for row in rows if row.is_profile), horizon, window),
            _outages(case, horizon.part(window)),
            traded,
            positions.takings(case, window, only_opening=replay),
        )
        # No lock is held, so a writer may have come between the reads.
        if stored_version(case) != version:
            raise CaseChanged
        return state

    return retry_on_change(attempt, retry_within=consistent_read)


def _requests(case: Case, horizon: Horizon, periods: range) -> list[Transaction]:
    requests = (request for source in hooks.request_sources for request in source(case))
    return [one for one in requests if overlap(horizon.span(one.start, one.end), periods)]


def _outages(case: Case, window: Horizon) -> list[Outage]:
    rows = OutageRow.touching(case, window.start, window.end)
    return [row.as_document() for row in sorted(rows, key=lambda row: row.pk)]


@compiled
def _version(case_id: int) -> QuerySet[Case, tuple[int, str]]:
    return Case.objects.filter(pk=case_id).values_list("revision", "definition")


def stored_version(case: Case) -> tuple[int, str]:
    """Its revision and definition at this moment."""
    for version in _version(case.pk):
        return version
    raise Http404("The case has been deleted.")
