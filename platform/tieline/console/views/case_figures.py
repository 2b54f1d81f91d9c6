"""The figures on top of a case's page: the next gate, trades, and what awaits settlement."""

import functools
from collections.abc import Iterator
from datetime import timedelta
from typing import Any
from uuid import UUID

from django.db.models import Count, Sum
from django.http import HttpRequest
from django.utils import timezone
from django.utils.html import format_html_join

from tieline.cases import gates, snapshots
from tieline.cases.models import Case
from tieline.cases.positions import GRID_LOAD
from tieline.jobs.models import Job
from tieline.settlement.ledger import standing
from tieline.settlement.ledger.settling import is_current
from tieline.settlement.models import Settlement
from tieline.settlement.payments.services import dues
from tieline.transactions.models import Status, Transaction

from ..text import link, moment, money
from ..times import period_time
from .base import may, url
from .places import job_link, list_url

Fact = tuple[str, object]


def gate(case: Case) -> Iterator[Fact]:
    if (rules := gates.rules_of(case)) is None:
        return
    if (period := gates.first_open_period(case)) >= case.periods:
        yield "Next gate", "all are closed"
        return
    closes = case.horizon.period_start(period) - timedelta(minutes=rules.gate_closure_minutes)
    yield "Next gate", f"{moment(closes, case.time_zone)}, for {period_time(case.horizon, period)}"


def trades(request: HttpRequest, case: Case, periods: range) -> Iterator[Fact]:
    if not may(request, "transactions.view_transaction"):
        return
    day = case.horizon.part(periods)
    rows = Transaction.objects.filter(case=case, start__lt=day.end, end__gt=day.start)
    counts = dict(rows.values_list("status").annotate(Count("pk")))
    links = [
        link(list_url(Transaction, case, status__exact=s), f"{counts[s]:,} {s.replace('_', ' ')}")
        for s in Status.values
        if s in counts
    ]
    yield "Trades of the day", _joined(links) or "none"


def settlement(request: HttpRequest, case: Case, periods: range) -> Iterator[Fact]:
    has_grids = any(m.grid for m in snapshots.load_definition(case.definition_id).markets)
    if has_grids and may(request, "settlement.view_posting"):
        ended = min(case.horizon.period_at(timezone.now()), periods.start)
        earlier = range(max(ended, 0) if gates.rules_of(case) else 0)
        told = [f"{_unsettled(case, periods):,} of the day's {len(periods)} periods"]
        if late := _unsettled(case, earlier):
            told.append(f"{late:,} earlier")
        yield "Awaits settlement", ", and ".join(told)
    if may(request, "jobs.view_job") and (jobs := _outdated(case, periods)):
        yield "Settled, but outdated", _joined(list(map(job_link, jobs)))
    if may(request, "settlement.view_statement"):
        every: Any = dues()
        unpaid = every.filter(statement__case=case, open_minor__gt=0)
        if open_minor := unpaid.aggregate(total=Sum("open_minor"))["total"]:
            address = url("settlement_position_changelist", status="unpaid")
            yield "Billed and unpaid", link(address, money(open_minor, case.currency))


def _joined(links: list[Any]) -> str:
    return format_html_join(", ", "{}", ((one,) for one in links))


def _unsettled(case: Case, periods: range) -> int:
    found = standing.latest(case.pk, GRID_LOAD, periods) if periods else {}
    return len(periods) - sum(one.stands for one in found.values())


def _outdated(case: Case, periods: range) -> list[Job]:
    of_case = Settlement.objects.filter(job__case=case).select_related("job__case")
    touching = of_case.filter(deliveries__period__range=(periods[0], periods[-1])).distinct()
    return [
        *dict.fromkeys(
            one.job
            for one in touching.order_by("pk")
            if any(part.changed for part in standing.standing_of(one))
        )
    ]


# The answer holds for a revision, and working it out reads the job's whole window.
@functools.lru_cache(maxsize=64)
def is_behind(job: UUID, revision: int) -> bool:
    """Whether the case, at this revision, differs from what a job solved."""
    return not is_current(Job.objects.select_related("case").get(uid=job))
