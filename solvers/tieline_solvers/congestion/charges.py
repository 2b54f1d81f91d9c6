"""Who pays for energy, losses and redispatch. The market passes all three through."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from ..model import Case, market_account
from ..model.fields import Floats
from ..network.payments import EnergyPayments
from ..network.state import GridState
from ..optimize.tolerances import NEGLIGIBLE_MW

_SOLVER_NOISE = 1e-5


class Redispatch(NamedTuple):
    """Per generator: the merit order, and the moves away from it with what they cost."""

    initial_mw: Floats
    moved_mw: Floats
    cost: Floats
    island_prices: Floats


class CongestionCharges:
    def __init__(self, case: Case) -> None:
        self._energy, self._hours = EnergyPayments(case), case.horizon.period_hours
        self.charges = self._energy.charges
        self.unshared: dict[str, float] = defaultdict(float)
        """Per market, the costs so far that had no load to fall on."""

    def bill(self, market: str, period: int, state: GridState, redispatch: Redispatch) -> None:
        network, hours, pool = state.network, self._hours, market_account(market)
        prices = np.nan_to_num(redispatch.island_prices)[network.island]
        self._energy.bill(market, period, state.inputs, redispatch.initial_mw, prices)

        add = partial(self.charges.add, market=market, period=period)
        moved = np.flatnonzero(abs(redispatch.moved_mw) > NEGLIGIBLE_MW)
        add(
            payer=pool,
            payee=self._energy.generator_accounts(market, network)[moved],
            kind="redispatch",
            mwh=redispatch.moved_mw[moved] * hours,
            amount=redispatch.cost[moved],
        )
        # What generators earn beyond what is drawn: all losses, less the DC links' rent.
        earned = prices[network.generator_bus] @ redispatch.initial_mw
        costs = {
            "losses": float(earned - prices @ state.drawn_mw()) * hours,
            "congestion": sum(redispatch.cost[moved].tolist()),
        }
        load_mwh = state.inputs.demand_mw.clip(0) * hours
        total_mwh, loaded = float(load_mwh.sum()), np.flatnonzero(load_mwh)
        for kind, cost in costs.items():
            if abs(cost) <= _SOLVER_NOISE:
                continue
            if not total_mwh:
                self.unshared[market] += cost
                continue
            add(
                payer=self._energy.load_accounts(market, network)[loaded],
                payee=pool,
                kind=kind,
                mwh=load_mwh[loaded],
                amount=cost * load_mwh[loaded] / total_mwh,
            )
