"""The result of `scheduling`."""

from typing import Literal

from ..model import Limit, Output, PerPeriod, Result
from ..model.columns import Deferrable

RefusalReason = Literal["deficit", "tie_line_full", "sold_out"]


class Trade(Output):
    seller: str
    buyer: str
    route: list[str]
    """Market ids, from the seller's to the buyer's. Over AC lines, the path that carries most."""
    tie_lines: list[str]
    period: int
    mw: float
    cost: float
    """The energy and every fee on the route, for the whole period."""


class Unserved(Output):
    buyer: str
    period: int
    mw: float


class PathRequest(Output):
    market: str
    """The area that asks."""
    path: list[str]
    """Its cheapest path, from the supplying area to itself."""
    price: float | None
    """Per MWh. Null when the path starts at an area that offers to go without."""
    mw: float
    granted_mw: float


class PathRefusal(Output):
    market: str
    """The area that asked."""
    by: str
    reason: RefusalReason


class Round(Output):
    """One search for paths and the negotiation that follows it."""

    period: int
    round: int
    messages: int
    request_count: int
    refusal_count: int
    requests: list[PathRequest] = []
    refusals: list[PathRefusal] = []


class SchedulingResult(Result):
    trades: Deferrable[list[Trade]] = []
    tie_flows_mw: dict[str, PerPeriod[float]] = {}
    """Per tie line and period, the net flow of these trades from its `from_market`."""
    prices: dict[str, PerPeriod[float | None]] = {}
    """Per market and period, the cost of one more MWh there; null when none can arrive."""
    unserved_mwh: float = 0.0
    unserved: list[Unserved] = []
    overloads: list[Limit] = []
    """The grids' limits that these trades break, whatever the redispatch."""
    trace: list[Round] = []
    """The rounds of `agents`. A period that repeats an earlier one has none."""
