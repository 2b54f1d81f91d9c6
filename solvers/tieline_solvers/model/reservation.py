"""Network capacity that a booking holds."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from .fields import Document, Id, Name, Whole

ReservationKind = Literal[
    "tie_forward", "tie_reverse", "load", "floor", "direct_sale", "export", "purchase"
]
TIE_KINDS = ("tie_forward", "tie_reverse")

# Reservations are summed to the milliwatt, so that adding and freeing them is exact.
MW_DECIMALS = 9
RESOLUTION_MW = 1e-9
SMALLEST_BOOKING_MW, LARGEST_BOOKING_MW = 1e-6, 1e6


class Reservation(Document):
    """MW held on one element in one period. Reservations on the same element add up."""

    kind: ReservationKind
    """`tie_forward`, `tie_reverse`: capacity of a tie line, from or to its `from_market`.
    `load`: extra load at a bus, negative for an injection.
    `floor`: output that a generator has sold and must not fall below.
    `direct_sale`: the part of a floor that the buyer pays to the seller, not to the market.
    `purchase`: what the owner of a bus's load has bought there, less what it has sold on. It
    covers that load first, so only the excess of its `load` reservations is new load.
    `export`: a rise in the market's net export over its AC tie lines; `element` is its id.
    These sum to zero over a synchronous area."""
    market: Name | None = None
    """The market of the bus or generator; null for a tie line."""
    element: Id
    period: Whole = Field(0, ge=0)
    mw: float = Field(strict=True, ge=-1e9, le=1e9)
    transaction: Name | None = None
    """The transaction that holds it, if any."""


def booked_on_ties_mw(reservations: Iterable[Reservation]) -> dict[tuple[str, bool, int], float]:
    """By tie line, whether the direction is its reverse, and period."""
    booked_mw: dict[tuple[str, bool, int], float] = defaultdict(float)
    for held in reservations:
        if held.kind in TIE_KINDS:
            booked_mw[held.element, held.kind == "tie_reverse", held.period] += held.mw
    return dict(booked_mw)


def bookable_mw(mw: float) -> float:
    """Rounded down to the watt, so that a request for exactly this much fits."""
    # A hundredth of a watt below a whole one is the optimiser's rounding.
    return math.floor(mw * 1e6 + 0.01) / 1e6
