"""Records and reverses payments."""

from typing import Any

from django.http import HttpRequest, HttpResponse

from tieline.api.views import find
from tieline.settlement.models import Payment
from tieline.settlement.payments import services as payments
from tieline.settlement.payments.schemas import DueInfo
from tieline.settlement.terms import NewPayment

from ..blocks import Facts, Notes
from ..forms.base import Form
from ..forms.documents import DocumentForm
from ..forms.notation import check_number
from ..text import decimal_money, money
from .base import FORM, Routes, done, form_page, posted, url
from .statements import statement_crumbs

routes = Routes()
NEEDS = "settlement.add_payment settlement.view_statement"


@routes.add("for/<int:pk>/", "payment_new", NEEDS, FORM)
def record(request: HttpRequest, pk: int) -> HttpResponse:
    due: Any = find(payments.dues(), "amount due", pk=pk)
    statement, case = due.statement, due.statement.case
    info = DueInfo.of(due, case.currency)
    given = {"statement": statement.number, "counterparty": due.counterparty}
    rest = {"amount": info.open} if due.open_minor else {}
    form = DocumentForm(NewPayment, posted(request), current=rest, without=given)
    form.fields["amount"].label = f"Amount ({case.currency})"
    form.fields["amount"].validators.append(check_number)

    def save() -> str:
        payments.record_payment(case, statement.market, form.document() | given)
        return done(request, "The payment is recorded.", url("statement", statement.pk))

    facts = [
        ("Payer", info.payer),
        ("Payee", info.payee),
        ("Reference to quote", info.payment_reference),
        ("Due", decimal_money(info.amount_due, case.currency)),
        ("Open", decimal_money(info.open, case.currency)),
    ]
    return form_page(
        request,
        "Record a payment",
        form,
        save,
        submit="Record",
        crumbs=statement_crumbs(statement),
        above=[Facts(facts)],
    )


@routes.add("<int:pk>/reverse/", "payment_reverse", NEEDS, FORM)
def reverse(request: HttpRequest, pk: int) -> HttpResponse:
    payment = find(Payment.objects.select_related("position__statement__case"), "payment", pk=pk)
    statement = payment.position.statement

    def save() -> str:
        payments.reverse_payment(payment)
        return done(request, "The payment is reversed.", url("statement", statement.pk))

    facts = [
        ("Counterparty", payment.position.counterparty),
        ("Amount", money(payment.amount_minor, statement.case.currency)),
        ("Reference", payment.reference),
    ]
    told = "For a payment that bounced or was recorded in error. Both records stay."
    return form_page(
        request,
        "Reverse a payment",
        Form(posted(request)),
        save,
        submit="Reverse the payment",
        crumbs=statement_crumbs(statement),
        above=[Facts(facts), Notes([told])],
        danger=True,
    )
