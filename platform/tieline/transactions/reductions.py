"""Reduces a booking to given MW in given periods: the one way to cancel or curtail any of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from tieline.cases import blocks, positions, reservations
from tieline.cases.blocks import Blocks
from tieline.cases.models import Case, Holder
from tieline.cases.reservations import Place
from tieline.settlement.ledger import services as ledger
from tieline.settlement.ledger.postings import Posted, one_by_one
from tieline.settlement.models import Entry, Posting

from .announcing import announce_reduction
from .models import Curtailment, Cut, Reason, Reduction, Status, Transaction
from .positions import changes_of
from .refunds import standing_dues
from .routing import owed_lines
from .schemas import Owed
from .valuing import TodaysValue, refund_dues


class Plan(NamedTuple):
    """What a reduction writes. It is right for as long as the transaction keeps its `etag`."""

    etag: str
    cuts: list[Cut]
    remaining_profile_mw: list[float]
    freed: Blocks
    dues: list[ledger.Due]
    is_reversal: bool
    """Whether the dues undo the booking's entry."""
    refunded: list[Owed]
    totals: positions.Changes
    value: TodaysValue | None
    by_trader: bool


def plan_reduction(
    case: Case,
    row: Transaction,
    kept_mw: Mapping[int, float],
    value: TodaysValue | None = None,
    *,
    by_trader: bool = False,
) -> Plan:
    """For a confirmed transaction to keep these MW in these periods. It needs no lock.

    With no `value`, the buyer gets back what it paid.
    """
    cuts = cuts_of(case, row, kept_mw)
    remaining_mw = list((row.remaining_mw(case.horizon) | dict(kept_mw)).values())
    is_whole = row.remaining_profile_mw is None and not any(remaining_mw)
    periods = range(cuts[0].period, cuts[-1].period + 1)
    freed = reservations.held_by(case, Holder.TRANSACTION, [row.key], periods)
    freed.subtract(held_after(freed, cuts))
    incomes = _incomes(case, row.key, None if is_whole else periods)
    paid = standing_dues(incomes, case.currency)
    reversal, differences = refund_dues(row, paid, cuts, value, by_trader=by_trader)
    dues = [*ledger.rounded(reversal, case.currency), *differences]
    return Plan(
        etag=row.etag,
        cuts=cuts,
        remaining_profile_mw=remaining_mw,
        freed=blocks.of((*place, amount) for place, amount in freed.items()),
        dues=dues,
        is_reversal=is_whole and _undo(dues, incomes),
        refunded=refunded_lines(dues, case.currency),
        totals=changes_of(case, row, cuts, dues),
        value=value,
        by_trader=by_trader,
    )


def reduce_booking(
    case: Case, row: Transaction, plan: Plan, reason: Reason, curtailment: Curtailment | None = None
) -> Reduction:
    """Frees, refunds and announces what a confirmed transaction loses.

    Hold the case's lock, and check first that the other bookings fit without it. A transaction
    that keeps nothing in any period is cancelled.
    """
    assert plan.etag == row.etag
    reservations.release(case, Holder.TRANSACTION, row.key, plan.freed)
    row.remaining_profile_mw = plan.remaining_profile_mw
    if not any(plan.remaining_profile_mw):
        row.status = Status.CANCELLED
    row.save(update_fields=["status", "remaining_profile_mw"])

    booking = booking_entry(case, row.key)
    undone = booking if plan.is_reversal else None
    [entry] = ledger.post(case, booking.job, {row.key: plan.dues}, reverses=undone)
    positions.enter(case, [plan.totals])
    reduction = Reduction.objects.create(
        transaction=row,
        reason=reason,
        curtailment=curtailment,
        cuts=plan.cuts,
        entry=entry,
        by_trader=plan.by_trader,
        refunded=[line.model_dump() for line in plan.refunded],
    )
    if plan.value:
        plan.value.store(reduction)
    announce_reduction(case, row, reduction)
    return reduction


def cuts_of(case: Case, row: Transaction, kept_mw: Mapping[int, float]) -> list[Cut]:
    remaining_mw = row.remaining_mw(case.horizon)
    return [Cut(period, remaining_mw[period], mw) for period, mw in sorted(kept_mw.items())]


def refunded_lines(dues: Sequence[ledger.Due], currency: str) -> list[Owed]:
    return owed_lines([ledger.Due(charge, -minor) for charge, minor in dues], currency)


def _undo(dues: Sequence[ledger.Due], incomes: Sequence[Posted]) -> bool:
    undone = [(one.kind, -one.mwh, -one.amount_minor) for one in incomes]
    return [(charge.kind, charge.mwh, minor) for charge, minor in dues] == undone


def held_after(held: Counter[Place], cuts: list[Cut]) -> Counter[Place]:
    """In a period that is cut, every reservation shrinks with the transaction's MW."""
    share_of = cache(lambda before, after: (_exact(after) / _exact(before)).as_integer_ratio())
    shares = {cut.period: share_of(cut.booked_mw, cut.kept_mw) for cut in cuts}
    scale = cache(lambda amount, share: round(amount * Fraction(*share)))
    scaled = {
        place: scale(amount, shares[place[0]]) if place[0] in shares else amount
        for place, amount in held.items()
    }
    return Counter({place: amount for place, amount in scaled.items() if amount})


def _exact(mw: float) -> Fraction:
    """As reservations count it, but never zero unless it is."""
    return Fraction(round(mw * reservations.MILLIWATTS_PER_MW) or mw)


def booking_entry(case: Case, key: str) -> Entry:
    return Entry.objects.filter(case=case, transaction=key).earliest("pk")


def _incomes(case: Case, key: str, periods: range | None) -> list[Posted]:
    """The payee's side of each charge so far. It is written after the payer's."""
    rows = Posting.objects.filter(entry__in=Entry.objects.filter(case=case, transaction=key))
    return sorted(one_by_one(rows, case.horizon, periods))[1::2]
