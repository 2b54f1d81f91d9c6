"""Short lists of the latest records, for the home page and a case's page."""

from django.db.models import F, QuerySet

from tieline.jobs.models import Job, Queue
from tieline.transactions.models import Transaction

from ..blocks import Button, Listing
from ..text import ARROW, NOTHING, Amount, badge, cost, decimal_money, link, moment, span, unbroken
from .base import url
from .places import case_link, job_link

LATEST = 6


def with_outcomes(jobs: QuerySet[Job]) -> QuerySet[Job]:
    """Adds the results' status and cost, without their content."""
    return jobs.select_related("case").annotate(
        result_status=F("result__status"), result_cost=F("result__total_cost")
    )


def studies() -> QuerySet[Job]:
    return Job.objects.exclude(queue=Queue.LIVE).order_by("-pk")


def job_state(job: Job) -> str:
    """A job that succeeded goes by its result, which may be `infeasible`."""
    return badge(getattr(job, "result_status", None) or job.status)


def job_cost(job: Job) -> Amount:
    return cost(getattr(job, "result_cost", None), job.case.currency)


def job_method(job: Job) -> str:
    return str(job.options.get("method", NOTHING))


def job_periods(job: Job) -> str:
    return span(job.start, job.end, job.case.time_zone) if job.start and job.end else NOTHING


def jobs(rows: QuerySet[Job], everything: Button, *, of_one_case: bool = False) -> Listing:
    shown = [
        (
            job_link(job),
            *[case_link(job.case)] * (not of_one_case),
            unbroken(job_periods(job)),
            job_state(job),
            job_cost(job),
            moment(job.created_at),
        )
        for job in with_outcomes(rows)[:LATEST]
    ]
    columns = ("job", *["case"] * (not of_one_case), "delivery", "status", "total cost")
    return Listing("Latest jobs", (*columns, "submitted"), shown, [everything])


def route(row: Transaction) -> str:
    return ARROW.join((row.outcome or {}).get("route", ())) or NOTHING


def total_cost(row: Transaction) -> Amount:
    return decimal_money((row.outcome or {}).get("total_cost"), row.case.currency)


def transactions(
    rows: QuerySet[Transaction], everything: Button, *, of_one_case: bool = False
) -> Listing:
    shown = [
        (
            link(url("transaction", row.pk), row.key),
            unbroken(span(row.start, row.end, row.case.time_zone))
            if of_one_case
            else case_link(row.case),
            row.seller,
            row.buyer,
            row.mw,
            badge(row.status),
            route(row),
            total_cost(row),
        )
        for row in rows.select_related("case").order_by("-pk")[:LATEST]
    ]
    place = "delivery" if of_one_case else "case"
    columns = ("id", place, "seller", "buyer", "mw", "status", "route", "total cost")
    return Listing("Latest transactions", columns, shown, [everything])
