"""The result of `assignment`."""

from typing import Literal

from ..model import Limit, Output, Result
from ..model.columns import Deferrable

UnassignedReason = Literal["no_producer", "too_large", "producers_taken"]


class Match(Output):
    consumer: str
    producer: str
    period: int
    mw: float
    cost: float
    """Energy and delivery for the whole period, as charged."""
    price: float | None
    """The producer's scarcity price: one sum for the period on top of `cost`, which is not
    charged. Null when producers are shared."""


class Unassigned(Output):
    consumer: str
    period: int
    mw: float
    reason: UnassignedReason
    """`no_producer`: its market has no capacity. `too_large`: no one producer covers it.
    `producers_taken`: those that could cover it serve others."""


class BiddingRound(Output):
    """One round of `market`, or one step in the scaling of `auction`."""

    market: str
    period: int
    round: int
    step: float
    """The price step of `market`, or the least bid increment of `auction`."""
    bids: int
    outbid: int
    """How many bids lost to a higher one."""


class AssignmentResult(Result):
    assignments: Deferrable[list[Match]] = []
    unassigned: list[Unassigned] = []
    overloads: list[Limit] = []
    """The grids' limits that these trades break, whatever the redispatch."""
    trace: list[BiddingRound] = []
    """A period that repeats an earlier one has no rounds."""
