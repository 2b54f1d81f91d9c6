"""Shows, approves and cancels transactions."""

from collections.abc import Iterator

from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.api.errors import Conflict
from tieline.api.rules import EVERYTHING
from tieline.api.views import find
from tieline.settlement.models import Posting
from tieline.transactions import services
from tieline.transactions.models import Status, Transaction
from tieline.transactions.schemas import Cancellation, ReductionInfo

from ..blocks import Button, Facts, Listing, Notes, Progress
from ..forms.documents import DocumentForm
from ..text import badge, decimal_money, moment, short
from . import decisions, quotes
from .base import FORM, POST, Routes, act, done, form_page, page, posted, url
from .editing import as_seen
from .places import case_crumbs, list_url

routes = Routes(quotes.routes)
_VIEW, _CHANGE = "transactions.view_transaction", "transactions.change_transaction"


def _find(pk: int) -> Transaction:
    return find(Transaction.objects.select_related("case"), "transaction", pk=pk)


@routes.add("<int:pk>/", "transaction", _VIEW)
def show(request: HttpRequest, pk: int) -> HttpResponse:
    row = _find(pk)
    blocks: list[object] = [Facts(list(_facts(row)))]
    if row.status == Status.QUEUED:
        blocks.append(Progress(url("transaction_progress", pk), row.status))
    if row.awaiting:
        blocks.append(Notes([f'It waits for its {row.awaiting}, "{getattr(row, row.awaiting)}".']))
    owed = "What was booked" if row.status == Status.CANCELLED else "What the buyer owes"
    blocks += decisions.reasons(row)
    blocks += decisions.details(request, row, owed, _reductions(row))
    return page(request, row.key, blocks, crumbs=case_crumbs(row.case), buttons=_buttons(row))


def _reductions(row: Transaction) -> Iterator[Listing]:
    currency, hours = row.case.currency, row.case.horizon.period_hours
    rows = [
        (
            moment(one.created_at, row.case.time_zone),
            one.reason,
            hours * sum(cut.booked_mw - cut.kept_mw for cut in one.cuts),
            decimal_money(one.refund, currency),
        )
        for one in (ReductionInfo.of(own, currency, EVERYTHING) for own in row.reductions.all())
    ]
    if rows:
        yield Listing("Reductions", ("when", "reason", "mwh", "refund"), rows)


def _facts(row: Transaction) -> Iterator[tuple[str, object]]:
    yield "Status", badge(row.status)
    yield from decisions.facts(row)
    if row.status == Status.CONFIRMED and row.remaining_profile_mw:
        booked, left = (
            row.case.horizon.period_hours * sum(mw(row.case.horizon).values())
            for mw in (row.booked_mw, row.remaining_mw)
        )
        yield "Still delivers", f"{short(left)} of {short(booked)} MWh"
    yield "Entered", moment(row.created_at, row.case.time_zone)


def _buttons(row: Transaction) -> Iterator[Button]:
    yield from decisions.offers(row)
    if row.status == Status.AWAITING_APPROVAL:
        yield Button(
            "Approve", url("transaction_approve", row.pk), _CHANGE, post=True, primary=True
        )
    if (row.outcome or {}).get("owed"):
        postings = list_url(Posting, row.case, entry__transaction=row.key)
        yield Button("Postings", postings, "settlement.view_posting")
    if row.status not in (Status.REFUSED, Status.CANCELLED):
        yield Button("Cancel the transaction", url("transaction_cancel", row.pk), _CHANGE)


@routes.add("<int:pk>/progress/", "transaction_progress", _VIEW)
def progress(request: HttpRequest, pk: int) -> HttpResponse:
    return JsonResponse({"state": _find(pk).status, "message": "Waiting for its turn."})


@routes.add("<int:pk>/approve/", "transaction_approve", _CHANGE, POST)
def approve(request: HttpRequest, pk: int) -> HttpResponse:
    row, back = _find(pk), url("transaction", pk)

    def work() -> str:
        services.approve(row.case, row.key)
        return done(request, "The transaction is approved.", back)

    return act(request, work, back)


@routes.add("<int:pk>/cancel/", "transaction_cancel", _CHANGE, FORM)
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    row, back = _find(pk), url("transaction", pk)
    own = row.case.horizon.part(row.case.horizon.span(row.start, row.end))
    unasked = () if row.status == Status.CONFIRMED else ("start", "end", "min_refund")
    form = DocumentForm(Cancellation, posted(request), without=unasked, horizon=own)
    unchanged = as_seen(form, row.etag)

    def save() -> str:
        left = services.cancel_as(EVERYTHING, row.case, row.key, unchanged, form.document())
        what = "The transaction" if left.status == Status.CANCELLED else "That part"
        return done(request, f"{what} is cancelled.", back)

    told = "This cannot be undone."
    if row.status == Status.CONFIRMED:
        told = (
            "This frees its capacity and refunds what that saves today, for the time that you "
            f"give or else for all of it. {_refund_now(row)} {told}"
        )
    return form_page(
        request,
        "Cancel",
        form,
        save,
        submit="Cancel the transaction",
        crumbs=[*case_crumbs(row.case), (row.key, back)],
        above=[Facts(list(_facts(row))), Notes([told])],
        danger=True,
    )


def _refund_now(row: Transaction) -> str:
    try:
        value = services.refund_as(EVERYTHING, row.case, row.key, {})
    except Conflict as refusal:
        return f"All of it cannot be cancelled now. {refusal}"
    return f"For all of it, the refund is now {decimal_money(value.refund, value.currency)}."
