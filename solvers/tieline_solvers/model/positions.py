"""What has been bought, sold and collected so far, so that only what is open is billed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from .fields import Document, Floats, Id, Name, Number, Whole, optional

if TYPE_CHECKING:
    from .case import Case

PARTICIPANT_DEMAND, GRID_LOAD, IMBALANCE = "participant-demand", "grid-load", "imbalance"
ENERGY_KINDS = (
    "energy",
    "redispatch",
    "peer_energy",
    "operator_purchase",
    "operator_sale",
    "imbalance",
)
"""The kinds of charge whose MWh change hands, from the payee to the payer."""


class Position(Document):
    """The MWh that a participant has bought and sold for one period. Positions add up."""

    participant: Name
    period: Whole = Field(0, ge=0)
    bought_mwh: Number = 0.0
    sold_mwh: Number = 0.0
    delivery: Id | None = optional()
    """That of the settlement which made it; left out for bookings."""


class Taking(Document):
    """What a market has collected from the buyers of bookings for one period, beside its fees."""

    market: Name
    period: Whole = Field(0, ge=0)
    amount: Number
    seller: Name | None = optional()
    """Whose sale it pays for, with no `energy_price`; left out for congestion."""
    mwh: Number = 0.0


def stage_of(delivery: str | None) -> int:
    """A period is settled in stages, each of which bills what the earlier ones left open.

    Bookings come first, then the participants' demand, any plugin's own delivery, the grids'
    load, and last the meters.
    """
    return {None: 0, PARTICIPANT_DEMAND: 1, GRID_LOAD: 3, IMBALANCE: 4}.get(delivery, 2)


def net_sold_mw(case: "Case", before: str) -> dict[str, Floats]:
    """By participant and period, in the stages before a delivery's. It has a zero for anyone."""
    horizon = case.horizon
    net_mw: dict[str, Floats] = defaultdict(lambda: np.zeros(horizon.periods))
    for one in case.positions:
        if stage_of(one.delivery) < stage_of(before):
            net_mw[one.participant][one.period] += (
                one.sold_mwh - one.bought_mwh
            ) / horizon.period_hours
    return net_mw


def summed_positions(
    deals: Iterable[tuple[str | None, str | None, int, float]], delivery: str | None
) -> list[Position]:
    """From each deal's seller, buyer, period and MWh. A side that is no participant is None."""
    sums: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for seller, buyer, period, mwh in deals:
        if mwh < 0:
            seller, buyer, mwh = buyer, seller, -mwh
        for side, party in enumerate((buyer, seller)):
            if party is not None and mwh:
                sums[party, period][side] += mwh
    return [
        Position(
            participant=party, period=period, bought_mwh=bought, sold_mwh=sold, delivery=delivery
        )
        for (party, period), (bought, sold) in sums.items()
    ]
