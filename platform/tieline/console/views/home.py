"""The home page."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Count
from django.http import HttpRequest

from tieline.cases.models import Case
from tieline.jobs.models import OPEN, Job
from tieline.settlement.payments.schemas import DueInfo
from tieline.settlement.payments.services import dues
from tieline.transactions import models as transactions

from ..blocks import Button, Facts, Listing, Notes
from ..text import badge, decimal_money, link, span
from . import summaries
from .base import may, url
from .places import case_link
from .statements import statement_name


def dashboard(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    """Adds the home page's blocks to the context of the admin's index."""
    buttons = [
        Button("Upload a case", url("case_upload"), "cases.add_case", primary=True),
        Button("Load an example", url("case_example"), "cases.add_case"),
        Button("Run a solver", url("job_new"), "jobs.add_job"),
        Button("Enter a transaction", url("transaction_new"), "transactions.add_transaction"),
        Button(
            "Failed logins", url("axes_accessfailurelog_changelist"), "axes.view_accessfailurelog"
        ),
    ]
    blocks = [*_blocks(request)] or [Notes(["You may not view anything yet. Ask for permissions."])]
    return context | {"title": "Home", "buttons": buttons, "blocks": blocks}


def _blocks(request: HttpRequest) -> Iterator[object]:
    if may(request, "jobs.view_job"):
        yield _queue(request)
    if may(request, "cases.view_case"):
        yield _cases()
    if may(request, "jobs.view_job"):
        yield summaries.jobs(summaries.studies(), Button("All", url("jobs_job_changelist")))
    if may(request, "transactions.view_transaction"):
        everything = Button("All", url("transactions_transaction_changelist"))
        yield summaries.transactions(transactions.Transaction.objects.all(), everything)
    if may(request, "settlement.view_statement"):
        yield _open_balances()


def _queue(request: HttpRequest) -> Facts:
    counts = dict(Job.objects.filter(status__in=OPEN).values_list("status").annotate(Count("pk")))
    facts = [
        (
            f"Jobs {status}",
            link(url("jobs_job_changelist", status__exact=status), counts.get(status, 0)),
        )
        for status in OPEN
    ]
    if may(request, "transactions.view_transaction"):
        status = transactions.Status.AWAITING_APPROVAL
        waiting = transactions.Transaction.objects.filter(status=status).count()
        address = url("transactions_transaction_changelist", status__exact=status)
        facts.append(("Transactions awaiting approval", link(address, waiting)))
    return Facts(facts, large=True)


def _cases() -> Listing:
    rows = [
        (
            case_link(case),
            span(case.start, case.horizon.end, case.time_zone),
            case.periods,
            case.currency,
        )
        for case in Case.objects.order_by("-pk")[: summaries.LATEST]
    ]
    return Listing(
        "Cases",
        ("name", "delivery", "periods", "currency"),
        rows,
        [Button("All", url("cases_case_changelist"))],
        empty="None yet. Upload the grid file that you have, or load an example.",
    )


def _open_balances() -> Listing:
    every: Any = dues()
    unpaid = every.exclude(open_minor=0).select_related("statement__case")
    rows = []
    for due in unpaid.order_by("statement__overdue_at", "-open_minor", "pk")[: summaries.LATEST]:
        statement = due.statement
        info = DueInfo.of(due, statement.case.currency)
        rows.append(
            (
                link(url("statement", statement.pk), statement_name(statement)),
                case_link(statement.case),
                info.payer,
                info.payee,
                info.due_on.isoformat(),
                badge(info.status),
                decimal_money(info.open, info.currency),
            )
        )
    return Listing(
        "Open balances",
        ("statement", "case", "payer", "payee", "due on", "status", "open"),
        rows,
        [Button("All", url("settlement_position_changelist", status="unpaid"))],
        empty="Nothing is open on any statement.",
    )
