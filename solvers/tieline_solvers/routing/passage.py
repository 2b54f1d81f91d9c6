"""One market's own view of a transaction: what letting it through costs, and how much fits."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.fields import Floats
from ..model.reservation import LARGEST_BOOKING_MW
from ..network.diagnosis import violated_limits
from ..network.flow_program import FlowOptimum, FlowProgram
from ..network.opf import OperatingPoint, Opf
from ..network.situation import Situation

_NO_PRICE = 1e-9


class Change(NamedTuple):
    """Power enters at one bus and leaves at another. With no `entry_bus` the market makes it."""

    entry_bus: str | None
    exit_bus: str
    generator: str | None = None
    """The seller's generator, which must run at no less than its sales."""

    def loads_mw(self, mw: float) -> list[tuple[str, float]]:
        if self.entry_bus == self.exit_bus:
            return []
        return [(self.exit_bus, mw)] + ([] if self.entry_bus is None else [(self.entry_bus, -mw)])

    def applied(self, situation: Situation, mw: float) -> Situation:
        floors_mw = [] if self.generator is None else [(self.generator, mw)]
        return situation.plus(self.loads_mw(mw), floors_mw)


class Rise(NamedTuple):
    """The rise in generation cost per hour, in some periods that are all alike."""

    periods: list[int]
    energy: float
    congestion: float


class Room(NamedTuple):
    mw: float
    limits: list[Limit]


class Passage:
    """A market with a grid, over the periods of one transaction."""

    def __init__(self, market: str, opf: Opf, situations: list[Situation], span: range) -> None:
        self._market, self._opf, self._network = market, opf, opf.network
        self._alike: dict[Situation, list[int]] = defaultdict(list)
        for period in span:
            self._alike[situations[period]].append(period)

    def summed_prices(self) -> Floats | None:
        """Each bus's price added over the periods; None if the market cannot be dispatched."""
        total = np.zeros(len(self._network.buses))
        for situation, periods in self._alike.items():
            if (point := self._opf.solve(situation)) is None:
                return None
            total += len(periods) * point.prices
        return total

    def rises(self, change: Change, mw: float, *, is_source: bool) -> list[Rise] | None:
        """None when the change does not fit in some period. Only the source has `energy`."""
        if self._out_of_service(change):
            return None
        opf, found = self._opf, []
        for situation, periods in self._alike.items():
            changed, energy = change.applied(situation, mw), 0.0
            if is_source:
                free_before = opf.solve(situation, branch_limits=False)
                free_after = opf.solve(changed, branch_limits=False)
                if free_before is None or free_after is None:
                    return None
                energy = free_after.cost_per_hour - free_before.cost_per_hour
            if (before := opf.solve(situation)) is None:
                return None
            if after := self._undisturbed(before, change, mw):
                opf.remember(changed, after)
            elif (after := opf.solve(changed)) is None:
                return None
            found.append(Rise(periods, energy, after.cost_per_hour - before.cost_per_hour - energy))
        return found

    def _undisturbed(
        self, point: OperatingPoint, change: Change, mw: float
    ) -> OperatingPoint | None:
        """The same dispatch with the power passing through, if that is still optimal.

        Equal prices at both buses bound the rise from below by zero, so a fit needs no solve.
        """
        if change.entry_bus is None:
            return None
        network = self._network
        entry, exit = network.bus_position[change.entry_bus], network.bus_position[change.exit_bus]
        apart = abs(point.prices[exit] - point.prices[entry]) > _NO_PRICE
        if apart or network.island[entry] != network.island[exit]:
            return None
        flows_mw = point.flows_mw + network.transfer_flows(mw * self._injection(change))
        return replace(point, flows_mw=flows_mw) if self._opf.fits(flows_mw) else None

    def _injection(self, change: Change) -> Floats:
        injection = np.zeros(len(self._network.buses))
        for bus, mw in change.loads_mw(1.0):
            injection[self._network.bus_position[bus]] = -mw
        return injection

    def _out_of_service(self, change: Change) -> list[tuple[str, str]]:
        network = self._network
        buses = dict.fromkeys(filter(None, (change.entry_bus, change.exit_bus)))
        dead = [("bus", bus) for bus in buses if bus not in network.bus_position]
        if change.generator is not None and change.generator not in network.generator_position:
            dead.append(("generator", change.generator))
        return dead

    def room(self, change: Change, wanted_mw: float) -> Room:
        """The most MW that fit in every period, and what stops more in the tightest one."""
        if dead := self._out_of_service(change):
            return Room(0.0, [self._limit(*element, 0.0, None, wanted_mw) for element in dead])
        supply, program = self._opf.supply, self._room_program(change)
        tightest = Room(math.inf, [])
        for situation, (period, *_) in self._alike.items():
            lower, upper = supply.bounds(supply.least_output_mw(situation))
            sold_mw = (
                [dict(situation.floors_mw).get(change.generator, 0.0)] if change.generator else []
            )
            optimum = program.solve(
                supply.withdrawal_mw(situation),
                np.append(lower, 0.0),
                np.append(upper, 2 * LARGEST_BOOKING_MW),
                sold_mw,
            )
            if optimum is None or self._opf.solve(situation) is None:
                return Room(0.0, self._closed(change, situation, period, wanted_mw))
            mw = max(float(optimum.x[-1]), 0.0)
            if mw < min(tightest.mw - 1e-9, LARGEST_BOOKING_MW):
                binding = self._binding(change, optimum)
                tightest = Room(mw, [self._limit(*b, period, wanted_mw - mw) for b in binding])
        return tightest

    def _closed(self, change: Change, situation: Situation, period: int, mw: float) -> list[Limit]:
        """Why not even the smallest amount fits."""
        if change.generator is not None and self._opf.solve(situation) is not None:
            return [self._limit("generator", change.generator, None, period, mw)]
        place = {"market": self._market, "period": period}
        return [limit.model_copy(update=place) for limit in violated_limits(self._opf, situation)]

    def _room_program(self, change: Change) -> FlowProgram:
        """Maximises one further variable: the MW of the change."""
        supply = self._opf.supply
        column = sparse.csr_array(self._injection(change)[:, None])
        injections = sparse.hstack([supply.injections, column], format="csr")
        costs = np.append(np.zeros(len(supply.linear)), -1.0)
        output_less_sale = None
        if change.generator is not None:
            output_less_sale = costs[None].copy()
            own = supply.owner == self._network.generator_position[change.generator]
            output_less_sale[0, np.flatnonzero(own)] = 1.0
        return FlowProgram(
            self._network, injections, costs, None, self._opf.run, side_rows=output_less_sale
        )

    def _binding(self, change: Change, optimum: FlowOptimum) -> list[tuple[str, str, float | None]]:
        """Kind, id and size of each limit whose easing would let more through."""
        network, supply = self._network, self._opf.supply
        found: list[tuple[str, str, float | None]] = []
        for branch in np.flatnonzero(abs(optimum.branch_prices) > _NO_PRICE):
            kind, limit_mw = network.bound_of(branch, optimum.flows_mw[branch])
            found.append((kind, network.branches[branch].id, limit_mw))
        worths = supply.link_flows_mw(supply.injections.T @ optimum.prices)
        for link, worth in zip(network.dc_links, worths, strict=True):
            if abs(worth) > _NO_PRICE:
                found.append(("dc_link", link.id, link.max_mw if worth > 0 else link.min_mw))
        if change.generator is not None and abs(optimum.side_prices[0]) > _NO_PRICE:
            position = network.generator_position[change.generator]
            if supply.generation_mw(optimum.x)[position] > network.max_mw[position] - 1e-6:
                found.append(("generator", change.generator, float(network.max_mw[position])))
        if found:
            return found
        if optimum.prices[network.bus_position[change.exit_bus]] > _NO_PRICE:
            return [("shortage", change.exit_bus, None)]
        if change.generator is not None:
            seller = network.generators[network.generator_position[change.generator]]
            return [("surplus", seller.bus, None)]
        return [("surplus", change.entry_bus or change.exit_bus, None)]

    def _limit(
        self, kind: str, name: str, limit_mw: float | None, period: int | None, excess_mw: float
    ) -> Limit:
        return Limit(
            kind=kind,
            id=name,
            market=self._market,
            period=period,
            limit_mw=limit_mw,
            excess_mw=round(excess_mw, 6),
        )
