"""The minimal path method of Dalabeih, Dahbour, Al Mabrouk and Al Qadi.

Each step raises the cheapest generator on one side of an overloaded branch and lowers the dearest
on the other. In a mesh that pair may do harm, so the step goes to the first pair in the paper's
order that lowers the total overload. Shift factors only pass over the pairs that cannot.

Both generators of a pair are in one market, which so keeps to its schedule. Of the markets' first
pairs, the one that relieves a MW at the least cost is tried first.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..model import Limit
from ..model.areas import Area
from ..model.fields import Floats, Ints
from ..network.ac import NoPowerFlow
from ..network.diagnosis import limit_text
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .merit_order import Clearing, fill
from .options import CongestionOptions
from .paths import Classes, Classifier, Mask
from .power_flows import AcLoadFlows, Conditions, LoadFlow
from .zones import zones_of

# By its shift factors, a step must take this share of its MW off the total overload. The power
# flow must then confirm half of that.
_LEAST_EFFECT = 0.01
_MOST_TRIALS = 20
_KEPT_COLUMNS = 200


class Pair(NamedTuple):
    """Two of the supply's columns whose move promises to relieve a branch."""

    branch: int
    raised: int
    lowered: int
    mw: float
    cost_per_mw_relieved: float


class Step(NamedTuple):
    """A pair that was moved, and what held afterwards."""

    pair: Pair
    overload_mw: float
    market_costs_per_hour: Floats


@dataclass
class StepwiseRedispatch:
    flow: LoadFlow
    steps: list[Step] = field(default_factory=list)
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
        area: Area,
        supply: Supply,
        ac: AcLoadFlows | None,
        options: CongestionOptions,
        run: Run,
    ) -> None:
        self._area, self._supply, self._ac = area, supply, ac
        self._options, self._run = options, run
        self._network = network = supply.network
        self._columns = zones_of(network).columns(supply)
        home = network.bus_market[network.generator_bus]
        self._in_market = [home == market for market in range(len(network.markets))]
        self._classifier = Classifier(network)
        self._factors: dict[int, Floats] = {}
        self._flows_per_mw: dict[int, Floats] = {}

    def redispatch(self, conditions: Conditions, clearing: Clearing) -> StepwiseRedispatch:
        redispatch = StepwiseRedispatch(clearing.flow)
        while (flow := redispatch.flow).overload_mw:
            self._run.check()
            if len(redispatch.steps) == self._options.max_steps:
                redispatch.reason = f"it reached max_steps ({self._options.max_steps})"
                break
            reasons: list[str] = []
            for pair in islice(self._pairs(conditions, flow, reasons), _MOST_TRIALS):
                moved = self._moved(conditions, flow, pair, clearing.prices)
                goal_mw = max(flow.overload_mw - _LEAST_EFFECT * pair.mw / 2, 0)
                if moved and moved.overload_mw <= goal_mw:
                    costs = self._supply.market_costs_per_hour(moved.x)
                    redispatch.flow = moved
                    redispatch.steps.append(Step(pair, moved.overload_mw, costs))
                    break
            else:
                redispatch.reason = "; ".join(reasons[:3]) or (
                    f"no step of {self._options.step_mw:g} MW lowers the overload any further"
                )
                break
        return redispatch

    def _moved(
        self, conditions: Conditions, flow: LoadFlow, pair: Pair, prices: Floats
    ) -> LoadFlow | None:
        x = flow.x.copy()
        x[[pair.raised, pair.lowered]] += pair.mw, -pair.mw
        x = conditions.in_order(x)
        if self._ac:
            return self._with_losses(self._ac, conditions, x, prices)
        per_mw = self._flows_of(pair.raised) - self._flows_of(pair.lowered)
        flows_mw = flow.flows_mw + pair.mw * per_mw
        return LoadFlow(x, flows_mw, conditions.limits.excess_mw(flows_mw))

    def _pairs(self, conditions: Conditions, flow: LoadFlow, reasons: list[str]) -> Iterator[Pair]:
        """Promising pairs, worst branch first. `reasons` collects why branches have none at all."""
        owner, step_mw, limits = self._supply.owner, self._options.step_mw, conditions.limits
        near = np.flatnonzero(flow.excess_mw > -step_mw)
        near = near[np.argsort(-flow.excess_mw[near], kind="stable")]
        excess_mw, flows_mw = flow.excess_mw[near], flow.flows_mw[near]
        too_high = flows_mw - limits.flow_max_mw[near] >= limits.flow_min_mw[near] - flows_mw
        loading = self._shift_factors(near) * np.where(too_high, 1.0, -1.0)[:, None]
        overloaded = int((excess_mw > TOLERANCE_MW).sum())
        slope = loading[:overloaded].sum(axis=0)
        bids = self._supply.marginal_costs(flow.x)[: len(owner)]
        rise_mw = (conditions.upper - flow.x)[: len(owner)].clip(0, step_mw)
        fall_mw = (flow.x - conditions.lower)[: len(owner)].clip(0, step_mw)
        cheapest, dearest = _ranked(bids, rise_mw), _ranked(-bids, fall_mw)
        units = len(self._network.generators)
        can_rise, can_fall = (
            np.bincount(owner[c], minlength=units) > 0 for c in (cheapest, dearest)
        )

        def between(rising: Mask, falling: Mask, row: int) -> Iterator[Pair]:
            ups, downs = cheapest[rising[owner[cheapest]]], dearest[falling[owner[dearest]]]
            # The total overload is convex, so a pair that its slope rules out cannot help.
            effects = np.array([slope, loading[row]])
            of_downs = effects[:, downs] - _LEAST_EFFECT
            for up in ups[(effects[:, ups] <= of_downs.max(axis=1)[:, None]).all(axis=0)].tolist():
                partners = downs[(effects[:, up, None] <= of_downs).all(axis=0)]
                mw = np.minimum(rise_mw[up], fall_mw[partners])
                after_mw = excess_mw[:, None] + mw * (loading[:, up, None] - loading[:, partners])
                goal_mw = (flow.overload_mw - _LEAST_EFFECT * mw).clip(TOLERANCE_MW)
                for fit in np.flatnonzero(after_mw.clip(0).sum(axis=0) <= goal_mw):
                    down = int(partners[fit])
                    cost = (bids[up] - bids[down]) / (slope[down] - slope[up])
                    yield Pair(int(near[row]), up, down, float(mw[fit]), cost)

        for row, branch in enumerate(near[:overloaded].tolist()):
            classes = self._classifier.classes(flow.flows_mw, branch)
            chosen = [sides(classes.among(own), can_rise, can_fall) for own in self._in_market]
            queues = [between(*both, row) for both in chosen if not isinstance(both, str)]
            if not queues:
                lack = "no market with generators to raise and lower" if chosen[1:] else chosen[0]
                reasons.append(f"{self._line_text(branch)} has {lack}")
            yield from heapq.merge(*queues, key=attrgetter("cost_per_mw_relieved"))

    def _line_text(self, branch: int) -> str:
        line = Limit(kind="branch", id=self._network.branch_ids[branch], excess_mw=0)
        return limit_text(self._area.placed(line, None), market=self._area.is_joined)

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
        self, ac: AcLoadFlows, conditions: Conditions, x: Floats, prices: Floats
    ) -> LoadFlow | None:
        """None if the step leaves no AC power flow, or no room for its losses."""
        bids = self._supply.marginal_costs(x)

        def covering(extra_mw: Floats) -> Floats:
            """Each zone's marginal generator covers them, then those with the nearest bids."""
            covered = x.copy()
            for columns, price, mw in zip(self._columns, prices, extra_mw, strict=True):
                order = columns[np.argsort(abs(bids[columns] - price), kind="stable")]
                room_mw = conditions.upper - x if mw > 0 else x - conditions.lower
                covered[order] += np.sign(mw) * fill(room_mw[order].clip(0), abs(mw))
            return conditions.in_order(covered)

        try:
            flow = ac.balanced(conditions, covering, np.zeros(len(prices)), warm=True)
        except NoPowerFlow:
            return None
        return flow if ac.is_balanced(conditions, flow) else None
