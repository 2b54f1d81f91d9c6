"""Settlements, adjustments and positions as the API shows them."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import Literal
from uuid import UUID

from tieline.api.money import Money
from tieline.cases.models import Case
from tieline.jobs.models import Job
from tieline_solvers import Output
from tieline_solvers.host import MW_DECIMALS, Document, Flag, Time, money_text

from ..models import Entry, Settlement
from ..terms import Reason
from .settling import Plan
from .standing import delivery_name, settled_periods, standing_of


class _Range(Document):
    start: Time | None = None
    """A period boundary; defaults to the job's start."""
    end: Time | None = None
    """A period boundary; defaults to the job's end."""


class SettleRange(_Range):
    """Which of a job's periods to settle. An empty body means all."""

    resettle: Flag = False
    """Post the difference from what stands for those periods, and replace that."""
    reason: Reason | None = None
    """Shown with each posting."""


class NewReversal(_Range):
    """Which of a job's settled periods to take back. An empty body means all."""

    reason: Reason | None = None
    """Shown with each posting."""


class PreviewQuery(_Range):
    resettle: Literal["true", "false"] = "false"


class StandingRange(Output):
    start: datetime
    end: datetime
    outdated: str | None
    """What has changed there since it was solved; null while it is current."""


class SettledPart(Output):
    entry: int
    job: UUID
    solver: str
    delivery: str | None
    kind: Literal["settlement", "resettlement", "reversal"]
    start: datetime
    end: datetime
    standing: list[StandingRange]
    """Where it is neither replaced nor reversed. Empty for a reversal."""
    outdated: bool
    """Whether anything that it rests on has changed where it stands. If so, resettle."""
    reason: str | None
    settled_at: datetime

    @classmethod
    def of(cls, one: Settlement) -> "SettledPart":
        at, periods = one.job.case.horizon.period_start, settled_periods(one)
        ranges = [
            StandingRange(
                start=at(run.start),
                end=at(run.stop),
                outdated=changed and f"The case's {changed} changed.",
            )
            for run, changed in standing_of(one)
        ]
        return cls(
            entry=one.entry_id,
            job=one.job.uid,
            solver=one.job.solver,
            delivery=delivery_name(one),
            kind=one.kind,
            start=at(periods.start),
            end=at(periods.stop),
            standing=ranges,
            outdated=any(run.outdated for run in ranges),
            reason=one.entry.reason or None,
            settled_at=one.entry.created_at,
        )


class SettlementInfo(Output):
    job: UUID
    entry: int
    """That of the last of its parts."""
    parts: list[SettledPart]
    """The ranges of time that the balances are for, in the order in which they were settled."""
    outdated: bool
    """Whether any of its parts is."""
    currency: str
    balances: dict[str, Money]
    """What this settlement added to each account. For a resettlement that is the difference."""
    settled_at: datetime


class Transfer(Output):
    """Summed over the periods. The amount is never negative."""

    payer: str
    payee: str
    market: str
    kind: str
    mwh: float
    amount: Money


class SettlementPreview(Output):
    kind: Literal["settlement", "resettlement", "reversal"]
    start: datetime
    end: datetime
    replaces: list[UUID]
    """The jobs that would no longer stand for some of these periods."""
    currency: str
    balances: dict[str, Money]
    """What it would add to each account."""
    transfers: list[Transfer]
    """Who would pay whom, the largest first."""

    @classmethod
    def of(cls, plan: Plan) -> "SettlementPreview":
        case, before = plan.job.case, plan.before
        balances: Counter[str] = Counter()
        lines: dict[tuple[str, ...], tuple[int, float]] = defaultdict(lambda: (0, 0.0))
        for charge, minor in plan.dues:
            balances.update({charge.payer: -minor, charge.payee: minor})
            line = (charge.payer, charge.payee, charge.market, charge.kind)
            lines[line] = (lines[line][0] + minor, lines[line][1] + charge.mwh)
        transfers = [
            Transfer(
                payer=sides[minor < 0],
                payee=sides[minor >= 0],
                market=market,
                kind=kind,
                mwh=round(-mwh if minor < 0 else mwh, MW_DECIMALS) + 0.0,
                amount=money_text(abs(minor), case.currency),
            )
            for (*sides, market, kind), (minor, mwh) in sorted(
                lines.items(), key=lambda item: -abs(item[1][0])
            )
        ]
        replaced = {before[p].job for p in plan.taken if p in before and before[p].is_billed}
        window = case.horizon.part(plan.periods)
        return cls(
            kind=plan.kind.value,
            start=window.start,
            end=window.end,
            replaces=[job.uid for job in Job.objects.filter(pk__in=replaced).order_by("pk")],
            currency=case.currency,
            balances={name: money_text(balances[name], case.currency) for name in sorted(balances)},
            transfers=transfers,
        )


class AdjustmentInfo(Output):
    entry: int
    job: UUID
    payer: str
    payee: str
    market: str
    start: datetime
    amount: Money
    currency: str
    reason: str
    posted_at: datetime

    @classmethod
    def of(cls, entry: Entry, case: Case) -> "AdjustmentInfo":
        income = entry.postings.latest("pk")
        return cls(
            entry=entry.pk,
            job=entry.job.uid,
            payer=income.counterparty,
            payee=income.account,
            market=income.market,
            start=income.delivery_start,
            amount=money_text(income.amount_minor, case.currency),
            currency=case.currency,
            reason=entry.reason,
            posted_at=entry.created_at,
        )


class PositionPart(Output):
    delivery: str | None
    """That of the settlement which made it; null for bookings."""
    opening: bool
    """Whether the case's document brought it, so that the ledger has no postings for it."""
    bought_mwh: float
    sold_mwh: float


class PositionInfo(Output):
    """What one participant has bought and sold for one period, by any means."""

    participant: str
    period: int
    start: datetime
    bought_mwh: float
    sold_mwh: float
    net_mwh: float
    """Sold less bought, which is what its meter should show."""
    parts: list[PositionPart]
    """In the order of the stages."""
