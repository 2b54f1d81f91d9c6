"""Checks an entry's postings against the charges that it was made from."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from tieline.cases.models import Case
from tieline.jobs.models import Job
from tieline_solvers.host import misrounded

from ..models import Entry, Posting
from .bundles import Bundle
from .postings import one_by_one

_FIELDS = ("account", "counterparty", "market", "kind", "period", "delivery_start", "mwh")
_OF_BUNDLE = (
    *("id", "first_id", "period", "last_period", "delivery_start"),
    *("size", "mwh", "amount_minor"),
)


def postings_of(job: Job) -> dict[int, list[Any]]:
    """Named tuples by entry, in the order of writing: each charge's payer, then its payee."""
    found = defaultdict(list)
    for row in sorted(one_by_one(Posting.objects.filter(entry__job=job), job.case.horizon)):
        found[row.entry_id].append(row)
    return found


def bundle_mismatches(case: Case) -> Iterator[str]:
    """What a bundle's row says of its postings must be true, since sums and searches rely on it."""
    rows = Posting.objects.filter(case=case).exclude(packed=None, first_id=None, last_period=None)
    for row in rows.order_by("pk").iterator(200):
        try:
            bundle = Bundle.unpack(row.packed or b"")
            first, last = int(bundle.periods.min()), int(bundle.periods.max())
            start = case.horizon.period_start(first)
        except (ValueError, OverflowError):
            yield f"{row}: its bundle is unreadable"
            continue
        held = (bundle.ids[-1], bundle.ids[0], first, last, start, *bundle.sums())
        for name, value in zip(_OF_BUNDLE, held, strict=True):
            if (stored := getattr(row, name)) != value:
                yield f"{row}: it has the {name} {stored}, but its bundle has {value}"


def _unlike(posting: Any, due: Sequence[Any]) -> Iterator[str]:
    for name, value in zip((*_FIELDS, "amount_minor"), due, strict=True):
        if (stored := getattr(posting, name)) != value:
            yield f"posting {posting.id} has the {name} {stored}, not {value}"


def entry_mismatches(case: Case, charges: Sequence[Any], rows: Sequence[Any]) -> Iterator[str]:
    """Amounts are held to what rounding promises, since it may break a tie either way."""
    if len(rows) != 2 * len(charges):
        yield f"its {len(charges)} charges have {len(rows)} postings"
        return
    start_of = cache(case.horizon.period_start)
    for charge, paid, earned in zip(charges, rows[::2], rows[1::2], strict=True):
        same = (charge.market, charge.kind, charge.period, start_of(charge.period))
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
