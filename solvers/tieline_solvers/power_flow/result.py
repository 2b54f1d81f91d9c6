"""The result of `power-flow`."""

from typing import Literal

from ..model import Output, PerPeriod, Result
from ..model.columns import Columnar, Deferrable

FlowStatus = Literal["solved", "no_slack", "not_converged"]


class PeriodFlow(Output, Columnar):
    period: int
    status: FlowStatus
    reason: str | None = None
    slack_mw: float | None = None
    """What the market's slack buses add to the given outputs."""
    losses_mw: float | None = None
    """In its branches, with half of those of its AC tie lines. Zero under DC."""
    generation_mw: Deferrable[dict[str, float]] = {}
    """With the slack's share."""
    flows_mw: Deferrable[dict[str, float]] = {}
    """What enters each branch at its `from_bus`."""
    arriving_mw: Deferrable[dict[str, float]] = {}
    """Under AC, what leaves each branch at its `to_bus`."""
    dc_link_flows_mw: Deferrable[dict[str, float]] = {}
    voltages_pu: Deferrable[dict[str, float | None]] = {}
    """Under AC; null at a bus that nothing energises."""
    angles_deg: Deferrable[dict[str, float | None]] = {}
    overloads_mw: dict[str, float] = {}
    """For each branch beyond its rating, by how much."""


class MarketFlow(Output):
    periods: list[PeriodFlow]


class PowerFlowResult(Result):
    markets: dict[str, MarketFlow] = {}
    tie_flows_mw: dict[str, PerPeriod[float | None]] = {}
    """What enters each line inside a synchronous area at its `from_market`. Null in a period with
    no power flow."""
