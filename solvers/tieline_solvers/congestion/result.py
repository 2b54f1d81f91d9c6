"""The result of `congestion`. Money is per period, not per hour."""

from typing import Literal

from ..model import Output, PerPeriod, Result
from ..model.columns import Columnar, Deferrable
from ..model.fields import optional

PeriodStatus = Literal["solved", "infeasible", "stopped", "not_converged"]


class Overload(Output):
    kind: str
    """`branch` for a rating, `angle` for an angle limit, `tie_line` for a line whose flow leads
    out of the market."""
    id: str
    outage: str | None = None
    """The branch or tie line whose loss overloads it most; null for the intact grid."""
    flow_mw: float
    """At its more loaded end; positive from its `from_bus`."""
    limit_mw: float | None
    """Null for an angle limit under `ac`."""
    excess_mw: float
    outage_market: str | None = optional()
    """In a synchronous area, the market of the lost branch; left out for a tie line."""


class GeneratorClasses(Output):
    increasing: list[str]
    decreasing: list[str]
    critical: list[str]


class Revenue(Output):
    at_bid: float
    at_clearing_price: float
    difference: float


class RedispatchStep(Output):
    branch: str
    """The overloaded branch that the step relieves. Another market's is `market/id`, and a tie
    line is `/id`."""
    raised: str
    lowered: str
    mw: float
    overload_mw: float
    """The sum of all overloads in the synchronous area after the step."""
    cost: float
    """Of the market's generation after the step."""


class AcReport(Output):
    initial_losses_mw: float
    losses_mw: float
    """In the market's branches, and half of those in its AC tie lines."""
    arriving_mw: dict[str, float]
    """Per branch, what leaves it at its `to_bus`."""
    voltages_pu: dict[str, float | None]
    """Per bus; null in an island that nothing energises."""
    angles_deg: dict[str, float | None]


class PeriodCongestion(Output, Columnar):
    period: int
    status: PeriodStatus
    reason: str | None = None
    """Why the period is not solved. A synchronous area has one status and reason."""
    clearing_price: float | None = None
    """Of the island with the most load."""
    island_prices: dict[str, float | None] = {}
    """By the market's first bus in each island; null where no generator or DC link reaches."""
    initial_cost: float | None = None
    final_cost: float | None = None
    congestion_cost: float | None = None
    remaining_overload_mw: float | None = None
    initial_mw: Deferrable[dict[str, float]] = {}
    final_mw: Deferrable[dict[str, float]] = {}
    initial_overloads: list[Overload] = []
    final_overloads: list[Overload] = []
    initial_revenue: Deferrable[dict[str, Revenue]] = {}
    final_revenue: Deferrable[dict[str, Revenue]] = {}
    flows_mw: Deferrable[dict[str, float]] = {}
    """Per branch after redispatch, entering at its `from_bus`."""
    dc_link_flows_mw: Deferrable[dict[str, float]] = {}
    ac: AcReport | None = None
    classes: dict[str, GeneratorClasses] = {}
    """From `minimal-path`: the market's generators, per line that is overloaded at first. Lines
    are named as in `trace`."""
    trace: list[RedispatchStep] = []
    """From `minimal-path`: the steps of the market's generators."""
    broken_paths: list[int] = optional([])
    """The positions in the market's `paths` of those that an outage cuts in this period."""


class MinimalPath(Output):
    generator: str
    buses: list[str]
    """From the generator's bus to a load's. Another market's bus is `market/id`."""


class MarketCongestion(Output):
    periods: list[PeriodCongestion]
    splitting_outages: list[str] = []
    """The branches that N-1 leaves out in some period, because their loss would split the grid."""
    splitting_tie_lines: list[str] = optional([])
    """Likewise, of the market's AC tie lines."""
    paths: list[MinimalPath] = []
    """In the grid as it is built."""
    paths_truncated: bool = False


class CongestionResult(Result):
    initial_cost: float | None = None
    """Of the merit order, at bid prices."""
    congestion_cost: float | None = None
    """`total_cost` less `initial_cost`."""
    exact_cost: float | None = None
    """The `total_cost` of the `exact` method, which `gap` is measured against."""
    remaining_overload_mw: float | None = None
    """Summed over branches, markets and periods; null if a period has no power flow."""
    markets: dict[str, MarketCongestion] = {}
    tie_flows_mw: dict[str, PerPeriod[float | None]] = optional({})
    """For each line inside a synchronous area, its flow from its `from_market` after redispatch,
    bookings included. Under `ac` it is that at the midpoint. Null in a period with no dispatch."""
    net_exports_mw: dict[str, PerPeriod[float | None]] = optional({})
    """Per market, over those lines."""
