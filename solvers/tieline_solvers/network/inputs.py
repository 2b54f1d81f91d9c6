"""What a grid is given in one period: its loads, offers, ratings and schedule."""

from typing import NamedTuple

import numpy as np

from ..model.fields import Floats
from .dc import DcNetwork
from .limits import BranchLimits
from .overrides import Offers, Override, Ratings
from .supply import Supply


class PeriodInputs(NamedTuple):
    """Holds only what differs from the network, so a year of these is small.

    Periods with equal inputs compare equal.
    """

    network: DcNetwork
    load_factors: tuple[float, ...] = (1.0,)
    """For each of the network's markets."""
    loads_mw: Override = Override()
    loads_mvar: Override = Override()
    ratings: Ratings = Ratings()
    offers: Offers = Offers()
    net_exports_mw: tuple[float, ...] = ()
    """For each market of a joined grid; empty where there is no schedule to keep."""

    def _scaled(self, loads: Floats) -> Floats:
        factors = self.load_factors
        return loads * (np.array(factors)[self.network.bus_market] if factors[1:] else factors[0])

    @property
    def load_mw(self) -> Floats:
        return self.loads_mw.applied_to(self._scaled(self.network.load_mw))

    @property
    def load_mvar(self) -> Floats:
        return self.loads_mvar.applied_to(self._scaled(self.network.load_mvar))

    @property
    def demand_mw(self) -> Floats:
        """What each bus draws on its own account: its load and its shunt."""
        return self.load_mw + self.network.shunt_mw

    @property
    def supply(self) -> Supply:
        return self.network.derived(Supply, self.offers)

    @property
    def limits(self) -> BranchLimits:
        return self.network.derived(BranchLimits, self.ratings)
