"""What the pages of a quote and of a transaction share: the request, and the answer to it."""

import math
from collections.abc import Iterable, Iterator

from django.http import HttpRequest

from tieline.transactions.models import Terms
from tieline_solvers.host import SMALLEST_BOOKING_MW

from ..blocks import Button, Listing, Notes, Row, page_of
from ..pictures.charts import bars
from ..text import ARROW, cost, decimal_money, moment, sentence, short, span, words
from .base import url
from .trade_maps import trade_region

MAY_ENTER = "transactions.add_transaction cases.view_case"
# An offer is rounded down, so that it does not hang on the solver's tolerance.
_OFFER_DECIMALS = 2


def facts(row: Terms) -> Iterator[tuple[str, object]]:
    case, outcome = row.case, row.outcome or {}
    yield from (("Seller", row.seller), ("Buyer", row.buyer))
    yield "Power", f"{row.mw:,.10g} MW" + " at its peak" * bool(row.profile_mw)
    yield "Firm", "yes" if row.firm else "no"
    yield "Delivery", span(row.start, row.end, case.time_zone)
    if outcome.get("total_cost"):
        yield "Total cost", decimal_money(outcome["total_cost"], case.currency)
        yield "Route", ARROW.join(outcome.get("route", ()))
    if row.energy_price is not None:
        yield "Energy price", f"{row.energy_price:,.10g} {case.currency}/MWh"
    if row.max_cost is not None:
        yield "Max cost", cost(row.max_cost, case.currency)
    if outcome.get("available_mw") is not None:
        yield "Most on any one route", f"{short(outcome['available_mw'])} MW"
    if (period := outcome.get("tightest_period")) is not None:
        yield "Tightest period", moment(case.horizon.period_start(period), case.time_zone)


def energy_mwh(row: Terms, profile_mw: Iterable[float] | None = None) -> float:
    horizon = row.case.horizon
    return horizon.period_hours * sum(profile_mw or row.booked_mw(horizon).values())


def reasons(row: Terms) -> list[Notes]:
    outcome = row.outcome or {}
    refusal = [sentence(outcome["reason"])] if outcome.get("reason") else []
    return [Notes(refusal, "bad"), Notes(outcome.get("warnings", ()))]


def fitting_profile_mw(row: Terms) -> list[float]:
    """The part of a refused request that fits in each period. Empty if that is none or all."""
    outcome, asked_mw = row.outcome or {}, list(row.booked_mw(row.case.horizon).values())
    room_mw = outcome.get("available_profile_mw") or [outcome.get("available_mw")] * len(asked_mw)
    scale = 10**_OFFER_DECIMALS
    fitting = [
        mw if room is None or room >= mw else math.floor(max(room, 0) * scale) / scale
        for mw, room in zip(asked_mw, room_mw, strict=True)
    ]
    return fitting if fitting != asked_mw and max(fitting) >= SMALLEST_BOOKING_MW else []


def again_url(row: Terms, **query: object) -> str:
    """The form for a new request, filled in like this one."""
    like = {str(row._meta.model_name): row.pk}
    return url("transaction_new", case=row.case_id, **like, **query)


def offers(row: Terms) -> Iterator[Button]:
    """For a refused request: what would fit."""
    if not (row.outcome or {}).get("refusal"):
        return
    if fitting := fitting_profile_mw(row):
        if min(fitting) and not row.profile_mw:
            label = f"Ask for {short(min(fitting))} MW throughout"
            yield Button(label, again_url(row, fit="flat"), MAY_ENTER, primary=True)
        if row.profile_mw or len(set(fitting)) > 1:
            share = f"{short(energy_mwh(row, fitting))} of {short(energy_mwh(row))} MWh"
            label = f"Ask for what fits: {share}"
            yield Button(label, again_url(row, fit="shape"), MAY_ENTER, primary=True)
    yield Button("Change the request", again_url(row), MAY_ENTER)


def details(
    request: HttpRequest, row: Terms, owed_title: str, further: Iterable[Listing] = ()
) -> list[object]:
    """The map, and the tables of a decision."""
    case, outcome = row.case, row.outcome or {}
    blocks: list[object] = []
    parts = {words(kind): float(text) for kind, text in (outcome.get("breakdown") or {}).items()}
    blocks += bars("Cost", case.currency, {"cost": parts})
    if owed := outcome.get("owed"):
        rows = [
            (o["payee"], o["market"], words(o["kind"]), decimal_money(o["amount"], case.currency))
            for o in owed
        ]
        blocks.append(Listing(owed_title, ("to", "market", "for", "amount"), rows))
    if flows_mw := outcome.get("tie_flows_mw"):
        blocks.append(Listing("Flows at its peak", ("tie line", "mw"), list(flows_mw.items())))
    blocks += [*_limits(row), *further, *_profiles(request, row)]
    return [trade_region(request, row), Row(blocks)]


def _limits(row: Terms) -> Iterator[Listing]:
    case = row.case
    rows = [
        (
            f"{one['kind'].replace('_', ' ')} {one['id']}"
            + (f", after the loss of {one['outage']}" if one.get("outage") else ""),
            one.get("market"),
            None
            if one.get("period") is None
            else moment(case.horizon.period_start(one["period"]), case.time_zone),
            one.get("limit_mw"),
            one["excess_mw"],
        )
        for one in (row.outcome or {}).get("limits") or ()
    ]
    if rows:
        columns = ("element", "market", "time", "limit_mw", "excess_mw")
        yield Listing("What stands in the way", columns, rows, wide=True)


def _profiles(request: HttpRequest, row: Terms) -> Iterator[Listing]:
    horizon, asked_mw = row.case.horizon, row.booked_mw(row.case.horizon)
    others = {
        "still delivers (MW)": getattr(row, "remaining_profile_mw", None),
        "would fit (MW)": (row.outcome or {}).get("available_profile_mw"),
    }
    given = {name: values for name, values in others.items() if values}
    if row.profile_mw or given:
        shown = page_of(
            request, list(zip(asked_mw, asked_mw.values(), *given.values(), strict=True))
        )
        rows = [(moment(horizon.period_start(at), horizon.time_zone), *mw) for at, *mw in shown]
        yield Listing("By period", ("time", "asked (MW)", *given), rows, page=shown)
