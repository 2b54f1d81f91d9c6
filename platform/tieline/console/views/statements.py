"""A case's balances, and issuing and showing statements."""

import re
from collections.abc import Iterator
from typing import Any

from django import forms
from django.db.models import Sum
from django.db.models.functions import Coalesce
from django.http import Http404, HttpRequest, HttpResponse
from django.utils.html import format_html_join

from tieline.api.views import find
from tieline.cases.models import Case, Market
from tieline.settlement.models import Line, Position, Posting, Statement
from tieline.settlement.payments import services as payments
from tieline.settlement.payments.schemas import DueInfo
from tieline.settlement.statements import services as statements
from tieline.settlement.statements.files import FORMS
from tieline.settlement.statements.schemas import StatementInfo
from tieline.settlement.terms import NewStatement

from ..blocks import Button, Facts, Listing, Notes, page_of
from ..forms.documents import DocumentForm, named
from ..text import badge, decimal_money, link, moment, money, span, words
from .base import FORM, Crumb, Routes, done, download, form_page, may, page, posted, url
from .choosing import in_chosen_case
from .places import case_crumbs, find_case, list_url

routes = Routes()
_VIEW = "settlement.view_statement"


@routes.add("balances/<int:pk>/", "balances", "settlement.view_posting")
def balances(request: HttpRequest, pk: int) -> HttpResponse:
    case = find_case(pk)
    sums = Posting.objects.filter(case=case).values_list("account").order_by("account")
    shown = page_of(
        request, sums.annotate(count=Sum(Coalesce("size", 1)), minor=Sum("amount_minor"))
    )
    rows = [
        (
            link(list_url(Posting, case, account=account), account),
            count,
            money(minor, case.currency),
        )
        for account, count, minor in shown
    ]
    note = "Sums of all postings, before payments. Income is positive."
    listing = Listing("Balances", ("account", "postings", "balance"), rows, note=note, page=shown)
    buttons = [
        Button(
            "Issue a statement",
            url("statement_new", case=pk),
            "settlement.add_statement",
            primary=True,
        ),
        Button("Statements", list_url(Statement, case), _VIEW),
        Button("Postings", list_url(Posting, case)),
    ]
    return page(request, "Balances", [listing], crumbs=case_crumbs(case), buttons=buttons)


@routes.add("new/", "statement_new", f"settlement.add_statement {_VIEW}", FORM)
@in_chosen_case("Issue a statement")
def issue(request: HttpRequest, case: Case) -> HttpResponse:
    form = DocumentForm(NewStatement, posted(request))
    markets = Market.objects.filter(case=case).order_by("pk").values_list("key", flat=True)
    form.fields["market"] = forms.ChoiceField(choices=named(list(markets)))
    form.section_names = dict.fromkeys(NewStatement.model_fields, "Range and due date")

    def save() -> str:
        statement = statements.issue_statement(case, form.cleaned_data["market"], form.document())
        return done(request, "The statement is issued.", url("statement", statement.pk))

    told = (
        f"A statement bills one market's postings for a range of delivery time, and never changes. "
        f"This case delivers {span(case.start, case.horizon.end, case.time_zone)}. "
        f"A date means the start of that day in {case.time_zone}."
    )
    return form_page(
        request,
        "Issue a statement",
        form,
        save,
        submit="Issue",
        crumbs=case_crumbs(case),
        above=[Notes([told], "plain")],
    )


def statement_name(statement: Statement) -> str:
    return f"Statement {statement.number} of market {statement.market}"


def statement_crumbs(statement: Statement) -> list[Crumb]:
    return [
        *case_crumbs(statement.case),
        (statement_name(statement), url("statement", statement.pk)),
    ]


def _find(pk: int) -> Statement:
    return find(Statement.objects.select_related("case"), "statement", pk=pk)


@routes.add("<int:pk>/", "statement", _VIEW)
def show(request: HttpRequest, pk: int) -> HttpResponse:
    statement = _find(pk)
    case, currency = statement.case, statement.case.currency
    facts = [
        ("Delivery", span(statement.start, statement.end, statement.time_zone)),
        ("Issued", moment(statement.issued_at, statement.time_zone)),
        ("Due on", statement.due_on.isoformat()),
        *[("Kind", "supplementary: late postings only")] * statement.supplementary,
    ]
    shown = page_of(request, dues_on(statement))
    columns = ("payer", "payee", "due", "open", "status", "reference", "download", "")
    dues = [list(_due_row(request, due, currency)) for due in shown]
    lines = Line.objects.filter(position__in=[due.pk for due in shown]).select_related("position")
    charged = [
        (
            line.position.counterparty,
            words(line.kind) + " (late)" * line.late,
            line.postings,
            line.mwh,
            money(line.amount_minor, currency),
        )
        for line in lines.order_by("pk")
    ]
    blocks: list[object] = [
        Facts(list(_totals(statement)), large=True),
        Facts(facts),
        Listing("Amounts due", columns, dues, empty="Nothing fell due.", page=shown),
        Listing(
            "Their lines",
            ("counterparty", "kind", "postings", "mwh", "amount"),
            charged,
            empty="None.",
            note="The counterparty's income is positive.",
        ),
    ]
    paid = url("settlement_payment_changelist", position__statement=pk)
    buttons = [
        *[
            Button(
                "Record payments", url("payments_new", pk), "settlement.add_payment", primary=True
            )
        ]
        * dues_on(statement).filter(open_minor__gt=0).exists(),
        Button("Payments", paid, "settlement.view_payment"),
        *(Button(f"Download {form}", url("statement_file", pk, form)) for form in FORMS),
    ]
    return page(
        request, statement_name(statement), blocks, crumbs=case_crumbs(case), buttons=buttons
    )


def dues_on(statement: Statement) -> Any:
    return payments.dues().filter(statement=statement).order_by("pk")


def _totals(statement: Statement) -> Iterator[tuple[str, object]]:
    dues, currency = dues_on(statement), statement.case.currency
    for side, rows in (("to", dues.filter(net_minor__lt=0)), ("by", dues.filter(net_minor__gt=0))):
        amounts = list(rows.values_list("net_minor", "open_minor"))
        yield f"Due {side} the market", money(sum(abs(net) for net, _ in amounts), currency)
        # One party's overpayment does not pay another's bill.
        yield "Of that unpaid", money(sum(max(left, 0) for _, left in amounts), currency)


def payment_link(due: Any) -> str:
    """Takes a row of `payments.dues()`."""
    label = "Record a payment" if due.open_minor > 0 else "Record a refund"
    return link(url("payment_new", due.pk), label)


def _due_row(request: HttpRequest, due: Position, currency: str) -> Iterator[object]:
    info = DueInfo.of(due, currency)
    yield from (info.payer, info.payee)
    yield from (decimal_money(amount, currency) for amount in (info.amount_due, info.open))
    yield badge(info.status)
    yield info.payment_reference
    files = ((url("statement_file", due.statement_id, f, party=due.counterparty), f) for f in FORMS)
    yield format_html_join(" ", "{}", ((link(*file),) for file in files))
    allowed = may(request, "settlement.add_payment")
    yield payment_link(due) if allowed else " "


@routes.add("<int:pk>/statement.<str:form>", "statement_file", _VIEW)
def download_statement(request: HttpRequest, pk: int, form: str) -> HttpResponse:
    statement = _find(pk)
    if form not in FORMS:
        raise Http404("A statement cannot be downloaded in this form.")
    info, name = StatementInfo.of(statement), f"{statement.case.name} {statement.market}"
    name += f" {statement.number}"
    if "party" in request.GET:
        info = _of_party(info, request.GET["party"])
        name += " " + re.sub(r"[^\w.-]+", " ", request.GET["party"])
    return download(FORMS[form].write(info), f"{name}.{form}")


def _of_party(whole: StatementInfo, account: str) -> StatementInfo:
    """With no word of any other counterparty, in the totals either."""
    for own in whole.counterparties:
        if own.counterparty == account:
            totals = own.model_dump(
                include={"opening_balance", "payments", "net", "closing_balance"}
            )
            return whole.model_copy(update=totals | {"counterparties": [own]})
    raise Http404("The statement has no such counterparty.")
