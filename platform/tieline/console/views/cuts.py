"""Shows the cuts that a change needs, and asks the user to agree to just those."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice

from django.contrib import messages
from django.http import HttpRequest

from tieline.api.conditions import etag
from tieline.api.curtailing import CurtailmentInfo, NeededCut, NeedsCuts, consent_of
from tieline.cases.models import Case
from tieline.transactions.models import Transaction
from tieline.transactions.reductions import plan_reduction

from ..blocks import Listing, Notes
from ..forms.base import Form, Submit
from ..text import moment, money, short, span

_FIELD = "_curtail"
_MOST_SHOWN = 1000
_NEEDS = "transactions.change_transaction"


def _tag(needed: CurtailmentInfo) -> str:
    return etag(needed.model_dump(mode="json")).strip('"')


def take_consent(request: HttpRequest) -> None:
    """The button names the cuts that were shown, so others are shown first too."""
    if request.user.has_perm(_NEEDS):
        consent_of(request).accepts = lambda needed: request.POST.get(_FIELD) == _tag(needed)


def ask_consent(request: HttpRequest, form: Form, refusal: NeedsCuts) -> list[object]:
    """Adds the question to the form, and gives the blocks to show above it."""
    needed = refusal.curtailment
    if not request.user.has_perm(_NEEDS):
        form.ask(f"{refusal} Making the change with cuts needs the permission {_NEEDS}.", None)
    elif needed.cuts:
        told = f"{refusal} Buyers are refunded for a cut, which cannot be undone."
        form.ask(told, Submit("Save, with these cuts", _FIELD, _tag(needed), "danger"))
    else:
        told = f"{refusal} No cut would help."
        form.ask(told, Submit("Save all the same", _FIELD, _tag(needed), "danger"))
    # Every page that changes a case has it in its address.
    case = Case.objects.get(pk=request.resolver_match.kwargs["pk"])  # type: ignore[union-attr]
    left = Notes(needed.warnings, "bad", "What does not fit, whatever is cut")
    return [*_listings(case, needed.cuts), left]


def _listings(case: Case, cuts: list[NeededCut]) -> Iterator[object]:
    if not cuts:
        return
    horizon, by_trade = case.horizon, defaultdict(list)
    for cut in cuts:
        by_trade[cut.transaction].append(cut)
    shown = dict(islice(by_trade.items(), _MOST_SHOWN))
    booked = Transaction.objects.filter(case=case, key__in=list(shown)).defer("outcome")
    refunds = {row.key: _refunds(case, row, shown[row.key]) for row in booked}
    trades = []
    for key, own in shown.items():
        periods, lost_mw = [cut.period for cut in own], [c.booked_mw - c.kept_mw for c in own]
        ends = map(horizon.period_start, (min(periods), max(periods) + 1))
        time = span(next(ends), next(ends), case.time_zone)
        lost = f"{short(horizon.period_hours * sum(lost_mw))} MWh, up to {short(max(lost_mw))} MW"
        refund = money(refunds[key].total(), case.currency)
        trades.append(f"{key} loses {lost}, within {time}. Its buyer gets back {refund}.")
    yield Notes(trades, "plain", "What this would curtail")
    rows = [
        (
            *(cut.transaction, moment(cut.time, case.time_zone), cut.booked_mw, cut.kept_mw),
            money(refunds[cut.transaction][cut.period], case.currency),
        )
        for cut in cuts[:_MOST_SHOWN]
    ]
    columns = ("transaction", "time", "booked_mw", "kept_mw", "refund")
    yield Listing("The cuts, by time", columns, rows, note=_part(len(cuts)))


def _refunds(case: Case, row: Transaction, cuts: list[NeededCut]) -> Counter[int]:
    """In minor units, by period."""
    kept_mw = {cut.period: cut.kept_mw for cut in cuts}
    refunds: Counter[int] = Counter()
    for charge, minor in plan_reduction(case, row, kept_mw).dues:
        refunds[charge.period] -= minor
    return refunds


def _part(count: int) -> str:
    return f"These are the first {_MOST_SHOWN:,} of {count:,}." * (count > _MOST_SHOWN)


def tell_cuts(request: HttpRequest) -> None:
    if made := consent_of(request).made:
        if count := len({cut.transaction for cut in made.cuts}):
            were = "transaction was" if count == 1 else "transactions were"
            messages.warning(request, f"{count:,} {were} curtailed.")
        for warning in made.warnings:
            messages.warning(request, warning)
