"""The one way into the ledger."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from django.db.models import Q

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


class Due(NamedTuple):
    charge: Charge
    minor: int


def rounded(charges: Sequence[Charge], currency: str) -> list[Due]:
    dues = [Due(*pair) for pair in zip(charges, in_minor_units(charges, currency), strict=True)]
    if sum(abs(due.minor) for due in dues) > LARGEST_ENTRY_MINOR:
        raise Conflict("too_large", "The amounts are too large for the ledger.")
    return dues


def post(case: Case, job: Job, dues: Mapping[str, Sequence[Due]]) -> list[Entry]:
    """Makes an entry per transaction id, or for the job itself under "". Hold the case's lock."""
    entries = Entry.objects.bulk_create(
        Entry(case=case, job=job, transaction=name) for name in dues
    )
    _insert(row for e in entries for row in _postings(case, e, dues[e.transaction]))
    if entries and not case.has_records:
        case.has_records = True
        case.save(update_fields=["has_records"])
    return entries


def reverse_entry(entry: Entry) -> Entry:
    """Makes the entry that undoes this one, for the same delivery times. Hold the case's lock."""
    reversal = Entry.objects.create(
        case_id=entry.case_id, job_id=entry.job_id, transaction=entry.transaction, reverses=entry
    )
    postings = list(entry.postings.order_by("pk"))
    for row in postings:
        row.pk, row.entry = None, reversal
        row.mwh, row.amount_minor = 0.0 - row.mwh, -row.amount_minor
    _insert(iter(postings))
    return reversal


def _insert(postings: Iterator[Posting]) -> None:
    while batch := list(islice(postings, _BATCH)):
        Posting.objects.bulk_create(batch)


def _postings(case: Case, entry: Entry, dues: Sequence[Due]) -> Iterator[Posting]:
    horizon = case.horizon
    for charge, minor in dues:
        sides = ((charge.payer, charge.payee, -1), (charge.payee, charge.payer, 1))
        for account, counterparty, sign in sides:
            yield Posting(
                entry_id=entry.pk,
                case_id=case.pk,
                account=account,
                counterparty=counterparty,
                market=charge.market,
                kind=charge.kind,
                period=charge.period,
                delivery_start=horizon.period_start(charge.period),
                mwh=sign * charge.mwh + 0.0,
                amount_minor=sign * minor,
            )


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
