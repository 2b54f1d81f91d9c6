"""The flows that a grid's branches may carry in one period."""

import numpy as np

from ..model.fields import Floats
from .dc import DcNetwork
from .overrides import Override


class BranchLimits:
    """A branch's rating and its angle limits, as one range of flow."""

    def __init__(self, network: DcNetwork, ratings: Override) -> None:
        self.limit_mw = ratings.applied_to(network.limit_mw)
        low_mw, high_mw = network.angle_range_mw
        self.flow_min_mw: Floats = np.maximum(low_mw, -self.limit_mw)
        self.flow_max_mw: Floats = np.minimum(high_mw, self.limit_mw)

    def excess_mw(self, flows_mw: Floats) -> Floats:
        """How far each flow lies outside its range; negative inside it."""
        return np.maximum(flows_mw - self.flow_max_mw, self.flow_min_mw - flows_mw)

    def bound_of(self, branch: int | np.integer, flow_mw: float) -> tuple[str, float]:
        """The limit nearest to a flow: `branch` for the rating or `angle`, and its size in MW."""
        low, high = self.flow_min_mw[branch], self.flow_max_mw[branch]
        bound = abs(float(high if flow_mw - high >= low - flow_mw else low))
        return "branch" if bound == self.limit_mw[branch] else "angle", bound
