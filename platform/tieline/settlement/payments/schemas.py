"""Amounts due and payments as the API shows them."""

from datetime import date, datetime
from typing import Any, Literal

from tieline.api.money import Money
from tieline_solvers import Output
from tieline_solvers.host import money_text

from ..models import Payment
from ..references import payment_reference
from ..statements.schemas import payer_and_payee


class DueInfo(Output):
    """What fell due on one statement for one counterparty, and how it stands today."""

    statement: int
    counterparty: str
    payer: str
    payee: str
    payment_reference: str
    """For the payer to quote, so that a bank statement can be matched."""
    currency: str
    amount_due: Money
    paid: Money
    open: Money
    """Negative when too much has been paid."""
    due_on: date
    status: Literal["open", "overdue", "paid", "overpaid"]

    @classmethod
    def of(cls, due: Any, currency: str) -> "DueInfo":
        """Takes a row of `payments.dues()`."""
        return cls(
            statement=due.statement.number,
            counterparty=due.counterparty,
            payment_reference=payment_reference(due.pk),
            currency=currency,
            amount_due=money_text(abs(due.net_minor), currency),
            paid=money_text(due.paid_minor, currency),
            open=money_text(due.open_minor, currency),
            due_on=due.statement.due_on,
            status=due.status,
            **payer_and_payee(due, due.statement.market),
        )


class PaymentInfo(Output):
    id: int
    statement: int
    counterparty: str
    payer: str
    """The side that owes on the statement."""
    payee: str
    amount: Money
    """Negative when money went back to the payer."""
    currency: str
    reference: str
    paid_on: date
    recorded_at: datetime
    reverses: int | None
    reversed_by: int | None

    @classmethod
    def of(cls, payment: Payment, currency: str) -> "PaymentInfo":
        position, reversal = payment.position, getattr(payment, "reversal", None)
        return cls(
            id=payment.pk,
            statement=position.statement.number,
            counterparty=position.counterparty,
            amount=money_text(payment.amount_minor, currency),
            currency=currency,
            reference=payment.reference,
            paid_on=payment.paid_on,
            recorded_at=payment.recorded_at,
            reverses=payment.reverses_id,
            reversed_by=reversal.pk if reversal else None,
            **payer_and_payee(position, position.statement.market),
        )
