"""The case document: markets, what joins them, who trades in them, and what is booked."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag

from .fields import (
    ALSO_AS_TEXT,
    Document,
    Flag,
    Floats,
    Id,
    Location,
    Name,
    NonNegative,
    NonNegativeProfile,
    Number,
    Profile,
    Text,
    Time,
    per_period,
)
from .grid import Cost, Grid
from .horizon import Horizon
from .money import known_currency
from .reservation import LARGEST_BOOKING_MW, SMALLEST_BOOKING_MW, Reservation


class Market(Document):
    """A region with its own dispatch and accounts."""

    id: Name
    grid: Name | None = None
    """The name of one of the case's grids; null for no internal limits."""
    wheeling_fee: Number = 0.0
    load_factor: NonNegativeProfile = 1.0
    """Scales every bus load of the grid."""
    tariff: Profile | None = None
    feed_in_tariff: Profile | None = None
    loss_price: NonNegativeProfile | None = None


_CapacityOrSame = Annotated[
    Annotated[NonNegativeProfile | None, Tag("<profile>")]
    | Annotated[Literal["same"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<profile>"),
]


class TieLine(Document):
    """A controllable link between two markets. Opposite bookings do not net."""

    id: Name
    from_market: Name
    to_market: Name
    from_bus: Id | None = None
    to_bus: Id | None = None
    fee: Number = 0.0
    capacity_mw: NonNegativeProfile | None = None
    """From `from_market` to `to_market`; null for no limit."""
    reverse_capacity_mw: _CapacityOrSame = Field("same", exclude_if=lambda v: v == "same")
    """The other way: the same as `capacity_mw` when left out; null for no limit."""

    def capacities_mw(self, periods: int) -> tuple[Floats, Floats]:
        """Forward and reverse capacity per period before reservations; infinite for none."""
        reverse = self.reverse_capacity_mw
        return (
            per_period(self.capacity_mw, periods),
            per_period(self.capacity_mw if isinstance(reverse, str) else reverse, periods),
        )


class Storage(Document):
    """A battery. It ends the horizon no emptier than it began."""

    energy_mwh: NonNegative
    power_mw: NonNegative
    efficiency: float = Field(1.0, strict=True, gt=0, le=1)
    """Of the round trip: the share of the energy taken in that can be given back."""
    initial_mwh: NonNegative = 0.0


class Participant(Document):
    """A party that buys or sells in one market."""

    id: Name
    market: Name
    bus: Id | None = None
    """Defaults to the bus of its generator."""
    generator: Id | None = None
    """The generator of the market's grid that it owns."""
    owns_load: Flag = False
    """Whether it pays for the grid's load at its bus."""
    location: Location | None = None
    demand_mw: NonNegativeProfile = 0.0
    capacity_mw: NonNegativeProfile = 0.0
    min_mw: NonNegative = 0.0
    cost: Cost | None = None
    storage: Storage | None = None


class Transaction(Document):
    """A request to move constant power from a seller to a buyer."""

    id: Name | None = None
    """Generated when left out."""
    seller: Name
    buyer: Name
    mw: Annotated[
        float, Field(strict=True, ge=SMALLEST_BOOKING_MW, le=LARGEST_BOOKING_MW), ALSO_AS_TEXT
    ]
    start: Time | None = None
    """A period boundary; defaults to the start of the horizon."""
    end: Time | None = None
    """A period boundary; defaults to the end of the horizon."""
    energy_price: Annotated[Number, ALSO_AS_TEXT] | None = None
    """Per MWh, paid to the seller in place of the source market's `energy` charge."""
    max_cost: Annotated[Number, ALSO_AS_TEXT] | None = None
    """The most that the buyer will pay for the whole transaction."""


class Case(Document):
    """All that a solver needs. Build one with `load_case`, which checks it."""

    format: Literal["tieline-case/1"] = "tieline-case/1"
    name: Name
    description: Text = ""
    currency: Annotated[Id, AfterValidator(known_currency)] = "USD"
    horizon: Horizon = Horizon()
    grids: dict[Name, Grid] = {}
    markets: tuple[Market, ...] = ()
    tie_lines: tuple[TieLine, ...] = ()
    participants: tuple[Participant, ...] = ()
    transactions: tuple[Transaction, ...] = ()
    """Requests that are still to be routed, in order of arrival."""
    reservations: tuple[Reservation, ...] = ()
    """Capacity that is already booked."""

    def grid_of(self, market: Market) -> Grid | None:
        return None if market.grid is None else self.grids.get(market.grid)

    def free_tie_capacity_mw(self) -> dict[str, tuple[Floats, Floats]]:
        """Each tie line's forward and reverse capacity per period, less its reservations."""
        free = {tie.id: tie.capacities_mw(self.horizon.periods) for tie in self.tie_lines}
        for held in self.reservations:
            if held.kind in ("tie_forward", "tie_reverse"):
                free[held.element][held.kind == "tie_reverse"][held.period] -= held.mw
        return {
            tie: (np.maximum(ahead, 0), np.maximum(back, 0)) for tie, (ahead, back) in free.items()
        }
