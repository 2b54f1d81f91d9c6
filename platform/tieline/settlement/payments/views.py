import django_filters
from django.db.models import QuerySet
from django.urls import reverse
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.filters import CountFilter
from tieline.api.parsers import read_form
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import EVERYONE, Role, allow
from tieline.api.schema import describe, file_form
from tieline.api.views import find, respond
from tieline.cases.models import Case
from tieline_solvers.host import read_bank_statement

from ..models import Payment
from ..statements.schemas import visible
from ..statements.views import MarketView
from ..terms import NewPayment
from .bank import preview_matches, record_matches
from .bank_schemas import BankMatches, BankUpload
from .schemas import DueInfo, PaymentInfo
from .services import DueStatus, dues, record_payment, reverse_payment


class _DueFilters(django_filters.FilterSet):  # type: ignore[misc]
    statement = CountFilter("statement__number", help_text="Its number.")
    counterparty = django_filters.CharFilter()
    status = django_filters.MultipleChoiceFilter(choices=DueStatus.choices, distinct=False)


class Dues(MarketView):
    queryset = dues().none()
    filterset_class = _DueFilters

    @allow(*EVERYONE)
    @describe("listDues", "payments", {200: DueInfo}, lists=True)
    def get(self, request: Request, case: str, market: str) -> Response:
        """List what is open, overdue, paid and overpaid, per statement and counterparty."""
        found = self.find_case()
        rows = dues().filter(visible(self.scope), statement__case=found, statement__market=market)
        return self.page(rows, lambda row: DueInfo.of(row, found.currency))


class _PaymentFilters(django_filters.FilterSet):  # type: ignore[misc]
    statement = CountFilter("position__statement__number", help_text="Its number.")
    counterparty = django_filters.CharFilter("position__counterparty")
    reference = django_filters.CharFilter()


class _PaymentView(MarketView):
    def payments(self, case: Case) -> QuerySet[Payment]:
        return Payment.objects.filter(
            visible(self.scope, "position__"),
            position__statement__case=case,
            position__statement__market=self.kwargs["market"],
        ).select_related("position__statement", "reversal")

    def created(self, payment: Payment, case: Case) -> Response:
        location = reverse("payment", args=[case.name, self.kwargs["market"], payment.pk])
        return respond(PaymentInfo.of(payment, case.currency), 201, location)


class Payments(_PaymentView):
    queryset = Payment.objects.none()
    filterset_class = _PaymentFilters

    @allow(*EVERYONE)
    @describe("listPayments", "payments", {200: PaymentInfo}, lists=True)
    def get(self, request: Request, case: str, market: str) -> Response:
        """List payments and their reversals, oldest first."""
        found = self.find_case()
        return self.page(self.payments(found), lambda row: PaymentInfo.of(row, found.currency))

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("recordPayment", "payments", {201: PaymentInfo}, NewPayment)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, case: str, market: str) -> Response:
        """Record a payment against a statement's counterparty.

        It may be less or more than is due. No money moves.
        """
        found = self.find_case()
        return self.created(record_payment(found, market, request.data, receipt=receipt), found)


class OnePayment(_PaymentView):
    @allow(*EVERYONE)
    @describe("getPayment", "payments", {200: PaymentInfo})
    def get(self, request: Request, case: str, market: str, id: int) -> Response:
        """Read a payment."""
        found = self.find_case()
        return respond(PaymentInfo.of(find(self.payments(found), "payment", pk=id), found.currency))


class ReversePayment(_PaymentView):
    @allow(Role.OPERATOR, Role.MARKET)
    @describe("reversePayment", "payments", {201: PaymentInfo})
    @idempotent(201)
    def post(
        self, request: Request, receipt: PendingReceipt, case: str, market: str, id: int
    ) -> Response:
        """Undo a payment by recording its opposite."""
        found = self.find_case()
        payment = find(self.payments(found), "payment", pk=id)
        return self.created(reverse_payment(payment, receipt=receipt), found)


class BankStatements(MarketView):
    parser_classes = (MultiPartParser,)

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("matchBankStatement", "payments", {200: BankMatches}, file_form(BankUpload))
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, case: str, market: str) -> Response:
        """Match a bank statement to the amounts due.

        The file is camt.053 or CSV, of the market's account. Nothing is recorded until it is sent
        again with the answer's `fingerprint` as `confirm`. No transfer is recorded twice.
        """
        found = self.find_case()
        content, filename, form = read_form(request, BankUpload)
        statement = read_bank_statement(content, filename, form)
        if form.confirm is None:
            return respond(preview_matches(found, market, statement, receipt=receipt))
        return respond(record_matches(found, market, statement, form.confirm, receipt=receipt))
