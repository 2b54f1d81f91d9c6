"""The minimal path method of Dalabeih, Dahbour, Al Mabrouk and Al Qadi.

Each step raises the cheapest generator on one side of an overloaded branch and lowers the dearest
on the other. In a mesh that pair may do harm, so the step goes to the first pair in the paper's
order that lowers the total overload. Shift factors only pass over the pairs that cannot.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..model.fields import Floats, Ints
from ..network.ac import NoPowerFlow
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .merit_order import Clearing, fill, island_columns
from .options import CongestionOptions
from .paths import Classes, Classifier, Mask
from .power_flows import AcLoadFlows, Demand, LoadFlow
from .result import RedispatchStep

# By its shift factors, a step must take this share of its MW off the total overload. The power
# flow must then confirm half of that.
_LEAST_EFFECT = 0.01
_MOST_TRIALS = 20
_KEPT_COLUMNS = 200


@dataclass
class StepwiseRedispatch:
    state: LoadFlow
    steps: list[RedispatchStep] = field(default_factory=list)
    reason: str | None = None
    """Why it stopped with overloads left."""


def sides(classes: Classes, can_rise: Mask, can_fall: Mask) -> tuple[Mask, Mask] | str:
    """The generators to raise and those to lower, or why the paper's rules give none."""
    rising, falling = classes.increasing & can_rise, classes.decreasing & can_fall
    if not classes.increasing.any() and not classes.critical.any():
        return "only decreasing generators" if classes.decreasing.any() else "no generator"
    if not classes.increasing.any() and not classes.decreasing.any():
        return "only critical generators"
    if not falling.any():
        falling = classes.critical & can_fall
    elif not rising.any():
        rising = classes.critical & can_rise
    if not rising.any():
        return "no increasing generator with room to rise"
    if not falling.any():
        return "no decreasing or critical generator with room to fall"
    return rising, falling


def _ranked(keys: Floats, room_mw: Floats) -> Ints:
    order = np.argsort(keys, kind="stable")
    return order[room_mw[order] > TOLERANCE_MW]


class MinimalPaths:
    def __init__(
        self,
        supply: Supply,
        ac: AcLoadFlows | None,
        options: CongestionOptions,
        hours: float,
        run: Run,
    ) -> None:
        self._supply, self._network, self._ac = supply, supply.network, ac
        self._options, self._hours, self._run = options, hours, run
        self._columns = island_columns(supply)
        self._classifier = Classifier(supply.network)
        self._factors: dict[int, Floats] = {}
        self._flows_per_mw: dict[int, Floats] = {}

    def redispatch(self, demand: Demand, clearing: Clearing) -> StepwiseRedispatch:
        redispatch, units = StepwiseRedispatch(clearing.state), self._network.generators
        while redispatch.state.overload_mw:
            self._run.check()
            if len(redispatch.steps) == self._options.max_steps:
                redispatch.reason = f"it reached max_steps ({self._options.max_steps})"
                break
            state, reasons = redispatch.state, list[str]()
            for branch, up, down, mw in islice(self._pairs(demand, state, reasons), _MOST_TRIALS):
                x = state.x.copy()
                x[[up, down]] += mw, -mw
                x = demand.in_order(x)
                if self._ac:
                    moved = self._with_losses(self._ac, demand, x, clearing.prices)
                else:
                    flows_mw = state.flows_mw + mw * (self._flows_of(up) - self._flows_of(down))
                    moved = LoadFlow(x, flows_mw, demand.limits.excess_mw(flows_mw))
                if moved and moved.overload_mw <= max(
                    state.overload_mw - _LEAST_EFFECT * mw / 2, 0
                ):
                    step = RedispatchStep(
                        branch=self._network.branches[branch].id,
                        raised=units[self._supply.owner[up]].id,
                        lowered=units[self._supply.owner[down]].id,
                        mw=round(mw, 8),
                        overload_mw=round(moved.overload_mw, 8),
                        cost=self._supply.cost_per_hour(moved.x) * self._hours,
                    )
                    redispatch.state = moved
                    redispatch.steps.append(step)
                    break
            else:
                redispatch.reason = "; ".join(reasons[:3]) or (
                    f"no step of {self._options.step_mw:g} MW lowers the overload any further"
                )
                break
        return redispatch

    def _pairs(
        self, demand: Demand, state: LoadFlow, reasons: list[str]
    ) -> Iterator[tuple[int, int, int, float]]:
        """Promising steps, worst branch first, as branch, raised and lowered column, and MW.

        `reasons` collects why branches have no pair at all.
        """
        network, owner, step_mw = self._network, self._supply.owner, self._options.step_mw
        limits = demand.limits
        near = np.flatnonzero(state.excess_mw > -step_mw)
        near = near[np.argsort(-state.excess_mw[near], kind="stable")]
        excess_mw, flows_mw = state.excess_mw[near], state.flows_mw[near]
        too_high = flows_mw - limits.flow_max_mw[near] >= limits.flow_min_mw[near] - flows_mw
        loading = self._shift_factors(near) * np.where(too_high, 1.0, -1.0)[:, None]
        overloaded = int((excess_mw > TOLERANCE_MW).sum())
        slope = loading[:overloaded].sum(axis=0)
        offers = self._supply.marginal_costs(state.x)[: len(owner)]
        rise_mw = (demand.upper - state.x)[: len(owner)].clip(0, step_mw)
        fall_mw = (state.x - demand.lower)[: len(owner)].clip(0, step_mw)
        cheapest, dearest = _ranked(offers, rise_mw), _ranked(-offers, fall_mw)
        units = len(network.generators)
        can_rise, can_fall = (
            np.bincount(owner[c], minlength=units) > 0 for c in (cheapest, dearest)
        )
        for row, branch in enumerate(near[:overloaded].tolist()):
            chosen = sides(self._classifier.classes(state.flows_mw, branch), can_rise, can_fall)
            if isinstance(chosen, str):
                reasons.append(f'branch "{network.branches[branch].id}" has {chosen}')
                continue
            ups, downs = cheapest[chosen[0][owner[cheapest]]], dearest[chosen[1][owner[dearest]]]
            # The total overload is convex, so a pair that its slope rules out cannot help.
            effects = np.array([slope, loading[row]])
            of_downs = effects[:, downs] - _LEAST_EFFECT
            for up in ups[(effects[:, ups] <= of_downs.max(axis=1)[:, None]).all(axis=0)].tolist():
                partners = downs[(effects[:, up, None] <= of_downs).all(axis=0)]
                mw = np.minimum(rise_mw[up], fall_mw[partners])
                after_mw = excess_mw[:, None] + mw * (loading[:, up, None] - loading[:, partners])
                goal_mw = (state.overload_mw - _LEAST_EFFECT * mw).clip(TOLERANCE_MW)
                for fit in np.flatnonzero(after_mw.clip(0).sum(axis=0) <= goal_mw):
                    yield branch, up, int(partners[fit]), float(mw[fit])

    def _shift_factors(self, branches: Ints) -> Floats:
        """A row per branch: its flow per MW of each generator column."""
        if new := [branch for branch in branches.tolist() if branch not in self._factors]:
            buses = self._network.generator_bus[self._supply.owner]
            rows = self._network.shift_factors(np.array(new))[:, buses]
            self._factors.update(zip(new, rows, strict=True))
        return np.array([self._factors[branch] for branch in branches.tolist()])

    def _flows_of(self, column: int) -> Floats:
        """The change in DC flows per MW of a column. Steps repeat, so the last few are kept."""
        if column not in self._flows_per_mw:
            if len(self._flows_per_mw) == _KEPT_COLUMNS:
                self._flows_per_mw.clear()
            one_mw = self._supply.injections[:, [column]].toarray()[:, 0]
            self._flows_per_mw[column] = self._network.transfer_flows(one_mw)
        return self._flows_per_mw[column]

    def _with_losses(
        self, ac: AcLoadFlows, demand: Demand, x: Floats, prices: Floats
    ) -> LoadFlow | None:
        """None if the step leaves no AC power flow, or no room for its losses."""
        offers = self._supply.marginal_costs(x)

        def covering(extra_mw: Floats) -> Floats:
            """The marginal generator covers them, then those with the nearest bids."""
            covered = x.copy()
            for columns, price, mw in zip(self._columns, prices, extra_mw, strict=True):
                order = columns[np.argsort(abs(offers[columns] - price), kind="stable")]
                room_mw = demand.upper - x if mw > 0 else x - demand.lower
                covered[order] += np.sign(mw) * fill(room_mw[order].clip(0), abs(mw))
            return demand.in_order(covered)

        try:
            state = ac.balanced(demand, covering, np.zeros(len(prices)), warm=True)
        except NoPowerFlow:
            return None
        return state if ac.is_balanced(state) else None
