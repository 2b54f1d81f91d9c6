"""A microgrid as a party to the negotiation."""

from dataclasses import replace

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats
from ..optimize import Program
from ..plugin import Run
from .horizon import HorizonProgram
from .island import Island
from .microgrid import Plan

# Added to a divisor that may be zero.
_NONZERO_MW, _NONZERO_PRICE = 1e-100, 1e-300
# The share of its power by which a battery may go against its fixed direction.
_DIRECTION_TOLERANCE = 1e-7


def newest_share(count: int) -> float:
    """The weight of the newest of so many rounds in a mean. Late rounds are the better ones."""
    return 8 / (count + 7)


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
        self._corner_price, self._corner_mw = self._microgrid.offers.corners()
        self._supply_mw = self._microgrid.demand_mw
        self._plan: Plan | None = None
        self._mean: Plan | None = None
        self._responses = 0

    def ask(self) -> Floats:
        """Its opening price."""
        return self._microgrid.offers.clear(self._microgrid.demand_mw)[0]

    def opening_order(self, prices: Floats) -> Floats:
        return np.asarray(self._microgrid.demand_mw - self._microgrid.offers.at(prices).sum(axis=1))

    def fix(self, direction: Floats) -> None:
        self._direction = direction.copy()

    def order(self, prices: Floats, traded_mw: Floats, step: float) -> Floats:
        """Its best net purchase, if each MW beyond what is now traded moves its price by `step`."""
        microgrid, horizon = self._microgrid, self._horizon
        if horizon is None:
            aim = prices + step * (microgrid.demand_mw - traded_mw)
            self._supply_mw, self._plan = self._on_curve(aim, step), None
            return microgrid.demand_mw - self._supply_mw
        if step not in self._programs:
            self._programs = {step: horizon.program(np.full(len(prices), step), self._run)}
        bounds = horizon.bounds(self._direction[None], traded_mw - prices / step)
        if (found := self._programs[step].solve(*bounds)) is None:
            raise SolverFailure(f'microgrid "{microgrid.id}" found no plan for its battery')
        (self._plan,) = horizon.plans(found)
        return microgrid.order_mw(self.plan)

    def respond(self, prices: Floats, fitting_mw: Floats, tie_break: float) -> Floats:
        """Its best net purchase at fixed prices; of several, the one nearest to `fitting_mw`.

        With a battery, `tie_break` breaks the ties. It is a step too small to change anything else.
        """
        microgrid = self._microgrid
        if self._horizon:
            self.order(prices, fitting_mw, tie_break)
        else:
            least, most = (microgrid.offers.at(prices, most=side) for side in (False, True))
            wanted_mw = microgrid.demand_mw - fitting_mw - least.sum(axis=1)
            share = (wanted_mw / ((most - least).sum(axis=1) + _NONZERO_MW)).clip(0, 1)
            self._plan = Plan.without_battery(least + share[:, None] * (most - least))
        self._responses += 1
        self._mean = (self._mean or self.plan).towards(self.plan, newest_share(self._responses))
        return microgrid.order_mw(self.plan)

    def mean_order(self, prices: Floats, steep: float) -> Floats:
        """Takes the mean of its responses as its plan, and gives the order for that.

        If its battery has since been held to other directions, `steep` keeps it near that order.
        """
        assert self._mean is not None
        microgrid, plan = self._microgrid, self._mean
        if battery := microgrid.battery:
            if (
                battery.gain_mw(plan) * self._direction
            ).min() < -_DIRECTION_TOLERANCE * battery.power_mw:
                return self.order(prices, microgrid.order_mw(plan), steep)
            # A mean can go both ways at once. The same levels then take less energy.
            gain_mw, netted = battery.gain_mw(plan), (prices > 0) | (self._direction != 0)
            plan = replace(
                plan,
                charge_mw=np.where(netted, gain_mw.clip(0) / battery.one_way, plan.charge_mw),
                discharge_mw=np.where(
                    netted, (-gain_mw).clip(0) * battery.one_way, plan.discharge_mw
                ),
            )
        supply_mw = microgrid.offers.clear(plan.supply_mw.sum(axis=1))[1]
        self._plan = replace(plan, supply_mw=supply_mw)
        return microgrid.order_mw(self._plan)

    @property
    def plan(self) -> Plan:
        """How it would meet its last order. Nobody else reads it before the island clears."""
        if self._plan is None:
            self._plan = Plan.without_battery(self._microgrid.offers.clear(self._supply_mw)[1])
        return self._plan

    def amendment(self, prices: Floats, buy_less: Floats) -> Floats:
        """How far it would change its order at these prices, in the way asked for."""
        return np.asarray(-self._change_mw(prices, buy_less).sum(axis=1))

    def amend(self, prices: Floats, buy_less: Floats, share: Floats) -> Floats:
        """Carries out a share of its amendment, and gives its new order."""
        change_mw = self._change_mw(prices, buy_less) * share[:, None]
        self._plan = replace(self.plan, supply_mw=self.plan.supply_mw + change_mw)
        return self._microgrid.order_mw(self.plan)

    def cost(self) -> float:
        return self._microgrid.cost(self.plan.supply_mw)

    def least_cost(self, prices: Floats) -> float:
        return self._microgrid.least_cost(prices, self.plan.stored_value, self._direction)

    def agrees(self, prices: Floats, extra: float) -> bool:
        """Whether its order, at these prices plus `extra`, does as well as standing alone.

        Where fixed directions rule that out, the best that they allow will do.
        """
        paid = prices @ self._microgrid.order_mw(self.plan) * self._microgrid.hours + extra
        return bool(self.cost() + paid <= max(self._standalone_cost, self.least_cost(prices)))

    def _on_curve(self, aim: Floats, step: float) -> Floats:
        """The supply at which marginal cost plus `step` times the supply comes to `aim`."""
        corners = self._corner_price + step * self._corner_mw
        rise = corners[:, 1:] - corners[:, :-1]
        passed = np.minimum(np.maximum(aim[:, None] - corners[:, :-1], 0), rise) / (
            rise + _NONZERO_PRICE
        )
        widths_mw = self._corner_mw[:, 1:] - self._corner_mw[:, :-1]
        return np.asarray(self._corner_mw[:, 0] + (passed * widths_mw).sum(axis=1))

    def _change_mw(self, prices: Floats, buy_less: Floats) -> Floats:
        change_mw = self._microgrid.offers.at(prices) - self.plan.supply_mw
        return np.where(change_mw * buy_less[:, None] > 0, change_mw, 0.0)
