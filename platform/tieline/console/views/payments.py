"""Records and reverses payments."""

import re
from typing import Any

from django import forms
from django.db.transaction import atomic
from django.http import HttpRequest, HttpResponse

from tieline.api.conditions import etag
from tieline.api.errors import Conflict
from tieline.api.views import find
from tieline.settlement.models import Payment, Position, Statement
from tieline.settlement.payments import services as payments
from tieline.settlement.payments.schemas import DueInfo
from tieline.settlement.terms import NewPayment
from tieline_solvers import InvalidCase, Problem

from ..blocks import Facts, Notes
from ..forms.base import Form, Submit
from ..forms.documents import DocumentForm
from ..forms.notation import check_number
from ..text import decimal_money, money
from .base import FORM, Routes, ShowAgain, done, form_page, posted, url
from .statements import dues_on, statement_crumbs

routes = Routes()
NEEDS = "settlement.add_payment settlement.view_statement"
# Beyond this share of the amount due, an overpayment is more likely a slip of the finger.
_GROSS_EXCESS = 0.1
_OVERPAY = "_overpay"
# Django takes 1,000 fields in a request.
_MOST_ROWS = 300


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
        with atomic():
            payment = payments.record_payment(case, statement.market, form.document() | given)
            _ask_if_overpaid(form, [payment])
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


def _ask_if_overpaid(form: Form, recorded: list[Payment]) -> None:
    """Undoes the database transaction, unless the user has agreed to just these excesses."""
    paid_into = [one.position_id for one in recorded if one.amount_minor > 0]
    rows: Any = payments.dues().filter(pk__in=paid_into).order_by("pk")
    excesses = [
        f"{due.counterparty} by {money(-due.open_minor, due.statement.case.currency)}"
        for due in rows
        if -due.open_minor > _GROSS_EXCESS * abs(due.net_minor)
    ]
    if excesses and form.pressed(_OVERPAY) != (tag := etag(*excesses).strip('"')):
        agree = Submit("Record the overpayment", _OVERPAY, tag, "danger")
        form.ask(f"This overpays the amount due for {'; '.join(excesses)}.", agree)
        raise ShowAgain


class _ManyPayments(Form):
    """A row for each open amount. Those that are ticked are recorded."""

    paid_on = forms.CharField(required=False, help_text="Such as 2027-01-04. Empty for today.")

    def __init__(self, data: Any, dues: list[DueInfo], keys: list[int]) -> None:
        super().__init__(data)
        rows = []
        for key, due in zip(keys, dues, strict=True):
            self.fields |= {
                f"paid{key}": forms.BooleanField(required=False),
                f"amount{key}": forms.CharField(
                    required=False,
                    initial=due.open,
                    validators=[check_number],
                    widget=forms.TextInput({"inputmode": "decimal"}),
                ),
                f"reference{key}": forms.CharField(required=False, initial=due.payment_reference),
            }
            for name in ("paid", "amount", "reference"):
                label = f"{name.capitalize()}: {due.counterparty}"
                self.fields[f"{name}{key}"].widget.attrs["aria-label"] = label
            rows.append((due, *(self[f"{name}{key}"] for name in ("paid", "amount", "reference"))))
        self.rows_template, self.rows = "console/payment_rows.html", rows

    def sections(self) -> list[tuple[str, list[forms.BoundField]]]:
        return [("", [self["paid_on"]])]


@routes.add("of-statement/<int:pk>/", "payments_new", NEEDS, FORM)
def record_many(request: HttpRequest, pk: int) -> HttpResponse:
    statement = find(Statement.objects.select_related("case"), "statement", pk=pk)
    case, every = statement.case, dues_on(statement)
    # A row that was sent stays, though it was paid meanwhile: it then counts as an overpayment.
    sent = [int(name[6:]) for name in request.POST if re.fullmatch(r"amount\d{1,18}", name)]
    dues = list(
        (every.filter(pk__in=sent) if sent else every.filter(open_minor__gt=0))[:_MOST_ROWS]
    )
    infos = [DueInfo.of(due, case.currency) for due in dues]
    form = _ManyPayments(posted(request), infos, [due.pk for due in dues])

    def record_one(due: Position) -> Payment:
        names = {key: f"{key}{due.pk}" for key in ("amount", "reference")}
        body = {key: form.cleaned_data[name] for key, name in names.items()}
        body |= {"statement": statement.number, "counterparty": due.counterparty}
        body["paid_on"] = form.cleaned_data["paid_on"] or None
        try:
            return payments.record_payment(case, statement.market, body)
        except Conflict as error:
            raise InvalidCase([Problem((names["reference"],), str(error))]) from None
        except InvalidCase as error:
            places = ((names.get(str(p.path[0]), p.path[0]), p.message) for p in error.problems)
            raise InvalidCase(Problem((name,), told) for name, told in places) from None

    def save() -> str:
        if not (ticked := [due for due in dues if form.cleaned_data[f"paid{due.pk}"]]):
            raise Conflict("empty", "Tick the amounts that were paid.")
        with atomic():
            _ask_if_overpaid(form, [record_one(due) for due in ticked])
        were = "payment is" if len(ticked) == 1 else "payments are"
        return done(request, f"{len(ticked):,} {were} recorded.", url("statement", pk))

    more = f"These are the first {_MOST_ROWS} open amounts. The others follow once they are paid."
    return form_page(
        request,
        "Record payments",
        form,
        save,
        submit="Record the ticked payments",
        crumbs=statement_crumbs(statement),
        above=[Notes([more] * (len(dues) == _MOST_ROWS), "plain")],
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
