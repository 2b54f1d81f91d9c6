"""The ledger as the API shows it."""

from datetime import datetime
from uuid import UUID

from tieline.api.money import Money
from tieline_solvers import Output
from tieline_solvers.host import Document, Time, money_text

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
            posted_at=posting.entry.created_at,
        )


class Balance(Output):
    account: str
    balance: Money
    """Income is positive."""
    currency: str


class SettleRange(Document):
    """Which of a job's periods to settle. An empty body means all."""

    start: Time | None = None
    """A period boundary; defaults to the job's start."""
    end: Time | None = None
    """A period boundary; defaults to the job's end."""


class SettledPart(Output):
    entry: int
    start: datetime
    end: datetime


class SettlementInfo(Output):
    job: UUID
    entry: int
    """That of the last of its parts."""
    parts: list[SettledPart]
    """The ranges of time that the balances are for, in the order in which they were settled."""
    currency: str
    balances: dict[str, Money]
    """What this settlement added to each account."""
    settled_at: datetime
