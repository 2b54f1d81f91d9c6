"""A microgrid as a party to the negotiation."""

from dataclasses import replace

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats
from ..network.program import Program
from ..plugin import Run
from .horizon import HorizonProgram
from .island import Island
from .microgrid import Plan
from .offers import Offers, side_by_side


class Agent:
    """Holds one microgrid's data. It answers with prices and orders, and two totals for the gap."""

    def __init__(self, alone: Island, standalone_cost: float | None, run: Run) -> None:
        (self._microgrid,) = alone.microgrids
        self._standalone_cost = np.inf if standalone_cost is None else standalone_cost
        self._run = run
        self._direction = np.zeros(alone.periods)
        self._horizon: HorizonProgram | None = None
        if self._microgrid.battery:
            self._horizon = HorizonProgram(alone, np.zeros(1, dtype=np.int64), np.ones((1, 1)))
        self._programs: dict[float, Program] = {}
        self._ask, supply_mw = self._microgrid.offers.clear(self._microgrid.demand_mw)
        self.plan = Plan.without_battery(supply_mw)
        """Read only when the negotiation is over."""

    def ask(self) -> Floats:
        """Its opening price."""
        return self._ask

    def opening_order(self, prices: Floats) -> Floats:
        return np.asarray(self._microgrid.demand_mw - self._microgrid.offers.at(prices).sum(axis=1))

    def fix(self, direction: Floats) -> None:
        self._direction = direction.copy()

    def order(self, prices: Floats, traded_mw: Floats, step: float) -> Floats:
        """Its best net purchase, if each MW beyond what is now traded moves its price by `step`."""
        microgrid, horizon = self._microgrid, self._horizon
        if horizon is None:
            own, demand_mw = microgrid.offers, microgrid.demand_mw
            ends = (demand_mw - side.sum(axis=1) for side in (own.high, own.low))
            peers = (prices - step * traded_mw, np.full(len(prices), step), *ends)
            offers = side_by_side([own, Offers(*(part[:, None] for part in peers))])
            self.plan = Plan.without_battery(offers.clear(demand_mw)[1][:, :-1])
        else:
            if step not in self._programs:
                slope = np.full(len(prices), step)
                self._programs = {step: horizon.program(slope, self._run)}
            bounds = horizon.bounds(self._direction[None], traded_mw - prices / step)
            if (found := self._programs[step].solve(*bounds)) is None:
                raise SolverFailure(f'microgrid "{microgrid.id}" found no plan for its battery')
            (self.plan,) = horizon.plans(found)
        return microgrid.order_mw(self.plan)

    def amendment(self, prices: Floats, buy_less: Floats) -> Floats:
        """How far it would change its order at these prices, in the way asked for."""
        return np.asarray(-self._change_mw(prices, buy_less).sum(axis=1))

    def amend(self, prices: Floats, buy_less: Floats, share: Floats) -> Floats:
        """Carries out a share of its amendment, and gives its new order."""
        change_mw = self._change_mw(prices, buy_less) * share[:, None]
        self.plan = replace(self.plan, supply_mw=self.plan.supply_mw + change_mw)
        return self._microgrid.order_mw(self.plan)

    def cost(self) -> float:
        return self._microgrid.cost(self.plan.supply_mw)

    def least_cost(self, prices: Floats) -> float:
        return self._microgrid.least_cost(prices, self.plan.stored_value, self._direction)

    def agrees(self, prices: Floats, slack: float) -> bool:
        """Whether its order at these prices does as well as standing alone, or as well as it can."""
        paid = prices @ self._microgrid.order_mw(self.plan) * self._microgrid.hours
        return bool(
            self.cost() + paid <= max(self._standalone_cost, self.least_cost(prices)) + slack
        )

    def _change_mw(self, prices: Floats, buy_less: Floats) -> Floats:
        change_mw = self._microgrid.offers.at(prices) - self.plan.supply_mw
        return np.where(change_mw * buy_less[:, None] > 0, change_mw, 0.0)
