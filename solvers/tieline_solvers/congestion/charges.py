"""Who pays for energy, losses and redispatch. The market passes all three through."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..model import Accounts, Case, Charge, market_account
from ..model.bulk import many
from ..network.payments import EnergyPayments
from ..network.situation import Situation
from ..network.supply import Supply
from .merit_order import Clearing
from .result import PeriodCongestion

_NOISE = 1e-5


class Settlement:
    def __init__(self, case: Case) -> None:
        self._accounts, self._energy = Accounts(case), EnergyPayments(case)
        self._hours = case.horizon.period_hours
        self.unshared: dict[str, float] = defaultdict(float)
        """Per market, the costs so far that had no load to fall on."""

    def charges(
        self,
        market: str,
        supply: Supply,
        situation: Situation,
        clearing: Clearing,
        report: PeriodCongestion,
    ) -> Iterator[Charge]:
        network, hours, pool = supply.network, self._hours, market_account(market)
        x, prices = clearing.state.x, np.nan_to_num(clearing.prices)[network.island]
        at = (market, report.period, network)
        yield from self._energy.of_loads(*at, situation.load_factor, prices)
        yield from self._energy.to_generators(*at, supply.generation_mw(x), prices)

        charge = partial(Charge, market=market, period=report.period)
        redispatch_cost = 0.0
        for unit, final_mw in report.final_mw.items():
            if abs(moved_mw := final_mw - report.initial_mw[unit]) > 1e-7:
                amount = report.final_revenue[unit].at_bid - report.initial_revenue[unit].at_bid
                redispatch_cost += amount
                payee = self._accounts.generator(market, unit)
                mwh = moved_mw * hours
                yield charge(payer=pool, payee=payee, kind="redispatch", mwh=mwh, amount=amount)

        drawn_mw = network.load_mw * situation.load_factor + network.shunt_mw
        load_mwh = drawn_mw.clip(0) * hours
        for bus_id, mw in situation.loads_mw:
            drawn_mw[network.bus_position[bus_id]] += mw
        # What generators earn beyond what is drawn: all losses, less the DC links' rent.
        earned = prices[network.generator_bus] @ supply.generation_mw(x)
        losses_cost = float(earned - prices @ drawn_mw) * hours
        total_mwh, loaded = float(load_mwh.sum()), np.flatnonzero(load_mwh)
        for kind, cost in (("losses", losses_cost), ("congestion", redispatch_cost)):
            if abs(cost) <= _NOISE:
                continue
            if not total_mwh:
                self.unshared[market] += cost
                continue
            yield from many(
                Charge,
                payer=[self._accounts.load(market, network.bus_ids[bus]) for bus in loaded],
                payee=pool,
                market=market,
                kind=kind,
                period=report.period,
                mwh=load_mwh[loaded].tolist(),
                amount=(cost * load_mwh[loaded] / total_mwh).tolist(),
            )
