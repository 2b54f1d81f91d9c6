"""Checks an entry's postings against the charges that it was made from."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from tieline.cases.models import Case
from tieline.jobs.models import Job
from tieline_solvers import Charge
from tieline_solvers.host import misrounded

from ..models import Entry, Posting

_FIELDS = ("account", "counterparty", "market", "kind", "period", "delivery_start", "mwh")


def postings_of(job: Job) -> dict[int, list[Any]]:
    """Named tuples by entry, in the order of writing: each charge's payer, then its payee."""
    found = defaultdict(list)
    rows = Posting.objects.filter(entry__job=job).order_by("pk")
    for row in rows.values_list("id", "entry_id", *_FIELDS, "amount_minor", named=True):
        found[row.entry_id].append(row)
    return found


def _unlike(posting: Any, due: Sequence[Any]) -> Iterator[str]:
    for name, value in zip((*_FIELDS, "amount_minor"), due, strict=True):
        if (stored := getattr(posting, name)) != value:
            yield f"posting {posting.id} has the {name} {stored}, not {value}"


def entry_mismatches(case: Case, charges: Sequence[Charge], rows: Sequence[Any]) -> Iterator[str]:
    """Amounts are held to what rounding promises, since it may break a tie either way."""
    if len(rows) != 2 * len(charges):
        yield f"its {len(charges)} charges have {len(rows)} postings"
        return
    horizon = case.horizon
    for charge, paid, earned in zip(charges, rows[::2], rows[1::2], strict=True):
        same = (charge.market, charge.kind, charge.period, horizon.period_start(charge.period))
        minor = earned.amount_minor
        yield from _unlike(paid, (charge.payer, charge.payee, *same, -charge.mwh, -minor))
        yield from _unlike(earned, (charge.payee, charge.payer, *same, charge.mwh, minor))
    yield from misrounded(charges, [row.amount_minor for row in rows[1::2]], case.currency)


def reversal_mismatches(entry: Entry, undone: Sequence[Any], rows: Sequence[Any]) -> Iterator[str]:
    if len(rows) != len(undone):
        yield f"{entry} reverses {len(undone)} postings with {len(rows)}"
        return
    for old, new in zip(undone, rows, strict=True):
        same = (getattr(old, name) for name in _FIELDS[:-1])
        yield from _unlike(new, (*same, -old.mwh, -old.amount_minor))
