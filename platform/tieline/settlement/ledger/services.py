"""The one way into the ledger."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from django.db import connection
from django.db.models import Q
from django.db.transaction import atomic

from tieline.api.errors import Conflict
from tieline.cases.models import Case
from tieline.cases.parts import NOUNS
from tieline.jobs.models import Job
from tieline_solvers import Charge
from tieline_solvers.host import in_minor_units
from tieline_solvers.model import market_account, participant_account, tie_line_account

from ..models import Entry, Posting, Statement

# Thousands of entries of this size still add up within 64 bits.
LARGEST_ENTRY_MINOR = 10**15
# Even, so that both sides of a charge go in one INSERT, which PostgreSQL requires to balance.
_BATCH = 2000
_COLUMNS = (
    *("entry_id", "case_id", "account", "counterparty", "market", "other_market", "kind"),
    *("period", "delivery_start", "mwh", "amount_minor"),
)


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


def post(case: Case, job: Job, dues: Mapping[str, Sequence[Due]]) -> list[Entry]:
    """Makes an entry per transaction id, or for the job itself under "". Hold the case's lock."""
    entries = Entry.objects.bulk_create(
        Entry(case=case, job=job, transaction=name) for name in dues
    )
    _insert(case, (row for e in entries for row in _postings(case, e, dues[e.transaction])))
    return entries


def post_for_job(
    case: Case, job: Job, dues: Sequence[Due], reason: str, reverses: int | None = None
) -> Entry:
    """Makes the entry of a settlement, a reversal or an adjustment. Hold the case's lock."""
    entry = Entry.objects.create(case=case, job=job, reason=reason, reverses_id=reverses)
    _insert(case, _postings(case, entry, dues))
    return entry


def reverse_entry(entry: Entry) -> Entry:
    """Makes the entry that undoes this one, for the same delivery times. Hold the case's lock."""
    reversal = Entry.objects.create(
        case_id=entry.case_id, job_id=entry.job_id, transaction=entry.transaction, reverses=entry
    )
    postings = list(entry.postings.order_by("pk"))
    for row in postings:
        row.pk, row.entry = None, reversal
        row.mwh, row.amount_minor = 0.0 - row.mwh, -row.amount_minor
    for at in range(0, len(postings), _BATCH):
        Posting.objects.bulk_create(postings[at : at + _BATCH])
    return reversal


def _insert(case: Case, postings: Iterator[tuple[Any, ...]]) -> None:
    """Rows of `_COLUMNS`. Making a model instance of each would take most of the time."""
    quoted = connection.ops.quote_name
    into = f"INSERT INTO {quoted(Posting._meta.db_table)} ({', '.join(map(quoted, _COLUMNS))})"
    marks = f"({', '.join(['%s'] * len(_COLUMNS))})"
    with atomic(savepoint=False), connection.cursor() as cursor:
        while batch := list(islice(postings, _BATCH)):
            if connection.vendor == "sqlite":
                cursor.executemany(f"{into} VALUES {marks}", batch)
            else:
                values = [value for row in batch for value in row]
                cursor.execute(f"{into} VALUES {', '.join([marks] * len(batch))}", values)
    if not case.has_records:
        case.has_records = True
        case.save(update_fields=["has_records"])


def _postings(case: Case, entry: Entry, dues: Sequence[Due]) -> Iterator[tuple[Any, ...]]:
    horizon = case.horizon

    @cache
    def start_of(period: int) -> Any:
        return connection.ops.adapt_datetimefield_value(horizon.period_start(period))

    for charge, minor in dues:
        payer, payee, period = charge.payer, charge.payee, charge.period
        same = (charge.market, other_market(charge), charge.kind, period, start_of(period))
        yield entry.pk, case.pk, payer, payee, *same, 0.0 - charge.mwh, -minor
        yield entry.pk, case.pk, payee, payer, *same, charge.mwh + 0.0, minor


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
