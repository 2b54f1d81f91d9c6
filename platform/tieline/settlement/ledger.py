"""The one way into the ledger."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from tieline.api.errors import Conflict
from tieline.cases.models import Case
from tieline.cases.parts import NOUNS
from tieline.jobs.models import Job
from tieline_solvers import Charge
from tieline_solvers.model import participant_account, tie_line_account

from .models import Entry, Posting
from .rounding import in_minor_units

# Thousands of entries of this size still add up within 64 bits.
LARGEST_ENTRY_MINOR = 10**15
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
    postings = (row for e in entries for row in _postings(case, e, dues[e.transaction]))
    while batch := list(islice(postings, _BATCH)):
        Posting.objects.bulk_create(batch)
    if entries and not case.has_records:
        case.has_records = True
        case.save(update_fields=["has_records"])
    return entries


def _postings(case: Case, entry: Entry, dues: Sequence[Due]) -> Iterator[Posting]:
    horizon = case.horizon
    for charge, minor in dues:
        sides = ((charge.payer, charge.payee, -minor), (charge.payee, charge.payer, minor))
        for account, counterparty, amount_minor in sides:
            yield Posting(
                entry_id=entry.pk,
                case_id=case.pk,
                account=account,
                counterparty=counterparty,
                market=charge.market,
                kind=charge.kind,
                period=charge.period,
                delivery_start=horizon.period_start(charge.period),
                mwh=charge.mwh,
                amount_minor=amount_minor,
            )


def keep_parts_with_postings(case: Case, table: str, keys: set[str]) -> None:
    postings = Posting.objects.filter(case=case)
    account = tie_line_account if table == "tie_lines" else participant_account
    for key in sorted(keys):
        own = (
            postings.filter(market=key)
            if table == "markets"
            else postings.filter(account=account(key))
        )
        if own.exists():
            raise Conflict("has_postings", f'The {NOUNS[table]} "{key}" has postings, so it stays.')
