"""Who pays for energy, losses and redispatch. The market passes all three through.

What bookings have paid for congestion is taken off the redispatch that falls on the loads.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..model import Case, market_account
from ..model.areas import Area
from ..model.fields import Floats
from ..network.clearing import Clearing
from ..network.parts import market_part, tie_lines
from ..network.payments import EnergyPayments
from ..network.state import GridState
from ..optimize.tolerances import NEGLIGIBLE_MW


class Redispatch(NamedTuple):
    """A whole area's merit order, and each generator's move away from it with what that costs."""

    initial_mw: Floats
    moved_mw: Floats
    cost: Floats
    prices: Floats
    """The clearing price at each bus."""
    initial_tie_flows_mw: Floats
    """Of the merit order, in the order of `tie_lines(network)`."""


class CongestionCharges:
    def __init__(self, case: Case) -> None:
        self.energy, self._hours = EnergyPayments(case), case.horizon.period_hours
        self.charges, self.clearing = self.energy.charges, Clearing(case, self.energy)

    def bill(
        self, area: Area, market: str, period: int, state: GridState, redispatch: Redispatch
    ) -> None:
        """Charges for the market's own loads and generators."""
        network, hours, pool = state.network, self._hours, market_account(market)
        self.energy.bill(market, period, state, redispatch.initial_mw, redispatch.prices)
        tie_mw = redispatch.initial_tie_flows_mw
        exports_mw = tie_lines(network).net_out_of_markets(tie_mw, tie_mw)
        export_mw = float(exports_mw[area.market_ids.index(market)])
        self.clearing.note(area, market, period, state, redispatch.prices, export_mw)

        part = market_part(network, market)
        add = partial(self.charges.add, market=market, period=period)
        moved_mw, cost = (
            redispatch.moved_mw[part.generators.at],
            redispatch.cost[part.generators.at],
        )
        moved = np.flatnonzero(abs(moved_mw) > NEGLIGIBLE_MW)
        add(
            payer=pool,
            payee=self.energy.generator_accounts(market, network)[moved],
            kind="redispatch",
            mwh=moved_mw[moved] * hours,
            amount=cost[moved],
        )
        totals = {
            "losses": _losses_per_hour(market, state, redispatch) * hours,
            "congestion": sum(cost[moved].tolist()) - self.clearing.collected[market, period],
        }
        for kind, total in totals.items():
            self.energy.loads.add(market, period, state, kind, total)


def _losses_per_hour(market: str, state: GridState, redispatch: Redispatch) -> float:
    """What generators earn beyond what is drawn and exported: losses, less the DC links' rent."""
    network, prices, tie_mw = state.network, redispatch.prices, redispatch.initial_tie_flows_mw
    part, ties = market_part(network, market), tie_lines(network)
    buses, units = part.buses.at, part.generators.at
    earned = prices[network.generator_bus[units]] @ redispatch.initial_mw[units]
    exported = ties.net_out_of_markets(tie_mw * prices[ties.from_bus], tie_mw * prices[ties.to_bus])
    own = network.markets.index(market) if network.is_joined else 0
    return float(earned - prices[buses] @ state.drawn_mw()[buses] - exported[own])
