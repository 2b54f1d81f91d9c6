"""Keeps a generator from being paid twice for the same output.

A settled dispatch has paid for all that the generator makes. A sale at an agreed price is routed as
a part of that output, not on top of it, and would pay for it again.
"""

import functools
from collections.abc import Sequence
from typing import Any

from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline.settlement.models import Delivery
from tieline_solvers.host import dispatch_delivery

from .models import Terms
from .schemas import Decision

ALREADY_SETTLED = "already_settled"


def resales(case: Case, rows: Sequence[Terms]) -> dict[str, dict[str, Any]]:
    """The outcomes of the requests that must be refused, by id."""
    owners = _generator_owners(case.definition_id)
    spans = {
        row.key: [period for period, mw in row.booked_mw(case.horizon).items() if mw]
        for row in rows
        if row.energy_price is not None and row.seller in owners
    }
    if not spans:
        return {}
    deliveries = Delivery.objects.filter(
        case=case,
        name=dispatch_delivery(),
        period__gte=min(span[0] for span in spans.values()),
        period__lte=max(span[-1] for span in spans.values()),
    )
    settled = set(deliveries.values_list("period", flat=True))
    return {
        key: _refusal(min(periods))
        for key, span in spans.items()
        if (periods := settled.intersection(span))
    }


@functools.lru_cache(maxsize=32)
def _generator_owners(definition: str) -> frozenset[str]:
    parties = load_definition(definition).participants
    return frozenset(party.id for party in parties if party.generator)


def _refusal(period: int) -> dict[str, Any]:
    reason = (
        f"The grids' generation in period {period} has been settled, so a sale at an "
        "energy_price would pay the seller's generator twice."
    )
    return Decision(refusal=ALREADY_SETTLED, reason=reason).model_dump(mode="json")
