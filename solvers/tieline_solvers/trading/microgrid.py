"""One microgrid's own data, and a plan for running it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import Case, Cost, Participant, per_period
from ..model.fields import Floats
from ..model.offers import asking_prices
from ..model.open_profiles import open_min_mw, sold_output_mw
from .offers import Offers

# The columns of a microgrid's offers. A sale to the operator is a negative supply.
OPERATOR, GENERATOR = slice(0, 2), slice(2, None)


class Tariffs(NamedTuple):
    """The operator's prices per period; infinite where it does not sell or does not buy."""

    selling: Floats
    buying: Floats


@dataclass(frozen=True)
class Battery:
    energy_mwh: float
    power_mw: float
    initial_mwh: float
    one_way: float
    """The share of energy that survives going in, and again coming out."""

    def level_range_mwh(self, periods: int) -> tuple[Floats, Floats]:
        lowest = np.zeros(periods)
        lowest[-1] = self.initial_mwh
        return lowest, np.full(periods, self.energy_mwh)

    def power_range_mw(self, direction: Floats) -> tuple[Floats, Floats]:
        """The most charge and discharge. A direction of 1 only charges, -1 only discharges."""
        most = self.power_mw
        return np.where(direction >= 0, most, 0.0), np.where(direction <= 0, most, 0.0)

    def gain_mw(self, plan: "Plan") -> Floats:
        return plan.charge_mw * self.one_way - plan.discharge_mw / self.one_way


@dataclass(frozen=True)
class Plan:
    supply_mw: Floats
    """What each offer supplies in each period."""
    charge_mw: Floats
    discharge_mw: Floats
    stored_value: Floats
    """The value of a MWh in the battery in each period."""

    @classmethod
    def without_battery(cls, supply_mw: Floats) -> "Plan":
        idle = np.zeros(len(supply_mw))
        return cls(supply_mw, idle, idle, idle)

    def during(self, span: slice) -> "Plan":
        return Plan(*(values[span] for values in vars(self).values()))

    def towards(self, other: "Plan", share: float) -> "Plan":
        """A share of the way to the other plan."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Plan(*(own + share * (theirs - own) for own, theirs in pairs))


class Microgrid:
    def __init__(self, case: Case, party: Participant, tariffs: Tariffs, span: slice) -> None:
        """For the periods of `span`, which `tariffs` already keep to."""
        self.id, self.hours, self.tariffs = party.id, case.horizon.period_hours, tariffs
        self.demand_mw = per_period(party.demand_mw, case.horizon.periods)[span]
        self.battery: Battery | None = None
        if (kept := party.storage) and kept.power_mw and kept.energy_mwh:
            one_way = math.sqrt(kept.efficiency)
            self.battery = Battery(kept.energy_mwh, kept.power_mw, kept.initial_mwh, one_way)
        self.battery_mw = self.battery.power_mw if self.battery else 0.0
        cost = party.cost or Cost()
        self._fixed_per_hour = cost.per_hour(0.0)

        periods = case.horizon.periods
        capacity_mw = per_period(party.capacity_mw, periods)[span, None]
        min_mw = np.minimum(open_min_mw(party, periods)[span, None], capacity_mw)
        slopes = np.array([cost.slopes()]) if cost.points else asking_prices(case, [party])[span]
        # Bookings have taken the cheapest output, so the curve starts where they end.
        sold_mw = sold_output_mw(party, periods)[span, None]
        edges_mw = np.array([0.0, *(mw for mw, _ in (cost.points or ())[1:-1]), np.inf])
        edges_mw = (edges_mw - sold_mw).clip(0)
        starts, ends = edges_mw[:, :-1], edges_mw[:, 1:]
        self._pieces = starts, ends
        self.offers = offers = Offers(*np.zeros((4, len(capacity_mw), 2 + starts.shape[1])))
        offers.price[:, GENERATOR] = slopes + 2 * cost.quadratic * sold_mw
        offers.slope[:, GENERATOR] = 2 * cost.quadratic
        offers.low[:, GENERATOR] = min_mw.clip(starts, ends) - starts
        offers.high[:, GENERATOR] = capacity_mw.clip(starts, ends) - starts
        # Reselling to or from the operator gains nothing, so its own needs bound both.
        sells, buys = np.isfinite(tariffs.selling), np.isfinite(tariffs.buying)
        offers.price[:, 0] = np.where(sells, tariffs.selling, offers.price[:, GENERATOR.start])
        offers.high[:, 0] = np.where(sells, self.demand_mw + self.battery_mw, 0.0)
        offers.price[:, 1] = np.where(buys, tariffs.buying, offers.price[:, 0])
        offers.low[:, 1] = np.where(buys, -capacity_mw[:, 0] - self.battery_mw, 0.0)

    def load_mw(self, plan: Plan) -> Floats:
        return self.demand_mw + plan.charge_mw - plan.discharge_mw

    def order_mw(self, plan: Plan) -> Floats:
        """What the plan needs from peers; negative for what it sells them."""
        return np.asarray(self.load_mw(plan) - plan.supply_mw.sum(axis=1))

    def cost(self, supply_mw: Floats) -> float:
        """Of its generator and its dealings with the operator, over the horizon."""
        per_hour = self.offers.cost_per_hour(supply_mw) + self._fixed_per_hour
        return float(per_hour.sum()) * self.hours

    def generation_cost(self, output_mw: Floats) -> float:
        starts, ends = self._pieces
        supply_mw = np.zeros(self.offers.price.shape)
        supply_mw[:, GENERATOR] = output_mw[:, None].clip(starts, ends) - starts
        return self.cost(supply_mw)

    def least_cost(self, prices: Floats, stored_value: Floats, direction: Floats) -> float:
        """A bound on its cost if it could trade freely at these prices.

        It holds for any `stored_value`, which prices the battery's own balance.
        """
        supply_mw = self.offers.at(prices)
        per_hour = prices @ (self.demand_mw - supply_mw.sum(axis=1))
        held = 0.0
        if battery := self.battery:
            charge_mw, discharge_mw = battery.power_range_mw(direction)
            per_hour += np.minimum(prices - stored_value * battery.one_way, 0) @ charge_mw
            per_hour += np.minimum(stored_value / battery.one_way - prices, 0) @ discharge_mw
            fall = stored_value - np.append(stored_value[1:], 0.0)
            lowest, highest = battery.level_range_mwh(len(prices))
            held = fall @ np.where(fall > 0, lowest, highest)
            held -= stored_value[0] * battery.initial_mwh
        return self.cost(supply_mw) + float(per_hour * self.hours + held)
