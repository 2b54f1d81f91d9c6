"""Settles and reverses a job, with who would pay whom shown first. Also manual adjustments."""

from collections.abc import Callable, Iterator
from decimal import Decimal

from django import forms
from django.http import HttpRequest, HttpResponse

from tieline.api.errors import Conflict
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.jobs.inputs import delivery_of, periods_of
from tieline.jobs.models import Job
from tieline.settlement.ledger import settling, standing
from tieline.settlement.ledger.adjusting import adjust
from tieline.settlement.ledger.settlement_schemas import NewReversal, SettlementPreview
from tieline.settlement.models import Posting
from tieline.settlement.terms import NewAdjustment
from tieline_solvers import InvalidCase, UnknownSolver
from tieline_solvers.host import money_text, parse, registry

from ..blocks import ROWS_PER_PAGE, Facts, Listing, Notes
from ..forms.base import Form, Submit
from ..forms.documents import DocumentForm, named
from ..forms.windows import add_window, at_its_fields, window_of
from ..text import decimal_money, span
from .base import FORM, Routes, done, form_page, page, posted, url
from .choosing import in_chosen_case
from .places import case_crumbs, find_job, job_crumbs, list_url

job_routes, ledger_routes = Routes(), Routes()
NEEDS = "settlement.add_settlement jobs.view_job"


def replaces_another(job: Job) -> bool:
    """Whether another job stands for its delivery in any of its periods."""
    try:
        delivery = delivery_of(registry().get(job.solver))
    except UnknownSolver:
        return False
    found = standing.latest(job.case_id, delivery, periods_of(job)) if delivery else {}
    return any(one.is_billed and one.job != job.pk for one in found.values())


def _form(request: HttpRequest, job: Job) -> Form:
    form = Form(posted(request))
    form.fields["reason"] = forms.CharField(required=False, help_text="Shown with each posting.")
    add_window(form, job.case.horizon.part(job.case.horizon.touched(job.start, job.end)))
    form.submits = [Submit("Show the amounts for these periods", "preview")]
    return form


def _reason(form: Form) -> str:
    return parse(NewReversal, {"reason": form.cleaned_data["reason"] or None}).reason or ""


def _preview(form: Form, plan: Callable[..., settling.Plan]) -> Iterator[object]:
    try:
        planned = plan(*window_of(form).values() if form.is_valid() else (None, None))
    except (Conflict, InvalidCase) as refusal:
        yield Notes([str(refusal)], "bad")
        return
    shown, zone = SettlementPreview.of(planned), planned.job.case.time_zone
    yield Facts(list(_totals(shown)), large=True)
    rows = [
        (
            one.payer,
            one.payee,
            one.market,
            one.kind,
            one.mwh,
            decimal_money(one.amount, shown.currency),
        )
        for one in shown.transfers[:ROWS_PER_PAGE]
    ]
    note = f"For {span(shown.start, shown.end, zone)}."
    if len(shown.transfers) > len(rows):
        note += f" These are the {len(rows)} largest of {len(shown.transfers):,}."
    columns = ("payer", "payee", "market", "kind", "mwh", "amount")
    yield Listing(
        "Who would pay whom", columns, rows, note=note, empty="Nobody would pay anything."
    )


def _totals(shown: SettlementPreview) -> Iterator[tuple[str, object]]:
    """By each account's net, since a sum of the transfers counts twice what a market passes on."""
    nets = [Decimal(amount) for amount in shown.balances.values()]
    total = sum((net for net in nets if net > 0), Decimal(money_text(0, shown.currency)))
    yield "Total, net of what is passed on", decimal_money(str(total), shown.currency)
    yield "Accounts that pay", f"{sum(net < 0 for net in nets):,}"
    yield "Accounts that are paid", f"{sum(net > 0 for net in nets):,}"


def _page(
    request: HttpRequest,
    job: Job,
    form: Form,
    save: Callable[[], str],
    plan: Callable[..., settling.Plan],
    texts: tuple[str, str, str],
) -> HttpResponse:
    title, told, submit = texts
    crumbs = job_crumbs(job)
    if form.is_valid() and form.pressed("preview"):
        blocks = [Notes([told], "plain"), *_preview(form, plan), form]
        return page(request, title, blocks, crumbs=crumbs, submit=submit, back=crumbs[-1][1])
    above = [Notes([told], "plain"), *(() if form.is_bound else _preview(form, plan))]
    return form_page(request, title, form, save, submit=submit, crumbs=crumbs, above=above)


@job_routes.add("<int:pk>/settle/", "job_settle", NEEDS, FORM)
def settle(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    # In the address, so that a page that said "Settle" never replaces what was settled meanwhile.
    form, resettle = _form(request, job), "resettle" in request.GET

    def save() -> str:
        with at_its_fields():
            start, end = window_of(form).values()
            settling.settle(job, start, end, resettle=resettle, reason=_reason(form))
        part = " for those periods" * any(window_of(form).values())
        told = f"The job is settled{part}: its charges are in the ledger."
        return done(request, told, url("job", pk))

    def plan(start: str | None, end: str | None) -> settling.Plan:
        return settling.plan_settlement(job, start, end, resettle=resettle)

    what = "difference from what is settled" if resettle else "job's charges"
    told = (
        f"This posts the {what} to the ledger of {job.case.name}, and reserves the "
        "capacity that its result takes. Postings cannot be removed."
    )
    texts = ("Resettle" if resettle else "Settle", told, "Post to the ledger")
    return _page(request, job, form, save, plan, texts)


@job_routes.add("<int:pk>/reverse/", "job_reverse", NEEDS, FORM)
def reverse(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    form = _form(request, job)

    def save() -> str:
        with at_its_fields():
            start, end = window_of(form).values()
            settling.reverse_settlement(job, start, end, reason=_reason(form))
        return done(request, "The settlement is reversed.", url("job", pk))

    told = (
        "This posts the opposite of all that stands where this job is settled, and frees the "
        "capacity. Those periods can then be settled anew. Both entries stay in the ledger."
    )
    texts = ("Reverse the settlement", told, "Post the reversal")
    return _page(request, job, form, save, lambda *ends: settling.plan_reversal(job, *ends), texts)


@ledger_routes.add(
    "adjust/", "adjustment_new", "settlement.add_entry settlement.view_posting", FORM
)
@in_chosen_case("Post an adjustment")
def adjustment(request: HttpRequest, case: Case) -> HttpResponse:
    markets = named([one.id for one in snapshots.load_definition(case.definition_id).markets])
    form = DocumentForm(
        NewAdjustment, posted(request), options={"market": markets}, horizon=case.horizon
    )
    form.fields["amount"].label = f"Amount ({case.currency})"

    def save() -> str:
        entry = adjust(case, form.document())
        return done(request, "The adjustment is posted.", list_url(Posting, case, entry=entry.pk))

    told = "It comes on the market's next statement. To undo it, post the opposite."
    return form_page(
        request,
        "Post an adjustment",
        form,
        save,
        submit="Post to the ledger",
        crumbs=case_crumbs(case),
        above=[Notes([told])],
    )
