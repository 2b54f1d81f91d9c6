"""Records payments, and tells what is still open. No money moves here."""

from datetime import date
from decimal import Decimal
from typing import Any

from django.db import models
from django.db.models import F, OuterRef, QuerySet, Subquery, Sum, Value, When
from django.db.models.functions import Abs, Coalesce
from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.views import find
from tieline.cases.locking import lock
from tieline.cases.models import Case, Market
from tieline.events.log import emit
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import money_text, parse
from tieline_solvers.model import currency_decimals

from ..ledger.services import LARGEST_ENTRY_MINOR, parties
from ..models import Payment, Position, Statement
from ..terms import NewPayment, local_day


class DueStatus(models.TextChoices):
    OPEN = "open"
    OVERDUE = "overdue"
    PAID = "paid"
    OVERPAID = "overpaid"


def dues() -> QuerySet[Position, Any]:
    """The positions on which something fell due, with `paid_minor`, `open_minor` and `status`."""
    paid = Payment.objects.filter(position=OuterRef("pk")).values("position")
    total = Subquery(paid.annotate(total=Sum("amount_minor")).values("total"))
    status = models.Case(
        When(open_minor=0, then=Value(DueStatus.PAID.value)),
        When(open_minor__lt=0, then=Value(DueStatus.OVERPAID.value)),
        When(statement__overdue_at__lte=timezone.now(), then=Value(DueStatus.OVERDUE.value)),
        default=Value(DueStatus.OPEN.value),
    )
    return (
        Position.objects.exclude(net_minor=0)
        .select_related("statement")
        .annotate(paid_minor=Coalesce(total, 0, output_field=models.BigIntegerField()))
        .annotate(open_minor=Abs("net_minor") - F("paid_minor"))
        .annotate(status=status)
    )


def record_payment(
    case: Case, market: str, body: Any, *, receipt: PendingReceipt = NO_RECEIPT
) -> Payment:
    """Records a `NewPayment`, given as plain data. Raises `InvalidCase` or `Conflict`."""
    asked = parse(NewPayment, body)
    with atomic():
        case = lock(case.pk)
        find(Market.objects.filter(case=case), "market", key=market)
        position = _position(case, market, asked)
        minor = _in_minor_units(asked.amount, case.currency)
        if not position.net_minor:
            raise Conflict(
                "nothing_due",
                f'Nothing fell due for "{asked.counterparty}" on statement {asked.statement}. '
                "An opening balance is paid on the statement where it arose.",
            )
        standing = position.payments.filter(reverses=None, reversal=None)
        if twin := standing.filter(reference=asked.reference).first():
            raise Conflict("duplicate", f'Payment {twin.pk} has the reference "{twin.reference}".')
        return _add(receipt, case, position, minor, asked.reference, asked.paid_on)


def reverse_payment(payment: Payment, *, receipt: PendingReceipt = NO_RECEIPT) -> Payment:
    """Undoes a payment that bounced or was recorded in error, and returns the new record."""
    with atomic():
        case = lock(payment.position.statement.case_id)
        if payment.reverses_id:
            raise Conflict("not_reversible", "This is a reversal. Record the payment anew.")
        if Payment.objects.filter(reverses=payment).exists():
            raise Conflict("not_reversible", "This payment has already been reversed.")
        return _add(
            receipt, case, payment.position, -payment.amount_minor, payment.reference, None, payment
        )


def _position(case: Case, market: str, asked: NewPayment) -> Position:
    statement = Statement.objects.filter(case=case, market=market, number=asked.statement).first()
    if statement is None:
        message = f'market "{market}" has no statement {asked.statement}'
        raise InvalidCase([Problem(("statement",), message)])
    for position in statement.positions.filter(counterparty=asked.counterparty):
        return position
    hint = "" if ":" in asked.counterparty else '; give an account, such as "participant:ID"'
    message = f'"{asked.counterparty}" is not on statement {asked.statement}{hint}'
    raise InvalidCase([Problem(("counterparty",), message)])


def _in_minor_units(amount: str, currency: str) -> int:
    decimals = currency_decimals(currency)
    numerator, denominator = Decimal(amount).as_integer_ratio()
    minor, rest = divmod(numerator * int(10**decimals), denominator)
    if rest:
        fault = f"is finer than {money_text(1, currency)} {currency}"
    elif not minor:
        fault = "must not be zero"
    elif abs(minor) > LARGEST_ENTRY_MINOR:
        fault = "is too large for the ledger"
    else:
        return minor
    raise InvalidCase([Problem(("amount",), fault)])


def _add(
    receipt: PendingReceipt,
    case: Case,
    position: Position,
    minor: int,
    reference: str,
    paid_on: date | None,
    reverses: Payment | None = None,
) -> Payment:
    statement = position.statement
    paid = position.payments.aggregate(minor=Sum("amount_minor"))["minor"] or 0
    if paid + minor < 0:
        hint = "Reverse the refund first." if reverses else "A payment is positive, whoever pays."
        raise Conflict(
            "exceeds_paid",
            f"Only {money_text(paid, case.currency)} {case.currency} has been paid, so "
            f"{money_text(-minor, case.currency)} cannot be taken back. {hint}",
        )
    if paid + minor - abs(position.net_minor) > LARGEST_ENTRY_MINOR:
        raise Conflict("too_large", "The payments are too large for the ledger.")
    payment = Payment(
        position=position,
        amount_minor=minor,
        reference=reference,
        paid_on=paid_on or local_day(timezone.now(), statement.time_zone),
        reverses=reverses,
    )
    store_payment(case, payment)
    receipt.complete(reverse("payment", args=[case.name, statement.market, payment.pk]))
    return payment


def store_payment(case: Case, payment: Payment) -> Payment:
    """Saves and announces a payment that has been checked. Hold the case's lock."""
    payment.save()
    position, statement = payment.position, payment.position.statement
    told = {
        "id": payment.pk,
        "market": statement.market,
        "statement": statement.number,
        "counterparty": position.counterparty,
        "reverses": payment.reverses_id,
    }
    emit(
        case,
        "payment.reversed" if payment.reverses_id else "payment.recorded",
        told,
        markets=[statement.market],
        participants=parties([position.counterparty]),
    )
    return payment
