"""What a grid is given in one period: its loads, offers and ratings."""

from typing import NamedTuple

from ..model import Case, Market, per_period
from ..model.fields import Floats
from .dc import DcNetwork, dc_network
from .limits import BranchLimits
from .overrides import Offers, Override
from .supply import Supply


class PeriodInputs(NamedTuple):
    """Holds only what differs from the network, so a year of these is small.

    Periods with equal inputs compare equal.
    """

    network: DcNetwork
    load_factor: float = 1.0
    loads_mw: Override = Override()
    loads_mvar: Override = Override()
    ratings_mw: Override = Override()
    offers: Offers = Offers()

    @property
    def load_mw(self) -> Floats:
        return self.loads_mw.applied_to(self.network.load_mw * self.load_factor)

    @property
    def load_mvar(self) -> Floats:
        return self.loads_mvar.applied_to(self.network.load_mvar * self.load_factor)

    @property
    def demand_mw(self) -> Floats:
        """What each bus draws on its own account: its load and its shunt."""
        return self.load_mw + self.network.shunt_mw

    @property
    def supply(self) -> Supply:
        return self.network.derived(Supply, self.offers)

    @property
    def limits(self) -> BranchLimits:
        return self.network.derived(BranchLimits, self.ratings_mw)


def period_inputs(case: Case, market: Market) -> list[PeriodInputs]:
    """For a market with a grid."""
    network = dc_network(case.grids[market.grid or ""])
    factors = per_period(market.load_factor, case.horizon.periods).tolist()
    distinct = {factor: PeriodInputs(network, factor) for factor in set(factors)}
    return [distinct[factor] for factor in factors]
