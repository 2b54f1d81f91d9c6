"""The limits that bind in a dispatch, in the case's own terms."""

import functools

import numpy as np

from ..model import Limit
from ..model.areas import Area
from ..model.columns import Rows
from ..network.limits import BranchLimits
from ..network.opf import OperatingPoint
from .result import BindingLimit

_MOST_DESCRIBED = 1000


class BindingLimits:
    """The same limits bind in period after period, so each is described once."""

    def __init__(self) -> None:
        @functools.lru_cache(_MOST_DESCRIBED)
        def described(area: Area, limits: BranchLimits, branch: int, lost: int, mw: float) -> Limit:
            limit = limits.nearest(branch, lost, mw, 0.0)
            # Markets that share a grid share a report, so it must name none of them.
            return area.placed(limit, None) if area.is_joined else limit

        self._described = described

    def by_market(
        self, area: Area, limits: BranchLimits, point: OperatingPoint
    ) -> dict[str, Rows[BindingLimit]]:
        """A tie line counts for the market that it leads out of."""
        monitored, prices = point.binding(limits)
        found = {market: Rows(BindingLimit) for market in area.market_ids}
        if not monitored.size:
            return found
        flows_mw, (low_mw, high_mw) = monitored.flows_mw(point.flows_mw), limits.range_of(monitored)
        met_mw = np.where(flows_mw - high_mw >= low_mw - flows_mw, high_mw, low_mw)
        keys = zip(
            monitored.branch.tolist(), monitored.outage.tolist(), met_mw.tolist(), strict=True
        )
        placed = [self._described(area, limits, *key) for key in keys]
        for market, rows in found.items():
            if own := [at for at, limit in enumerate(placed) if limit.market in (market, None)]:
                fields = ("kind", "id", "limit_mw", "outage", "outage_market")
                rows.add(
                    **{name: [getattr(placed[at], name) for at in own] for name in fields},
                    flow_mw=flows_mw[own].round(8),
                    shadow_price=abs(prices[own]).round(8),
                )
        return found
