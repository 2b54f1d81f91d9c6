"""Reduces a booking to given MW in given periods: the one way to cancel or curtail any of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

from tieline.cases import reservations
from tieline.cases.models import Case, Holder
from tieline.cases.reservations import Place, as_document
from tieline.settlement.ledger import services as ledger
from tieline.settlement.models import Entry, Posting

from .announcing import announce_reduction
from .models import Curtailment, Cut, Reason, Reduction, Status, Transaction
from .positions import enter_reduction
from .refunds import standing_dues
from .routing import owed_lines
from .schemas import Owed
from .valuing import TodaysValue, refund_dues


def reduce_booking(
    case: Case,
    row: Transaction,
    kept_mw: Mapping[int, float],
    reason: Reason,
    curtailment: Curtailment | None = None,
    *,
    value: TodaysValue | None = None,
    by_trader: bool = False,
) -> Reduction:
    """Frees, refunds and announces what a confirmed transaction loses in these periods.

    Hold the case's lock, and check first that the other bookings fit without it. A transaction
    that keeps nothing in any period is cancelled. With no `value`, it gets back what it paid.
    """
    remaining_mw, cuts = row.remaining_mw(case.horizon), cuts_of(case, row, kept_mw)
    held = reservations.held_by(case, Holder.TRANSACTION, row.key)
    if held:
        left = [as_document(*place, amount) for place, amount in held_after(held, cuts).items()]
        reservations.release(case, Holder.TRANSACTION, row.key)
        reservations.reserve(case, Holder.TRANSACTION, {row.key: left})

    is_first = row.remaining_profile_mw is None
    row.remaining_profile_mw = list((remaining_mw | dict(kept_mw)).values())
    if not any(row.remaining_profile_mw):
        row.status = Status.CANCELLED
    row.save(update_fields=["status", "remaining_profile_mw"])

    booking = booking_entry(case, row.key)
    dues = refund_for(case, row, cuts, value, by_trader=by_trader)
    if is_first and row.status == Status.CANCELLED and _undo(dues, _incomes(case, row.key)):
        entry = ledger.reverse_entry(booking)
    else:
        [entry] = ledger.post(case, booking.job, {row.key: dues})
    enter_reduction(case, row, cuts, dues)
    reduction = Reduction.objects.create(
        transaction=row,
        reason=reason,
        curtailment=curtailment,
        cuts=cuts,
        entry=entry,
        by_trader=by_trader,
        refunded=[line.model_dump() for line in refunded_lines(dues, case.currency)],
    )
    if value:
        value.store(reduction)
    announce_reduction(case, row, reduction)
    return reduction


def cuts_of(case: Case, row: Transaction, kept_mw: Mapping[int, float]) -> list[Cut]:
    remaining_mw = row.remaining_mw(case.horizon)
    return [Cut(period, remaining_mw[period], mw) for period, mw in sorted(kept_mw.items())]


def refund_for(
    case: Case, row: Transaction, cuts: list[Cut], value: TodaysValue | None, *, by_trader: bool
) -> list[ledger.Due]:
    """The dues that these cuts add. A refund is negative."""
    paid = standing_dues(_incomes(case, row.key), row.key, case.currency)
    reversal, differences = refund_dues(row, paid, cuts, value, by_trader=by_trader)
    return [*ledger.rounded(reversal, case.currency), *differences]


def refunded_lines(dues: Sequence[ledger.Due], currency: str) -> list[Owed]:
    return owed_lines([ledger.Due(charge, -minor) for charge, minor in dues], currency)


def _undo(dues: Sequence[ledger.Due], incomes: Sequence[Posting]) -> bool:
    undone = [(one.kind, -one.mwh, -one.amount_minor) for one in incomes]
    return [(charge.kind, charge.mwh, minor) for charge, minor in dues] == undone


def held_after(held: Counter[Place], cuts: list[Cut]) -> Counter[Place]:
    """In a period that is cut, every reservation shrinks with the transaction's MW."""
    shares = {cut.period: _exact(cut.kept_mw) / _exact(cut.booked_mw) for cut in cuts}
    scaled = {place: round(amount * shares.get(place[0], 1)) for place, amount in held.items()}
    return Counter({place: amount for place, amount in scaled.items() if amount})


def _exact(mw: float) -> Fraction:
    """As reservations count it, but never zero unless it is."""
    return Fraction(round(mw * reservations.MILLIWATTS_PER_MW) or mw)


def booking_entry(case: Case, key: str) -> Entry:
    return Entry.objects.filter(case=case, transaction=key).earliest("pk")


def _incomes(case: Case, key: str) -> list[Posting]:
    """The payee's side of each charge so far. It is written after the payer's."""
    entries = Entry.objects.filter(case=case, transaction=key)
    return list(Posting.objects.filter(entry__in=entries).order_by("pk"))[1::2]
