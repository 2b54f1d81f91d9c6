"""Explains why a transaction is refused, and how much would have fitted."""

import math

from ..model import Limit
from ..model.listing import first_few
from ..model.money import money_text, to_minor
from .exact import widest_route
from .request import Request
from .result import Decision

_MOST_NAMED = 3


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
    # Rounded down, so that a request for exactly this much fits.
    decision.available_mw = (
        math.floor(capability.mw * 1e6 + 0.01) / 1e6 if capability.mw < math.inf else None
    )
    if found is not None:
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
        decision.refusal, decision.limits = "capacity", capability.limits
        causes = first_few(capability.limits, _cause, _MOST_NAMED)
        decision.reason = (
            f"No route can carry {request.mw:.10g} MW. The most is {decision.available_mw:.10g} MW"
            + (f", limited by {causes}." if causes else ".")
        )
    return decision


def _cause(limit: Limit) -> str:
    if limit.kind == "tie_line":
        return f'tie line "{limit.id}"'
    nouns = {
        "angle": "the angle of branch",
        "dc_link": "DC link",
        "shortage": "a shortage of generation for bus",
        "surplus": "a surplus of generation at bus",
        "bus": "the out-of-service bus",
    }
    return f'{nouns.get(limit.kind, limit.kind)} "{limit.id}" in market "{limit.market}"'
