"""The one way into the ledger."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from django.db import connection
from django.db.models import Q
from django.db.transaction import atomic
from numpy.typing import NDArray

from tieline.api.errors import Conflict
from tieline.cases.models import Case
from tieline.cases.parts import NOUNS
from tieline.jobs.models import Job
from tieline.queries import insert, insert_values
from tieline_solvers import Charge
from tieline_solvers.host import in_minor_units
from tieline_solvers.model import market_account, participant_account, tie_line_account

from ..models import Entry, Posting, Statement
from . import bundles
from .bundles import Bundle

# Thousands of entries of this size still add up within 64 bits.
LARGEST_ENTRY_MINOR = 10**15
_COLUMNS = (
    *("entry_id", "case_id", "account", "counterparty", "market", "other_market", "kind"),
    *("period", "delivery_start", "mwh", "amount_minor"),
)
_BUNDLE_COLUMNS = ("id", "first_id", "last_period", "size", "packed")


class BareCharge(NamedTuple):
    """A `Charge` in a fraction of the memory, for a result that has millions."""

    payer: str
    payee: str
    market: str
    kind: str
    period: int
    mwh: float
    amount: float

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "BareCharge":
        return cls._make(map(stored.__getitem__, cls._fields))


class Due(NamedTuple):
    charge: Any
    """A `Charge` or a `BareCharge`."""
    minor: int


def rounded(charges: Sequence[Any], currency: str) -> list[Due]:
    dues = [Due(*pair) for pair in zip(charges, in_minor_units(charges, currency), strict=True)]
    if sum(abs(due.minor) for due in dues) > LARGEST_ENTRY_MINOR:
        raise Conflict("too_large", "The amounts are too large for the ledger.")
    return dues


def post(
    case: Case, job: Job, dues: Mapping[str, Sequence[Due]], reverses: Entry | None = None
) -> list[Entry]:
    """Makes an entry per transaction id, or for the job itself under "". Hold the case's lock."""
    entries = [Entry(case=case, job=job, transaction=name, reverses=reverses) for name in dues]
    insert(entries)
    grouped = [bundles.groups([due.charge for due in own]) for own in dues.values()]
    if any(grouped):
        with atomic(savepoint=False):
            for entry, own, groups in zip(entries, dues.values(), grouped, strict=True):
                _insert(case, _bundled(case, entry, own, groups), (*_COLUMNS, *_BUNDLE_COLUMNS))
    else:
        _insert(case, (row for e in entries for row in _postings(case, e, dues[e.transaction])))
    return entries


def post_for_job(
    case: Case, job: Job, dues: Sequence[Due], reason: str, reverses: int | None = None
) -> Entry:
    """Makes the entry of a settlement, a reversal or an adjustment. Hold the case's lock.

    It has no bundles, so `differences.py` can sum its postings by period in the database.
    """
    entry = Entry.objects.create(case=case, job=job, reason=reason, reverses_id=reverses)
    _insert(case, _postings(case, entry, dues))
    return entry


def _insert(
    case: Case, postings: Iterator[tuple[Any, ...]], columns: Sequence[str] = _COLUMNS
) -> None:
    insert_values(Posting, columns, postings)
    if not case.has_records:
        case.has_records = True
        case.save(update_fields=["has_records"])


def _postings(case: Case, entry: Entry, dues: Sequence[Due]) -> Iterator[tuple[Any, ...]]:
    start_of = cache(case.horizon.period_start)
    for charge, minor in dues:
        payer, payee, period = charge.payer, charge.payee, charge.period
        same = (charge.market, other_market(charge), charge.kind, period, start_of(period))
        yield entry.pk, case.pk, payer, payee, *same, 0.0 - charge.mwh, -minor
        yield entry.pk, case.pk, payee, payer, *same, charge.mwh + 0.0, minor


def _bundled(
    case: Case, entry: Entry, dues: Sequence[Due], groups: list[list[int]]
) -> Iterator[tuple[Any, ...]]:
    """Rows with `_BUNDLE_COLUMNS` too. Each posting gets the id that a row of its own would."""
    ids = _new_ids(2 * len(dues)).reshape(-1, 2)
    alone = sorted(set(range(len(dues))).difference(*groups))
    rows = _postings(case, entry, [dues[place] for place in alone])
    for row, pk in zip(rows, ids[alone].ravel().tolist(), strict=True):
        yield *row, pk, None, None, None, None
    for places in groups:
        own = [dues[place] for place in places]
        periods = np.array([due.charge.period for due in own])
        minor, mwh = np.array([due.minor for due in own]), np.array([due.charge.mwh for due in own])
        sides = (
            Bundle(ids[places, 0], periods, -minor, 0.0 - mwh),
            Bundle(ids[places, 1], periods, minor, mwh + 0.0),
        )
        for row, side in zip(_postings(case, entry, [own[periods.argmin()]]), sides, strict=True):
            size, *sums = side.sums()
            bounds = map(int, (side.ids[-1], side.ids[0], periods.max()))
            yield *row[:-2], *sums, *bounds, size, side.pack()


def _new_ids(count: int) -> NDArray[np.int64]:
    """Rising, and above those of all postings so far."""
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            # It has one writer at a time, and goes on from the highest id that it has ever stored.
            query = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = %s"
            cursor.execute(query, [Posting._meta.db_table])
            return np.arange(count) + 1 + int(cursor.fetchone()[0])
        cursor.execute(
            "SELECT nextval((SELECT pg_get_serial_sequence(%s, 'id')::regclass)) "
            "FROM generate_series(1, %s)",
            [Posting._meta.db_table, count],
        )
        return np.sort(np.fromiter((pk for (pk,) in cursor.fetchall()), dtype=np.int64))


def other_market(charge: Charge | BareCharge) -> str | None:
    """Of a charge between two markets, the one that is not its `market`."""
    prefix = market_account("")
    if not (charge.payer.startswith(prefix) and charge.payee.startswith(prefix)):
        return None
    others = {side.removeprefix(prefix) for side in (charge.payer, charge.payee)} - {charge.market}
    return others.pop() if len(others) == 1 else None


def audience(dues: Sequence[Due]) -> dict[str, Any]:
    """Who hears of an entry, as `emit` takes it."""
    markets = {name for c, _ in dues for name in (c.market, other_market(c)) if name}
    accounts = {account for c, _ in dues for account in (c.payer, c.payee)}
    return {"markets": markets, "participants": parties(accounts)}


def parties(accounts: Iterable[str]) -> list[str]:
    """The participants among some accounts, for an event's audience."""
    named = (account.partition(":") for account in accounts)
    return [name for kind, _, name in named if kind == "participant"]


def keep_parts_with_postings(case: Case, table: str, keys: set[str]) -> None:
    postings = Posting.objects.filter(case=case)
    if table == "accounts":
        if kept := keys & set(postings.values_list("account", flat=True).distinct()):
            detail = f'"{min(kept)}" has postings, so it stays; take it out of service instead.'
            raise Conflict("has_postings", detail)
        return
    account = tie_line_account if table == "tie_lines" else participant_account
    for key in sorted(keys):
        own = (
            postings.filter(Q(market=key) | Q(account=market_account(key)))
            if table == "markets"
            else postings.filter(account=account(key))
        )
        if own.exists():
            raise Conflict("has_postings", f'The {NOUNS[table]} "{key}" has postings, so it stays.')
        if table == "markets" and Statement.objects.filter(case=case, market=key).exists():
            raise Conflict("has_postings", f'The market "{key}" has statements, so it stays.')
