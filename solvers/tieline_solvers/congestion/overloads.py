"""A load flow's overloads, in the intact grid and after outages, in the case's own terms."""

from typing import NamedTuple

import numpy as np

from ..model import Limit
from ..model.areas import Area
from ..network.limits import Monitored
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .power_flows import Conditions, LoadFlow
from .result import Overload


class OverloadedLine(NamedTuple):
    limit: Limit
    """With the ids of the area's grid."""
    flow_mw: float


def overloaded_lines(conditions: Conditions, flow: LoadFlow, run: Run) -> list[OverloadedLine]:
    """The worst first."""
    limits, over = conditions.limits, np.flatnonzero(flow.excess_mw > TOLERANCE_MW)
    if flow.ac:
        found = [_under_ac(conditions, flow, branch) for branch in over.tolist()]
    else:
        pairs = limits.after_outages(flow.flows_mw, TOLERANCE_MW, run)
        monitored = Monitored.intact(over).joined(pairs.take(pairs.branch.argsort()))
        excess_mw = limits.excess_of(monitored, flow.flows_mw).round(8)
        described = limits.described(monitored, flow.flows_mw, excess_mw)
        found = list(map(OverloadedLine, described, monitored.flows_mw(flow.flows_mw).tolist()))
    return sorted(found, key=lambda line: -line.limit.excess_mw)


def _under_ac(conditions: Conditions, flow: LoadFlow, branch: int) -> OverloadedLine:
    assert flow.ac is not None
    network, limits = conditions.supply.network, conditions.limits

    def rating_mw(mw: float) -> float:
        return float((limits.limit_mw if mw >= 0 else limits.reverse_limit_mw)[branch])

    ends_mw = float(flow.ac.from_mw[branch]), -float(flow.ac.to_mw[branch])
    flow_mw = max(ends_mw, key=lambda mw: (abs(mw) - rating_mw(mw), abs(mw)))
    is_rating = abs(flow_mw) - rating_mw(flow_mw) >= flow.excess_mw[branch]
    limit = Limit(
        kind="branch" if is_rating else "angle",
        id=network.branch_ids[branch],
        market=network.market_at((network.from_bus if flow_mw >= 0 else network.to_bus)[branch]),
        limit_mw=rating_mw(flow_mw) if is_rating else None,
        excess_mw=round(flow.excess_mw[branch], 8),
    )
    return OverloadedLine(limit, flow_mw)


def by_market(area: Area, lines: list[OverloadedLine]) -> list[list[Overload]]:
    """For each of the area's markets. A tie line counts for the one that its flow leaves."""
    found: dict[str | None, list[Overload]] = {market: [] for market in area.market_ids}
    for line in lines:
        limit = area.placed(line.limit, None)
        overload = Overload(
            kind=limit.kind.removesuffix("_after_outage"),
            id=limit.id,
            outage=limit.outage,
            flow_mw=round(line.flow_mw, 8),
            limit_mw=limit.limit_mw,
            excess_mw=limit.excess_mw,
            # Markets that stand alone may share a grid, and with it this report.
            outage_market=limit.outage_market if area.is_joined else None,
        )
        found[limit.market].append(overload)
    return list(found.values())
