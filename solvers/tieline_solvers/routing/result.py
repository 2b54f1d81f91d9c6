"""The result of `routing`."""

from typing import Literal

from ..model import Limit, Output, Result
from ..model.fields import optional


class Breakdown(Output):
    """The parts of a transaction's cost, named as the kinds of its charges."""

    energy: float = 0.0
    congestion: float = 0.0
    """Negative where the transaction relieves congestion."""
    wheeling: float = 0.0
    tie_fee: float = 0.0


class Iteration(Output):
    iteration: int
    border_cost: dict[str, float]
    """The cheapest known cost of reaching each market's border. A synchronous area goes by its
    markets' ids, joined with slashes."""
    messages: int


class Decision(Output):
    id: str
    status: Literal["confirmed", "refused"]
    route: list[str] = []
    """Market ids, from the seller's to the buyer's. Over AC lines, the path that carries most."""
    tie_lines: list[str] = []
    tie_flows_mw: dict[str, float] = optional({})
    """The trade's own flow on each tie line in its peak period, from the line's `from_market`."""
    total_cost: float | None = None
    breakdown: Breakdown | None = None
    lower_bound: float | None = None
    """The cost of the cheapest route, also when the transaction is refused for its cost."""
    refusal: Literal["no_route", "capacity", "max_cost", "not_found", "unbacked"] | None = None
    reason: str | None = None
    limits: list[Limit] = []
    """What holds the route that can carry most below the request. The first sets `available_mw`."""
    available_mw: float | None = None
    """When refused: the most that any one route could carry in the tightest period; null if
    nothing limits it."""
    available_profile_mw: list[float | None] | None = optional()
    """When refused over several periods: what that route could carry in each."""
    tightest_period: int | None = optional()
    """When refused for capacity: the period in which the least share of the request fits."""
    warnings: list[str] = optional([])
    trace: list[Iteration] = []


class RoutingResult(Result):
    transactions: list[Decision] = []
    generation_cost: dict[str, float | None] = {}
    """Per market over the horizon, after all bookings; null if it cannot be dispatched."""
