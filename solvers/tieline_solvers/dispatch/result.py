"""The result of `dispatch`."""

from typing import Literal

from ..model import Output, Result
from ..model.columns import Columnar, Deferrable


class BindingLimit(Output):
    kind: str
    """`branch` for a rating, `angle` for an angle limit."""
    id: str
    flow_mw: float
    limit_mw: float
    shadow_price: float
    """What one more MW of this limit would save per hour."""


class PeriodDispatch(Output, Columnar):
    period: int
    status: Literal["solved", "infeasible"]
    cost: float | None = None
    congestion_rent: float | None = None
    """What all withdrawals pay at nodal prices, less what all injections earn."""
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
