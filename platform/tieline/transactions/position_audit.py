"""Checks bookings' running totals: positions against transactions, takings against postings."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from tieline.cases import positions
from tieline.cases.models import Case, PositionBlock, TakingBlock
from tieline.settlement.ledger.postings import one_by_one
from tieline.settlement.ledger.settlement_audit import SAME_MWH, unlike_positions
from tieline.settlement.models import Entry, Posting
from tieline_solvers.host import money_text
from tieline_solvers.model import market_account

from .models import Status, Transaction


def booked_position_mismatches(case: Case) -> Iterator[str]:
    due: dict[Any, list[float]] = defaultdict(lambda: [0.0, 0.0])
    rows, horizon = Transaction.objects.filter(case=case, status=Status.CONFIRMED), case.horizon
    for row in rows.defer("outcome").iterator():
        for period, mw in row.remaining_mw(horizon).items():
            for side, name in enumerate((row.buyer, row.seller)):
                due[period, name, ""][side] += mw * horizon.period_hours
    totals = PositionBlock.objects.filter(case=case, delivery="", is_opening=False)
    return unlike_positions({at[:3]: own for at, own in positions.read(totals).items()}, due)


def taking_mismatches(case: Case) -> Iterator[str]:
    sellers = dict(Transaction.objects.filter(case=case).values_list("key", "seller"))
    keys = dict(Entry.objects.filter(case=case).values_list("pk", "transaction"))
    incomes = Posting.objects.filter(
        case=case, kind__in=("energy", "congestion"), account__startswith=market_account("")
    ).exclude(entry__transaction="")
    held_minor: Counter[Any] = Counter()
    held_mwh: dict[Any, float] = defaultdict(float)
    for one in one_by_one(incomes, case.horizon):
        key, is_sale = keys.get(one.entry_id, ""), one.kind == "energy"
        at = (one.period, one.market, sellers.get(key, key) if is_sale else "")
        held_minor[at] += one.amount_minor
        held_mwh[at] += one.mwh * is_sale
    totals = TakingBlock.objects.filter(case=case, is_opening=False)
    stored = {at[:3]: own for at, own in positions.read(totals).items()}
    for at in sorted({*stored, *held_minor}):
        (amount, mwh), held = stored.get(at, (0.0, 0.0)), money_text(held_minor[at], case.currency)
        if Decimal(str(amount)) != Decimal(held) or abs(mwh - held_mwh[at]) > SAME_MWH:
            period, market, seller = at
            what = f'the sales of "{seller}"' if seller else "congestion"
            yield (
                f'takings: market "{market}" has {amount} for {what} ({mwh:.10g} MWh) in period '
                f"{period}, but the ledger has {held} ({held_mwh[at]:.10g} MWh)"
            )


def first_release_periods(case: Case) -> set[int]:
    """Those with a booking that stands as the first release made it."""
    rows = Transaction.objects.filter(case=case, status=Status.CONFIRMED, job__start=None)
    spans = set(rows.values_list("start", "end"))
    return {period for span in spans for period in case.horizon.span(*span)}
