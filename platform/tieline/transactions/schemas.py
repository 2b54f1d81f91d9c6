"""Transactions and quotes as the API shows them."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal
from uuid import UUID

from tieline.api.money import Money, price_text
from tieline.api.rules import EVERYTHING, Scope
from tieline_solvers import Limit, Output
from tieline_solvers.host import ALSO_AS_TEXT, Document, Number, Time, money_text

from .models import Quote, Reduction, Terms, Transaction
from .visibility import own_lines, withheld


class GivenUp(Document):
    """The time to give up. With neither end, all of the transaction."""

    start: Time | None = None
    """A period boundary; defaults to the start of the transaction."""
    end: Time | None = None
    """A period boundary; defaults to the end of the transaction."""


class Cancellation(GivenUp):
    """The time to give up, and on what terms. With neither end, all of the transaction."""

    min_refund: Annotated[Number, ALSO_AS_TEXT] | None = None
    """The least that the buyer must get back. Negative for the most that it will pay."""


class Amounts(Output):
    """The parts of `total_cost`. They add up to it exactly."""

    energy: Money
    congestion: Money
    wheeling: Money
    tie_fee: Money


class Owed(Output):
    """What the buyer owes one account, over all periods."""

    payee: str
    market: str
    kind: str
    amount: Money


class Decision(Output):
    """Empty until the request is decided. Only the buyer and operators see all its amounts."""

    route: list[str] = []
    tie_lines: list[str] = []
    tie_flows_mw: dict[str, float] = {}
    """The trade's own flow on each tie line in its peak period, from the line's `from_market`."""
    total_cost: Money | None = None
    """As it was booked. Refunds stand under `reductions`."""
    breakdown: Amounts | None = None
    owed: list[Owed] = []
    refusal: str | None = None
    """`capacity`, `max_cost`, `no_route`, `unbacked`, `credit`, or `failed` (no decision). Older
    transactions may have `already_settled`."""
    reason: str | None = None
    limits: list[Limit] = []
    available_mw: float | None = None
    """When refused: the most that any one route could carry in the tightest period; null if
    nothing limits it, or if it would tell what another participant has sold or bought."""
    available_profile_mw: list[float | None] | None = None
    """When refused over several periods: what that route could carry in each. Only for a key that
    acts for both sides."""
    tightest_period: int | None = None
    """When refused for capacity: the period in which the least share of the request fits."""
    tightest_time: datetime | None = None
    """The start of that period."""
    warnings: list[str] = []
    """Such as that nobody makes the power, which a study allows."""


class PeriodCut(Output):
    period: int
    booked_mw: float
    """What it delivered before this reduction."""
    kept_mw: float


def refund_of(row: Reduction, currency: str) -> str:
    amounts = (Decimal(line["amount"]) for line in row.refunded)
    return str(sum(amounts, Decimal(money_text(0, currency))))


class RefundInfo(Output):
    """What a cancellation would refund if it were made now."""

    cuts: list[PeriodCut]
    refund: Money
    """What the buyer would get back; negative if it would pay."""
    refunded: list[Owed]
    """Who would give it back."""
    currency: str


class ReductionInfo(Output):
    """A part of a confirmed transaction, or all of it, that was cancelled or curtailed."""

    reason: Literal["cancelled", "curtailed"]
    cuts: list[PeriodCut]
    refund: Money | None
    """What the buyer got back; negative if it paid. Only the buyer and operators see it."""
    refunded: list[Owed]
    """Who gave it back."""
    created_at: datetime

    @classmethod
    def of(cls, row: Reduction, currency: str, scope: Scope) -> "ReductionInfo":
        is_buyer = scope.acts_for(row.transaction.buyer)
        return cls.model_validate(
            {
                "reason": row.reason,
                "cuts": [cut._asdict() for cut in row.as_cuts()],
                "refund": refund_of(row, currency) if is_buyer else None,
                "refunded": row.refunded if is_buyer else own_lines(row.refunded, scope),
                "created_at": row.created_at,
            }
        )


class _Terms(Output):
    id: str
    seller: str
    buyer: str
    mw: float
    """As it was asked for. Of a profile, the peak."""
    profile_mw: list[float] | None
    """As it was asked for, in each period from `start` to `end`; null for constant MW."""
    firm: bool
    start: datetime
    end: datetime
    energy_price: Money | None
    max_cost: Money | None
    currency: str
    job: UUID | None
    created_at: datetime
    decided_at: datetime | None


def _fields(row: Terms, currency: str, scope: Scope) -> dict[str, Any]:
    plain = (
        "seller",
        "buyer",
        "mw",
        "profile_mw",
        "firm",
        "start",
        "end",
        "created_at",
        "decided_at",
    )
    return {
        "id": row.key,
        "energy_price": price_text(row.energy_price),
        "max_cost": price_text(row.max_cost),
        "currency": currency,
        "job": row.job.uid if row.job else None,
        **{key: getattr(row, key) for key in plain},
        **(row.outcome or {}),
        **withheld(row, scope),
    }


class TransactionInfo(Decision, _Terms):
    """A request to trade and, once it is decided, its route and cost."""

    sequence: int | None
    """Its place in the case's booking order, from 1. Null until both sides agree."""
    status: Literal["awaiting_approval", "queued", "confirmed", "refused", "cancelled"]
    awaiting: Literal["seller", "buyer"] | None
    """The side that has yet to approve it."""
    remaining_profile_mw: list[float] | None
    """What it still delivers in each period from `start` to `end`; null if nothing was cut."""
    reductions: list[ReductionInfo]
    """Oldest first. One that leaves nothing in any period makes the status `cancelled`."""

    @classmethod
    def of(cls, row: Transaction, currency: str, scope: Scope = EVERYTHING) -> "TransactionInfo":
        reductions = row.reductions.all() if row.remaining_profile_mw else ()
        own = {
            "sequence": row.sequence,
            "status": row.status,
            "awaiting": row.awaiting or None,
            "remaining_profile_mw": row.remaining_profile_mw,
            "reductions": [ReductionInfo.of(one, currency, scope) for one in reductions],
        }
        return cls.model_validate(_fields(row, currency, scope) | own)


class Transactions(Output):
    results: list[TransactionInfo]


class QuoteInfo(Decision, _Terms):
    """What the transaction would get if it were next. Nothing is booked or held."""

    status: Literal["queued", "quoted", "refused"]

    @classmethod
    def of(cls, row: Quote, currency: str, scope: Scope = EVERYTHING) -> "QuoteInfo":
        status = (
            "queued" if row.outcome is None else "refused" if row.outcome["refusal"] else "quoted"
        )
        return cls.model_validate(_fields(row, currency, scope) | {"status": status})
