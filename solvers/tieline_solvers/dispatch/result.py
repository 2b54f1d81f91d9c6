"""The result of `dispatch`."""

from typing import Literal

from ..model import Output, PerPeriod, Result
from ..model.columns import Columnar, Deferrable
from ..model.fields import optional


class BindingLimit(Output):
    kind: str
    """`branch` for a rating, `angle` for an angle limit, `tie_line` for a line that leads out of
    the market. It ends in `_after_outage` if there is an `outage`."""
    id: str
    flow_mw: float
    limit_mw: float
    shadow_price: float
    """What one more MW of this limit would save per hour."""
    outage: str | None = optional()
    """The branch or tie line after whose loss the limit binds, at `flow_mw`."""
    outage_market: str | None = optional()
    """In a joined grid, the market of that branch."""


class PeriodDispatch(Output, Columnar):
    period: int
    status: Literal["solved", "infeasible"]
    cost: float | None = None
    congestion_rent: float | None = None
    """What all withdrawals pay at nodal prices, less what all injections earn. Tie lines count
    as either, at their own end."""
    generation_mw: Deferrable[dict[str, float]] = {}
    flows_mw: Deferrable[dict[str, float]] = {}
    """Per branch, from its `from_bus`."""
    dc_link_flows_mw: Deferrable[dict[str, float]] = {}
    prices: Deferrable[dict[str, float | None]] = {}
    """Per bus; null in an island that no generator or DC link reaches."""
    binding: Deferrable[list[BindingLimit]] = []


class MarketDispatch(Output):
    cost: float | None
    periods: list[PeriodDispatch]


class DispatchResult(Result):
    markets: dict[str, MarketDispatch] = {}
    tie_flows_mw: dict[str, PerPeriod[float | None]] = optional({})
    """For each line inside a synchronous area, or each line when exchanges are free: its flow from
    its `from_market`, bookings included. Null in a period with no dispatch."""
    tie_rents: dict[str, PerPeriod[float | None]] = optional({})
    """Each of those flows, times the rise in price along it, for the period."""
    net_exports_mw: dict[str, PerPeriod[float | None]] = optional({})
    """Per market, over those lines."""
