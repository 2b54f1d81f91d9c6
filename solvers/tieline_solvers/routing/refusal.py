"""Explains why a transaction is refused, and how much would have fitted."""

import math

from ..model import Limit
from ..model.listing import first_few
from ..model.money import money_text, to_minor
from ..model.reservation import bookable_mw
from ..network.diagnosis import UNITS_OFF, limit_text, outage_text
from ..optimize.tolerances import TOLERANCE_MW
from .capability import Bottleneck, Capability
from .exact import widest_route
from .request import Request
from .result import Decision

_MOST_NAMED = 3
_CAUSES = {
    "shortage": "a shortage of generation for bus",
    "surplus": "a surplus of generation at bus",
    "bus": "the out-of-service bus",
}


def refuse(request: Request, name: str, cheapest: float | None, found: float | None) -> Decision:
    """`cheapest` is the proved least cost and `found` the chosen method's; None for no route."""
    decision = Decision(id=name, status="refused", lower_bound=cheapest, available_mw=0.0)
    capability = widest_route(request)
    if capability is None:
        decision.refusal = "no_route"
        decision.reason = (
            f'No tie lines lead from market "{request.seller.market}" '
            f'to market "{request.buyer.market}".'
        )
        return decision
    capability = capability.and_then(backing := request.backing())
    available_mw = [bookable_mw(mw) if mw < math.inf else None for mw in capability.mw.tolist()]
    at = request.tightest(capability.mw)
    decision.available_mw = available_mw[at]
    if len(available_mw) > 1 or request.transaction.profile_mw is not None:
        decision.available_profile_mw = available_mw
    if backing.bottlenecks:
        decision.refusal, decision.tightest_period = "unbacked", request.span[at]
        decision.limits = [limit for one in _ranked(capability) for limit in one.limits]
        decision.reason = " ".join(_unbacked(request, one.limits[0]) for one in backing.bottlenecks)
    elif found is not None:
        decision.refusal = "max_cost"
        currency = request.book.case.currency
        decision.reason = (
            f"The route would cost {money_text(to_minor(found, currency), currency)}, "
            f"which is above max_cost ({request.transaction.max_cost:.15g})."
        )
    elif cheapest is not None:
        decision.refusal = "not_found"
        decision.reason = (
            f"The labels found no route, but the exact method has one at {cheapest:.2f}."
        )
    else:
        decision.refusal, decision.tightest_period = "capacity", request.span[at]
        _explain(decision, request, capability, at)
    return decision


def _ranked(capability: Capability) -> list[Bottleneck]:
    return sorted(capability.bottlenecks, key=lambda one: round(one.peak_mw, 6))


def _unbacked(request: Request, limit: Limit) -> str:
    verb, cover = (
        ("sell", "plant, purchases") if limit.kind == "sales" else ("buy", "demand, sales")
    )
    when = f" {request.book.case.horizon.when(limit.period or 0)}" * (len(request.span) > 1)
    beyond = f"{limit.excess_mw:.10g} MW beyond its {cover} and max_open_mw"
    return f'"{limit.id}" would {verb} {beyond}{when}.'


def _explain(decision: Decision, request: Request, capability: Capability, at: int) -> None:
    """What sets `available_mw` comes first, and then what would stand in the way next."""
    ranked = _ranked(capability)
    decision.limits = [limit for one in ranked for limit in one.limits]
    tightest = [one for one in ranked if one.peak_mw <= ranked[0].peak_mw + TOLERANCE_MW]
    setting = [limit for one in tightest for limit in one.limits]
    when = f" {request.book.case.horizon.when(request.span[at])}" * (len(request.span) > 1)
    reason = f"No route can carry {request.profile_mw[at]:.10g} MW{when}."
    if decision.available_mw is not None:
        reason += f" The most is {decision.available_mw:.10g} MW"
        reason += f", limited by {first_few(setting, _cause, _MOST_NAMED)}." if setting else "."
    if further := decision.limits[len(setting) :]:
        reason += (
            f" The full amount would also be held up by {first_few(further, _cause, _MOST_NAMED)}."
        )
    if not decision.available_mw and any(limit.kind == "surplus" for limit in setting):
        reason += f" There, {UNITS_OFF}."
    decision.reason = reason


def _cause(limit: Limit) -> str:
    if limit.kind in _CAUSES:
        return f'{_CAUSES[limit.kind]} "{limit.id}" in market "{limit.market}"'
    return limit_text(limit, market=True) + outage_text(limit)
