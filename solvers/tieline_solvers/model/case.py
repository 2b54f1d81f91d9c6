"""The case document: markets, what joins them, who trades in them, and what is booked."""

from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    GetJsonSchemaHandler,
    Tag,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue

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
    Positive,
    Profile,
    Text,
    Time,
    Whole,
    optional,
    per_period,
)
from .grid import Cost, Grid
from .horizon import Horizon
from .money import known_currency
from .positions import Position, Taking
from .reservation import LARGEST_BOOKING_MW, SMALLEST_BOOKING_MW, TIE_KINDS, Reservation
from .series import GRID_TABLES, Outage, Series, SeriesKey
from .timeline import values_of, with_folded_profiles
from .window import cut, window_periods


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
    net_export_mw: Profile = optional(0.0)
    """Over its AC tie lines, before any trade. These sum to zero over a synchronous area."""
    imbalance_price: Profile | None = optional()
    """Per MWh between a meter and a position; defaults to the nodal price."""


_CapacityOrSame = Annotated[
    Annotated[NonNegativeProfile | None, Tag("<profile>")]
    | Annotated[Literal["same"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<profile>"),
]


class TieLine(Document):
    """A line between two markets.

    With `x_pu` it is an AC line, and its capacities limit its physical flow. Without, it is
    controllable, and opposite bookings do not net.
    """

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
    x_pu: Number | None = optional()
    """Makes it an AC line. Per-unit values are on the `base_mva` of the grid of `from_market`."""
    r_pu: Number = optional(0.0)
    b_pu: Number = optional(0.0)
    """Total line charging."""
    tap: Positive = optional(1.0)
    """The tap and the phase shift sit at `from_bus`."""
    shift_deg: Number = optional(0.0)
    emergency_limit_mw: NonNegativeProfile | None = optional()
    """Of an AC line, either way, after the loss of another line; defaults to the capacities."""

    @property
    def is_ac(self) -> bool:
        return self.x_pu is not None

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
    max_open_mw: NonNegative = optional(0.0)
    """How far it may sell beyond its plant and purchases, or buy beyond its demand and sales."""
    credit_limit: Annotated[NonNegative, ALSO_AS_TEXT] | None = optional()
    """In a live market, the most it may owe, booked or billed and unpaid; null for no limit."""
    metered_mw: Profile | None = optional()
    """Its net feed-in as measured; negative for consumption."""


_ProfileValue = Annotated[float, Field(strict=True, ge=0, le=LARGEST_BOOKING_MW), ALSO_AS_TEXT]


class Transaction(Document):
    """A request to move power from a seller to a buyer. It is confirmed or refused whole."""

    id: Name | None = None
    """Generated when left out."""
    seller: Name
    buyer: Name
    mw: Annotated[
        float, Field(strict=True, ge=SMALLEST_BOOKING_MW, le=LARGEST_BOOKING_MW), ALSO_AS_TEXT
    ]
    """The same in every period. With `profile_mw` it is the peak, and may be left out."""
    profile_mw: tuple[_ProfileValue, ...] | None = optional(min_length=1)
    """One value for each period from `start` to `end`; zeros are allowed."""
    start: Time | None = None
    """A period boundary; defaults to the start of the horizon."""
    end: Time | None = None
    """A period boundary; defaults to the end of the horizon."""
    energy_price: Annotated[Number, ALSO_AS_TEXT] | None = None
    """Per MWh, paid to the seller in place of the source market's `energy` charge."""
    max_cost: Annotated[Number, ALSO_AS_TEXT] | None = None
    """The most that the buyer will pay for the whole transaction."""
    firm: Flag = optional(True)
    """If false, it is curtailed before any firm transaction."""

    @model_validator(mode="before")
    @classmethod
    def _peak_as_mw(cls, given: Any) -> Any:
        if (
            isinstance(given, dict)
            and given.get("mw") is None
            and given.get("profile_mw") is not None
        ):
            try:
                peak_mw = max(map(float, given["profile_mw"]))
            except (TypeError, ValueError, OverflowError):
                peak_mw = 0.0
            # The faults of a profile are told at the profile, not at its peak.
            is_valid = SMALLEST_BOOKING_MW <= peak_mw <= LARGEST_BOOKING_MW
            return given | {"mw": peak_mw if is_valid else SMALLEST_BOOKING_MW}
        return given

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: Any, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        schema = handler(core_schema)
        if handler.mode == "validation" and cls is Transaction:
            own = handler.resolve_ref_schema(schema)
            own["required"] = [key for key in own["required"] if key != "mw"]
        return schema

    def mw_in(self, horizon: Horizon) -> Floats:
        """One value for each of its own periods."""
        return per_period(self.profile_mw or self.mw, len(horizon.span(self.start, self.end)))


class Contingency(Document):
    """A branch or AC tie line whose loss the grid must survive."""

    kind: Literal["branch", "tie_line"] = "branch"
    market: Name | None = optional()
    """The market of a branch."""
    element: Id


class Rules(Document):
    """What makes a case a live market, with a clock, backed trades and credit limits."""

    gate_closure_minutes: Whole = Field(60, ge=0, le=1_000_000)
    """From so long before a period, traders cannot book, cancel or bid for it."""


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
    series: tuple[Series, ...] = optional(())
    """Values that change by the period."""
    outages: tuple[Outage, ...] = optional(())
    security: Literal["none", "n-1"] = optional("none")
    """`n-1` keeps every booking and dispatch within limits after the loss of any one branch or
    AC tie line, but for those that would split the grid."""
    contingencies: tuple[Contingency, ...] | None = optional()
    """Narrows `n-1` to the loss of these."""
    rules: Rules | None = optional()
    """With these the case is a live market. Without, it is a study and has no clock."""
    positions: tuple[Position, ...] = optional(())
    """What is bought and sold already."""
    takings: tuple[Taking, ...] = optional(())
    """What the markets have collected for bookings."""

    def window(
        self, start: datetime | str | None = None, end: datetime | str | None = None
    ) -> "Case":
        """The case for the periods between two boundaries alone, numbered from 0 again.

        A transaction keeps its part within them, and as much of its `max_cost` as of its MWh.
        """
        return cut(self, window_periods(self.horizon, start, end))

    def values(self, kind: str, element: str, field: str, market: str | None = None) -> Floats:
        """A field of an element in each period: its series, and its own value outside them.

        No limit is infinite, and a value that is not given is NaN. Outages are not applied.
        """
        return values_of(
            self, SeriesKey(kind, market if kind in GRID_TABLES else None, element, field)
        )

    def transaction_ids(self) -> list[str]:
        """Each transaction's own id, or else a free one made from its position."""
        taken = {transaction.id for transaction in self.transactions}
        taken |= {held.transaction for held in self.reservations}
        names = []
        for position, transaction in enumerate(self.transactions, start=1):
            name = f"t{position}"
            while name in taken:
                name += "'"
            names.append(transaction.id or name)
        return names

    def grid_of(self, market: Market) -> Grid | None:
        return None if market.grid is None else self.grids.get(market.grid)

    def free_tie_capacity_mw(self) -> dict[str, tuple[Floats, Floats]]:
        """Each tie line's forward and reverse capacity per period, less its reservations."""
        free = {
            tie.id: tie.capacities_mw(self.horizon.periods)
            for tie in with_folded_profiles(self).tie_lines
        }
        for held in self.reservations:
            if held.kind in TIE_KINDS:
                free[held.element][held.kind == "tie_reverse"][held.period] -= held.mw
        return {
            tie: (np.maximum(ahead, 0), np.maximum(back, 0)) for tie, (ahead, back) in free.items()
        }
