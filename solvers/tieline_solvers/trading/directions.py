"""Keeps batteries from charging and discharging at once.

The convex model does that to burn energy when its price is zero or less. Each such period is given
the direction in which the level moved, and the island is solved again.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.fields import Floats
from ..plugin import Run
from .exact import optimum
from .feasibility import Balance, balance_alone, best_balance
from .island import Clearing, Island
from .microgrid import Plan
from .offers import Offers
from .payments import costs_of

# A battery that moves less than this share of a typical microgrid's size is idle.
_IDLE_SHARE = 1e-8
# As a share of a microgrid's mean cost.
_COST_ROUNDING = 1e-7


@dataclass(frozen=True)
class Standalone:
    """How a microgrid would fare with no peers."""

    cost: float
    clearing: Clearing


def stand_alone(island: Island, run: Run) -> Standalone | None:
    """For an island of one. None if it cannot balance."""
    balance = best_balance(island, island.free_directions(), run)
    if not balance.holds:
        return None
    clearing = one_way(island, lambda fixed: optimum(island, fixed, run), balance, [None], run)
    return Standalone(island.microgrids[0].cost(clearing.plans[0].supply_mw), clearing)


def costs_alone(island: Island, run: Run) -> list[float | None]:
    """Each microgrid's cost with no peers, for an island with no batteries, cleared together."""
    microgrids, by_width = island.microgrids, defaultdict(list)
    for row in np.flatnonzero(balance_alone(island)).tolist():
        by_width[microgrids[row].offers.price.shape[1]].append(row)
    costs: list[float | None] = [None] * len(microgrids)
    for rows in by_width.values():
        run.check()
        parts = zip(*(microgrids[row].offers for row in rows), strict=True)
        demand_mw = np.concatenate([microgrids[row].demand_mw for row in rows])
        _, supply_mw = Offers(*map(np.concatenate, parts)).clear(demand_mw)
        for row, own_mw in zip(rows, np.split(supply_mw, len(rows)), strict=True):
            costs[row] = microgrids[row].cost(own_mw)
    return costs


def one_way(
    island: Island,
    solve: Callable[[Floats], Clearing],
    balance: Balance,
    alone: Sequence[Standalone | None],
    run: Run,
) -> Clearing:
    """A clearing in which each battery goes one way at a time, with the convex model's bound."""
    directions = island.free_directions()
    clearing = convex = solve(directions)
    if not island.has_storage:
        return clearing
    protected: dict[int, Floats] = {}
    while True:
        both_mw = np.array([np.minimum(p.charge_mw, p.discharge_mw) for p in clearing.plans])
        clashes = (both_mw > _IDLE_SHARE * island.unit_mw) & (directions == 0)
        if clashes.any():
            wanted = _directions(island, clearing.plans)
            for row, own in protected.items():
                wanted[row] = np.where(own == 0, wanted[row], own)
            directions = np.where(clashes, wanted, directions)
        elif worse_off := _worse_off(island, clearing, directions, alone, protected):
            # Prices leave no microgrid worse off than in any plan that its directions allow.
            protected |= worse_off
            for row, own in worse_off.items():
                directions[row] = np.where(
                    (directions[row] != 0) & (own != 0), own, directions[row]
                )
        else:
            plans = [
                replace(plan, charge_mw=plan.charge_mw - mw, discharge_mw=plan.discharge_mw - mw)
                for plan, mw in zip(clearing.plans, both_mw, strict=True)
            ]
            return Clearing(plans, clearing.prices, convex.lower_bound)
        if not best_balance(island, directions, run).holds:
            directions = balance.directions * (directions != 0)
        clearing = solve(directions)


def _directions(island: Island, plans: Sequence[Plan]) -> Floats:
    directions = island.free_directions()
    for row, (microgrid, plan) in enumerate(zip(island.microgrids, plans, strict=True)):
        if microgrid.battery:
            gain_mw = microgrid.battery.gain_mw(plan)
            # Where the level stands still, taking turns lets the battery go on cycling.
            turns = np.arange(island.periods) % 2 * 2.0 - 1
            still = np.abs(gain_mw) <= _IDLE_SHARE * island.unit_mw
            directions[row] = np.where(still, turns, np.sign(gain_mw))
    return directions


def _worse_off(
    island: Island,
    clearing: Clearing,
    directions: Floats,
    alone: Sequence[Standalone | None],
    protected: dict[int, Floats],
) -> dict[int, Floats]:
    """Those whom fixed directions leave worse off than alone, with the directions they had then."""
    exposed = {
        row: own
        for row, own in enumerate(alone)
        if own and directions[row].any() and row not in protected
    }
    costs = costs_of(island, clearing) if exposed else np.zeros(0)
    worse_off = {}
    for row, own in exposed.items():
        if costs[row] > own.cost + _COST_ROUNDING * np.abs(costs).mean():
            net_mw = own.clearing.plans[0].charge_mw - own.clearing.plans[0].discharge_mw
            worse_off[row] = np.sign(net_mw) * (np.abs(net_mw) > _IDLE_SHARE * island.unit_mw)
    return worse_off
