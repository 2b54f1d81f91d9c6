"""Lists of transactions, postings, settlements, statements, amounts due and payments."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils.html import format_html

from tieline.settlement.ledger.standing import settled_periods, standing_of
from tieline.settlement.models import (
    Payment,
    Position,
    Posting,
    Settlement,
    SettlementKind,
    Statement,
)
from tieline.settlement.payments.schemas import DueInfo
from tieline.settlement.payments.services import DueStatus, dues
from tieline.transactions.models import Transaction

from ..blocks import Button
from ..text import NOTHING, badge, link, moment, money, number, span
from ..views import bank_statements, payments, settling, statements, summaries, transactions
from ..views.base import may, url
from ..views.places import case_link
from .base import RecordList, column, delivery
from .studies import CASE


@admin.register(Transaction)
class Transactions(RecordList):
    routes = (transactions.routes,)
    search_fields = ("key", "seller", "buyer")
    list_filter = ("status", "case")
    list_select_related = ("case",)
    list_display = (
        column("Id", lambda row: link(url("transaction", row.pk), row.key), "key"),
        CASE,
        "seller",
        "buyer",
        column("MW", lambda row: number(row.mw), "mw"),
        delivery(lambda row: span(row.start, row.end, row.case.time_zone)),
        column("Status", lambda row: badge(row.status), "status"),
        column("Route", summaries.route),
        column("Total cost", summaries.total_cost),
    )

    def buttons(self) -> list[Button]:
        needs = "transactions.add_transaction"
        return [Button("Enter a transaction", url("transaction_new"), needs, primary=True)]


def _source(posting: Posting) -> str:
    entry = posting.entry
    name = entry.transaction or link(url("job", entry.job_id), entry.job)
    return format_html("reversal of {}", name) if entry.reverses_id else name


def _delivery(posting: Posting) -> str:
    """A bundle is one line, with the sums of its postings."""
    case = posting.case
    if posting.last_period is None:
        return moment(posting.delivery_start, case.time_zone)
    end = case.horizon.period_start(posting.last_period + 1)
    return f"{span(posting.delivery_start, end, case.time_zone)}, {posting.size:,} postings"


@admin.register(Posting)
class Postings(RecordList):
    routes = (settling.ledger_routes,)
    search_fields = ("account", "market", "kind", "entry__transaction")
    list_filter = ("case",)
    linked_by = ("account", "entry", "entry__transaction")
    list_select_related = ("case", "entry__job")
    list_display = (
        CASE,
        column("For", _source),
        "account",
        "counterparty",
        "market",
        "kind",
        column("Delivery", _delivery),
        column("MWh", lambda row: number(row.mwh)),
        column("Income", lambda row: money(row.amount_minor, row.case.currency)),
        column("Reason", lambda row: row.entry.reason),
    )

    def buttons(self) -> list[Button]:
        return [Button("Post an adjustment", url("adjustment_new"), "settlement.add_entry")]


def _states(settlement: Settlement) -> str:
    if settlement.kind == SettlementKind.REVERSAL:
        return NOTHING
    found = standing_of(settlement)
    is_outdated = any(one.changed for one in found)
    return badge("outdated" if is_outdated else "current" if found else "superseded")


def _covered(settlement: Settlement) -> str:
    case = settlement.job.case
    window = case.horizon.part(settled_periods(settlement))
    return span(window.start, window.end, case.time_zone)


@admin.register(Settlement)
class Settlements(RecordList):
    list_filter = ("kind", "job__case")
    list_select_related = ("entry", "job__case")
    list_display = (
        column("Job", lambda row: link(url("job", row.job_id), row.job)),
        column("Case", lambda row: case_link(row.job.case)),
        "kind",
        delivery(_covered),
        column("Status", _states),
        column("Posted", lambda row: moment(row.entry.created_at)),
        column("Reason", lambda row: row.entry.reason),
    )


def _statement_link(statement: Statement) -> str:
    return link(url("statement", statement.pk), statements.statement_name(statement))


def _short_statement_link(statement: Statement) -> str:
    return link(url("statement", statement.pk), f"{statement.market}, no. {statement.number}")


@admin.register(Statement)
class Statements(RecordList):
    routes = (statements.routes,)
    search_fields = ("market", "case__name")
    list_filter = ("case",)
    list_select_related = ("case",)
    list_display = (
        column("Statement", _statement_link),
        CASE,
        delivery(lambda row: span(row.start, row.end, row.time_zone)),
        column("Issued", lambda row: moment(row.issued_at, row.time_zone), "issued_at"),
        column("Due on", lambda row: row.due_on.isoformat(), "due_on"),
    )

    def buttons(self) -> list[Button]:
        needs = "settlement.add_statement"
        return [Button("Issue a statement", url("statement_new"), needs, primary=True)]


class _DueFilter(admin.SimpleListFilter):
    title = parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, Any]]:
        return [("unpaid", "All but paid"), *DueStatus.choices]

    def queryset(self, request: HttpRequest, rows: QuerySet[Any]) -> QuerySet[Any]:
        if self.value() == "unpaid":
            return rows.exclude(open_minor=0)
        return rows.filter(status=self.value()) if self.value() else rows


def _due(row: Position) -> DueInfo:
    return DueInfo.of(row, row.statement.case.currency)


@admin.register(Position)
class Dues(RecordList):
    title = "Amounts due"
    search_fields = ("counterparty", "statement__market")
    list_filter = (_DueFilter, "statement__case")
    list_display = (
        column("Statement", lambda row: _short_statement_link(row.statement)),
        column("Case", lambda row: case_link(row.statement.case)),
        column("Payer", lambda row: _due(row).payer),
        column("Payee", lambda row: _due(row).payee),
        column("Reference", lambda row: _due(row).payment_reference),
        column("Due on", lambda row: row.statement.due_on.isoformat(), "statement__due_on"),
        column("Status", lambda row: badge(row.status)),
        column(
            "Open", lambda row: money(row.open_minor, row.statement.case.currency), "open_minor"
        ),
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[Position]:
        return dues().select_related("statement__case")

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return may(request, "settlement.view_statement")

    def get_list_display(self, request: HttpRequest) -> tuple[Any, ...]:
        record = column("", statements.payment_link)
        return (*self.list_display, *[record] * may(request, payments.NEEDS))


def _payment_state(payment: Payment) -> str:
    return "reversal" if payment.reverses_id else "reversed" if hasattr(payment, "reversal") else ""


def _reverse_link(payment: Payment) -> str:
    return _payment_state(payment) or link(url("payment_reverse", payment.pk), "Reverse")


@admin.register(Payment)
class Payments(RecordList):
    routes = (payments.routes, bank_statements.routes)
    search_fields = ("reference", "position__counterparty")
    list_filter = ("position__statement__case",)
    linked_by = ("position__statement",)
    list_select_related = ("position__statement__case", "reversal")
    list_display = (
        "reference",
        column("Statement", lambda row: _statement_link(row.position.statement)),
        column("Case", lambda row: case_link(row.position.statement.case)),
        column("Counterparty", lambda row: row.position.counterparty),
        column("Paid on", lambda row: row.paid_on.isoformat(), "paid_on"),
        column("Amount", lambda row: money(row.amount_minor, row.position.statement.case.currency)),
    )

    def get_list_display(self, request: HttpRequest) -> tuple[Any, ...]:
        last = _reverse_link if may(request, payments.NEEDS) else _payment_state
        return (*self.list_display, column("", last))

    def buttons(self) -> list[Button]:
        unpaid = url("settlement_position_changelist", status="unpaid")
        return [
            Button("Record a payment", unpaid, payments.NEEDS, primary=True),
            Button("Upload a bank statement", url("bank_statement_upload"), payments.NEEDS),
        ]
