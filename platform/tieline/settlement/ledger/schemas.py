"""The ledger as the API shows it."""

from datetime import datetime
from uuid import UUID

from tieline.api.money import Money
from tieline_solvers import Output
from tieline_solvers.host import money_text

from ..models import Posting


class PostingInfo(Output):
    id: int
    entry: int
    """The postings of one entry add up to zero."""
    account: str
    counterparty: str
    market: str
    kind: str
    period: int
    delivery_start: datetime
    mwh: float
    """Positive for the payee of the charge, negative for its payer."""
    amount: Money
    """Income is positive."""
    currency: str
    transaction: str | None
    job: UUID
    reverses: int | None
    """The entry that this one undoes."""
    reason: str | None
    """An operator's, for an adjustment, a resettlement or a reversal."""
    posted_at: datetime

    @classmethod
    def of(cls, posting: Posting, currency: str) -> "PostingInfo":
        return cls(
            id=posting.pk,
            entry=posting.entry_id,
            account=posting.account,
            counterparty=posting.counterparty,
            market=posting.market,
            kind=posting.kind,
            period=posting.period,
            delivery_start=posting.delivery_start,
            mwh=posting.mwh,
            amount=money_text(posting.amount_minor, currency),
            currency=currency,
            transaction=posting.entry.transaction or None,
            job=posting.entry.job.uid,
            reverses=posting.entry.reverses_id,
            reason=posting.entry.reason or None,
            posted_at=posting.entry.created_at,
        )


class Balance(Output):
    account: str
    balance: Money
    """Income is positive."""
    currency: str
