"""Transactions and quotes as the API shows them."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from tieline.api.money import Money, price_text
from tieline.api.rules import EVERYTHING, Scope
from tieline_solvers import Limit, Output

from .models import Quote, Terms, Transaction
from .visibility import withheld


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
    total_cost: Money | None = None
    breakdown: Amounts | None = None
    owed: list[Owed] = []
    refusal: str | None = None
    """`capacity`, `max_cost`, `no_route`, `already_settled`, or `failed` (no decision)."""
    reason: str | None = None
    limits: list[Limit] = []
    available_mw: float | None = None
    """When refused: the most that any one route could carry; null if nothing limits it."""


class _Terms(Output):
    id: str
    seller: str
    buyer: str
    mw: float
    start: datetime
    end: datetime
    energy_price: Money | None
    max_cost: Money | None
    currency: str
    job: UUID | None
    created_at: datetime
    decided_at: datetime | None


def _fields(row: Terms, currency: str, scope: Scope) -> dict[str, Any]:
    plain = ("seller", "buyer", "mw", "start", "end", "created_at", "decided_at")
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

    @classmethod
    def of(cls, row: Transaction, currency: str, scope: Scope = EVERYTHING) -> "TransactionInfo":
        own = {"sequence": row.sequence, "status": row.status, "awaiting": row.awaiting or None}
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
