"""What giving up a booking saves today, and the refund that follows from it."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from tieline.cases.reservations import Place, as_document
from tieline.cases.snapshots import State, store_packed
from tieline.jobs import results
from tieline.jobs.inputs import periods_of, what_changed
from tieline.jobs.models import Job
from tieline.settlement.ledger.services import BareCharge, Due
from tieline_solvers.host import Saving, savings

from .models import Cut, Reduction, Transaction, Valuation
from .refunds import as_paid, differences


@dataclass(frozen=True)
class TodaysValue:
    """Of the part of a transaction that is cancelled."""

    state: State
    """The case with that part still in it."""
    savings: Mapping[int, Saving | None]
    booked: Sequence[BareCharge]
    """The transaction's charges for these periods as they were routed, before rounding."""
    data_changed: bool
    """Whether more than bookings has changed in these periods since then."""

    @classmethod
    def of(cls, row: Transaction, state: State, held: Counter[Place]) -> "TodaysValue":
        """`held` is what that part holds in grids. It solves, so hold no lock."""
        first, job = state.periods.start, Job.objects.get(transactions=row)
        released = [as_document(at[0] - first, *at[1:], amount) for at, amount in held.items()]
        found = {first + p: one for p, one in savings(state.document, released).items()}
        charges = results.load(job).items_within(state.periods).items("charges")
        booked = [BareCharge.of(one) for one in charges if one["transaction"] == row.key]
        return cls(state, found, booked, _data_changed(job, state))

    @cached_property
    def packed_bookings(self) -> tuple[str, bytes]:
        """Slow for many periods, so read it once before taking the lock."""
        return self.state.packed_bookings()

    def store(self, reduction: Reduction) -> None:
        state = self.state
        Valuation.objects.create(
            reduction=reduction,
            revision=state.revision,
            first_period=state.periods.start,
            periods=len(state.periods),
            definition_id=state.definition,
            bookings_id=store_packed(*self.packed_bookings),
            series_id=state.store_series(),
            savings=sorted(self.savings.items()),
        )


def in_grids(held: Counter[Place], periods: Container[int]) -> Counter[Place]:
    """Only these can matter to others: opposite bookings net in a grid, but not on a tie line."""
    return Counter({at: amount for at, amount in held.items() if at[2] and at[0] in periods})


def _data_changed(job: Job, now: State) -> bool:
    then = State.restore(
        0, str(job.definition_id), periods_of(job), str(job.bookings_id), job.series_id
    )
    old, new = (
        State(
            0, s.definition, s.periods, (), series=s.series, profiles=s.profiles, outages=s.outages
        )
        for s in (then, now)
    )
    return what_changed(old, new) is not None


def refund_dues(
    row: Transaction,
    paid: Sequence[Due],
    cuts: Sequence[Cut],
    value: TodaysValue | None,
    *,
    by_trader: bool,
) -> tuple[list[BareCharge], list[Due]]:
    """The reversal, and the differences from today's value. A refund is negative.

    `by_trader` is for a trader's cancellation in a live market. It gets no fees back, and gains
    nothing from a change in the data, which might be its own doing.
    """
    reversal = as_paid(paid, cuts, with_fees=not by_trader)
    if value is None:
        return reversal, []
    asked_mw = row.booked_mw(row.case.horizon)
    shares = {cut.period: cut.booked_mw / asked_mw[cut.period] for cut in cuts}
    booked = [
        charge._replace(amount=charge.amount * shares[charge.period])
        for charge in value.booked
        if charge.period in shares
    ]
    if by_trader and sum(cut.booked_mw for cut in cuts) != sum(asked_mw.values()):
        # A trader could pick the periods that were rounded up, and keep the others.
        booked = [charge._replace(amount=-charge.amount) for charge in reversal]
    capped = by_trader and value.data_changed
    return reversal, differences(row, booked, value.savings, capped=capped)
