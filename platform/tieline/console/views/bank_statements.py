"""Uploads a bank statement, shows its matches, and records them."""

from django import forms
from django.core import signing
from django.http import HttpRequest, HttpResponse

from tieline.api.errors import Conflict
from tieline.cases.models import Case, Market
from tieline.settlement.payments.bank import preview_matches, record_matches
from tieline.settlement.payments.bank_schemas import BankMatches
from tieline_solvers.host import BankStatement, ReadingOptions, parse, read_bank_statement

from ..blocks import Button, Listing, Notes
from ..forms.base import Form
from ..forms.documents import named
from ..forms.uploads import UploadForm
from ..text import decimal_money
from .base import FORM, Routes, done, form_page, page, url
from .choosing import in_chosen_case
from .payments import NEEDS
from .places import case_crumbs

routes = Routes()
_TITLE = "Upload a bank statement"
_TRANSFER = ("in the file", "booked on", "amount", "party", "text")


class _Confirmation(Form):
    """Carries the statement from the preview to the recording, so that nothing is stored before."""

    carried = forms.CharField(widget=forms.HiddenInput)


@routes.add("bank-statement/", "bank_statement_upload", NEEDS, FORM)
@in_chosen_case(_TITLE)
def upload(request: HttpRequest, case: Case) -> HttpResponse:
    if "carried" in request.POST:
        return _record(request, case)
    markets = Market.objects.filter(case=case).order_by("pk").values_list("key", flat=True)
    market = forms.ChoiceField(choices=named(list(markets)), help_text="Whose account it is.")
    about = "camt.053, or CSV with a date, an amount and the text that the payer gave."
    form = UploadForm(request, ReadingOptions, (".xml", ".csv", ".txt"), about, {"market": market})

    def preview() -> HttpResponse:
        statement = read_bank_statement(*form.upload(), parse(ReadingOptions, form.document()))
        return _preview(request, case, form.cleaned_data["market"], statement)

    return form_page(
        request, _TITLE, form, preview, submit="Show the matches", crumbs=case_crumbs(case)
    )


def _salt(case: Case) -> str:
    return f"bank statement of case {case.pk}"


def _preview(
    request: HttpRequest, case: Case, market: str, statement: BankStatement, refusal: str = ""
) -> HttpResponse:
    matches = preview_matches(case, market, statement)
    carried = [market, statement.model_dump(mode="json"), matches.fingerprint]
    form = _Confirmation()
    form.initial["carried"] = signing.dumps(carried, salt=_salt(case), compress=True)
    told = Notes([refusal], "bad") if refusal else Notes(["Nothing is recorded yet."], "plain")
    return page(
        request,
        f"Matches for market {market}",
        [told, *_listings(matches), form],
        crumbs=case_crumbs(case),
        submit="Record the matches" if matches.matched else "",
        back=url("bank_statement_upload", case=case.pk),
    )


def _record(request: HttpRequest, case: Case) -> HttpResponse:
    form = _Confirmation(request.POST)

    def save() -> HttpResponse:
        try:
            market, stated, seen = signing.loads(form.cleaned_data["carried"], salt=_salt(case))
        except signing.BadSignature:
            raise Conflict("damaged", "The form is damaged. Upload the file again.") from None
        statement = BankStatement.model_validate(stated)
        try:
            matches = record_matches(case, market, statement, seen)
        except Conflict as error:
            return _preview(request, case, market, statement, f"Nothing was saved. {error}")
        counts = f"{len(matches.matched):,}. Left over: {len(matches.left_over):,}."
        done(request, f"Transfers recorded: {counts}", "")
        unpaid = url("settlement_position_changelist", status="unpaid")
        return page(
            request,
            f"Bank statement of market {market}",
            _listings(matches),
            crumbs=case_crumbs(case),
            buttons=[Button("Amounts due", unpaid)],
        )

    return form_page(request, _TITLE, form, save, submit="", crumbs=case_crumbs(case))


def _listings(matches: BankMatches) -> list[object]:
    cells = {
        one.place: (
            one.place,
            one.booked_on and one.booked_on.isoformat(),
            decimal_money(one.amount, one.currency),
            one.party,
            one.text,
        )
        for one in (*matches.matched, *matches.left_over, *matches.already_recorded)
    }
    matched = [
        (
            *cells[one.place][:-1],
            payment.statement,
            payment.counterparty + " (reversal)" * payment.is_reversal,
            decimal_money(payment.amount, one.currency),
            decimal_money(payment.open, one.currency),
        )
        for one in matches.matched
        for payment in one.payments
    ]
    left = [(*cells[one.place], one.detail) for one in matches.left_over]
    known = [cells[one.place] for one in matches.already_recorded]
    return [
        *[Notes(matches.warnings)] * bool(matches.warnings),
        Listing(
            "Recorded" if matches.recorded else "To record",
            (*_TRANSFER[:-1], "statement", "counterparty", "payment", "then open"),
            matched,
            empty="None.",
        ),
        Listing("Left over", (*_TRANSFER, "why"), left, empty="None."),
        Listing("Recorded before", _TRANSFER, known, empty="None."),
    ]
