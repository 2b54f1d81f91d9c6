"""Enters, shows, approves and cancels transactions."""

import secrets
from collections.abc import Iterator

from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.api.errors import Conflict
from tieline.api.rules import EVERYTHING
from tieline.api.views import find
from tieline.cases import snapshots
from tieline.cases.models import Case
from tieline.settlement.models import Posting
from tieline.transactions import services
from tieline.transactions.models import Status, Transaction
from tieline.transactions.schemas import Cancellation, ReductionInfo
from tieline_solvers import model
from tieline_solvers.host import tables_of, time_text

from ..blocks import Button, Choices, Facts, Listing, Notes, Progress, Row, page_of
from ..forms.documents import MOST_OPTIONS, DocumentForm, Options
from ..pictures.charts import bars
from ..pictures.focus import Focus
from ..pictures.markets import markets_picture
from ..text import badge, cost, decimal_money, moment, period_name, sentence, short, span, words
from . import summaries
from .base import FORM, POST, Routes, act, done, form_page, page, posted, url
from .choosing import in_chosen_case
from .editing import as_seen
from .places import case_crumbs, list_url

routes = Routes()
_VIEW, _CHANGE = "transactions.view_transaction", "transactions.change_transaction"


def _find(pk: int) -> Transaction:
    return find(Transaction.objects.select_related("case"), "transaction", pk=pk)


@routes.add("new/", "transaction_new", "transactions.add_transaction cases.view_case", FORM)
@in_chosen_case("Enter a transaction")
def enter(request: HttpRequest, case: Case) -> HttpResponse:
    # With its id given, a form that is sent twice books once.
    fresh = {"id": f"t-{secrets.token_hex(4)}"}
    form = DocumentForm(model.Transaction, posted(request), current=fresh, options=_options(case))

    def save() -> str:
        [row] = services.submit(case, form.document())
        return url("transaction", row.pk)

    title = "Enter a transaction"
    return form_page(request, title, form, save, submit="Book", crumbs=case_crumbs(case))


def _options(case: Case) -> dict[str, Options]:
    document, horizon = snapshots.load_definition(case.definition_id), case.horizon
    parties = [(party.id, f"{party.id} (in {party.market})") for party in document.participants]
    return {"seller": parties, "buyer": parties} | _boundaries(case, range(horizon.periods))


def _boundaries(case: Case, periods: range) -> dict[str, Options]:
    if len(periods) > MOST_OPTIONS:
        return {}
    times = map(case.horizon.period_start, range(periods.start, periods.stop + 1))
    boundaries = [(time_text(time), moment(time, case.time_zone)) for time in times]
    return {"start": boundaries[:-1], "end": boundaries[1:]}


@routes.add("<int:pk>/", "transaction", _VIEW)
def show(request: HttpRequest, pk: int) -> HttpResponse:
    row = _find(pk)
    case, outcome, focus = row.case, row.outcome or {}, Focus(request.GET)
    blocks: list[object] = [Facts(list(_facts(row)))]
    if row.status == Status.QUEUED:
        blocks.append(Progress(url("transaction_progress", pk), row.status))
    if row.awaiting:
        blocks.append(Notes([f'It waits for its {row.awaiting}, "{getattr(row, row.awaiting)}".']))
    if outcome.get("reason"):
        blocks.append(Notes([sentence(outcome["reason"])], "bad"))
    if outcome.get("warnings"):
        blocks.append(Notes(outcome["warnings"]))
    period = focus.period(case.horizon, case.horizon.span(row.start, row.end))
    now = snapshots.capture(case, periods=range(period, period + 1)).document
    details: list[object] = [
        *markets_picture(
            now,
            0,
            now.reservations,
            outcome.get("route", ()),
            outcome.get("tie_lines", ()),
        )
    ]
    parts = {words(kind): float(text) for kind, text in (outcome.get("breakdown") or {}).items()}
    details += bars("Cost", case.currency, {"cost": parts})
    if owed := outcome.get("owed"):
        rows = [
            (one["payee"], one["market"], one["kind"], decimal_money(one["amount"], case.currency))
            for one in owed
        ]
        title = "What was booked" if row.status == Status.CANCELLED else "What the buyer owes"
        details.append(Listing(title, ("to", "market", "kind", "amount"), rows))
    if flows_mw := outcome.get("tie_flows_mw"):
        details.append(Listing("Flows at its peak", ("tie line", "mw"), list(flows_mw.items())))
    details += [*_reductions(row), *_profiles(request, row)]
    for table in tables_of({"limits": outcome.get("limits")}):
        details.append(Listing("What stands in the way", table.columns, table.rows, wide=True))
    blocks += [Choices([*focus.choices.values()]), Row(details)]
    return page(request, row.key, blocks, crumbs=case_crumbs(case), buttons=_buttons(row))


def _reductions(row: Transaction) -> Iterator[Listing]:
    currency, hours = row.case.currency, row.case.horizon.period_hours
    rows = [
        (
            moment(one.created_at),
            one.reason,
            hours * sum(cut.booked_mw - cut.kept_mw for cut in one.cuts),
            decimal_money(one.refund, currency),
        )
        for one in (ReductionInfo.of(own, currency, EVERYTHING) for own in row.reductions.all())
    ]
    if rows:
        yield Listing("Reductions", ("when", "reason", "mwh", "refund"), rows)


def _profiles(request: HttpRequest, row: Transaction) -> Iterator[Listing]:
    horizon, asked_mw = row.case.horizon, row.booked_mw(row.case.horizon)
    others = {
        "still delivers (MW)": row.remaining_profile_mw,
        "would fit (MW)": (row.outcome or {}).get("available_profile_mw"),
    }
    others = {name: values for name, values in others.items() if values}
    if row.profile_mw or others:
        shown = page_of(
            request, list(zip(asked_mw, asked_mw.values(), *others.values(), strict=True))
        )
        rows = [(period_name(horizon, period), *mw) for period, *mw in shown]
        yield Listing("By period", ("period", "asked (MW)", *others), rows, page=shown)


def _facts(row: Transaction) -> Iterator[tuple[str, object]]:
    currency, outcome = row.case.currency, row.outcome or {}
    yield from (("Status", badge(row.status)), ("Seller", row.seller), ("Buyer", row.buyer))
    yield "Power", f"{row.mw:,.10g} MW" + " at its peak" * bool(row.profile_mw)
    yield "Firm", "yes" if row.firm else "no"
    if row.status == Status.CONFIRMED and row.remaining_profile_mw:
        booked, left = (
            row.case.horizon.period_hours * sum(mw(row.case.horizon).values())
            for mw in (row.booked_mw, row.remaining_mw)
        )
        yield "Still delivers", f"{short(left)} of {short(booked)} MWh"
    yield "Delivery", span(row.start, row.end, row.case.time_zone)
    if outcome.get("total_cost"):
        yield "Total cost", summaries.total_cost(row)
    if row.energy_price is not None:
        yield "Energy price", f"{row.energy_price:,.10g} {currency}/MWh"
    if row.max_cost is not None:
        yield "Max cost", cost(row.max_cost, currency)
    if outcome.get("available_mw") is not None:
        yield "Most on any one route", f"{short(outcome['available_mw'])} MW"
    if outcome.get("tightest_period") is not None:
        yield "Tightest period", period_name(row.case.horizon, outcome["tightest_period"])
    yield "Entered", moment(row.created_at)


def _buttons(row: Transaction) -> Iterator[Button]:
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
    times = _boundaries(row.case, row.case.horizon.span(row.start, row.end))
    unasked = () if row.status == Status.CONFIRMED else ("start", "end", "min_refund")
    form = DocumentForm(Cancellation, posted(request), options=times, without=unasked)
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
