"""One market's own view of a transaction: what letting it through costs, and how much fits."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.fields import Floats
from ..model.reservation import LARGEST_BOOKING_MW, RESOLUTION_MW
from ..network.bookings import Bookings
from ..network.dc import DcNetwork
from ..network.diagnosis import violated_limits
from ..network.flow_program import FlowOptimum, FlowProgram
from ..network.opf import OperatingPoint, Opf, fits
from ..network.state import GridState
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW, ZERO_PRICE


class Transfer(NamedTuple):
    """Power enters at one bus and leaves at another. With no `entry_bus` the market makes it."""

    entry_bus: str | None
    exit_bus: str
    generator: str | None = None
    """The seller's generator, which must run at no less than its sales."""

    def loads_mw(self, mw: float) -> list[tuple[str, float]]:
        if self.entry_bus == self.exit_bus:
            return []
        return [(self.exit_bus, mw)] + ([] if self.entry_bus is None else [(self.entry_bus, -mw)])

    def applied(self, state: GridState, mw: float) -> GridState:
        floors_mw = () if self.generator is None else ((self.generator, mw),)
        return state.plus(Bookings(tuple(self.loads_mw(mw)), floors_mw))

    def injection_mw(self, network: DcNetwork) -> Floats:
        """Per MW that is transferred."""
        injection = np.zeros(len(network.buses))
        for bus, mw in self.loads_mw(1.0):
            injection[network.bus_position[bus]] = -mw
        return injection

    def out_of_service(self, network: DcNetwork) -> list[tuple[str, str]]:
        buses = dict.fromkeys(filter(None, (self.entry_bus, self.exit_bus)))
        dead = [("bus", bus) for bus in buses if bus not in network.bus_position]
        if self.generator is not None and self.generator not in network.generator_position:
            dead.append(("generator", self.generator))
        return dead


class CostIncrease(NamedTuple):
    """The rise in generation cost per hour, in some periods that are all alike."""

    periods: list[int]
    energy: float
    congestion: float


class Capability(NamedTuple):
    mw: float
    limits: list[Limit]


class Transit:
    """A market with a grid, over the periods of one transaction."""

    def __init__(self, market: str, opf: Opf, states: list[GridState], span: range) -> None:
        self._market, self._opf = market, opf
        self._alike: dict[GridState, list[int]] = defaultdict(list)
        for period in span:
            self._alike[states[period]].append(period)

    def summed_prices(self, buses: list[str | None]) -> list[float]:
        """Prices added over the periods; NaN where no power can pass."""
        total = np.zeros(len(buses))
        for state, periods in self._alike.items():
            point, at = self._opf.solve(state), state.network.bus_position
            prices = [point.prices[at[bus]] if point and bus in at else np.nan for bus in buses]
            total += len(periods) * np.array(prices)
        return total.tolist()

    def increases(
        self, transfer: Transfer, mw: float, *, is_source: bool
    ) -> list[CostIncrease] | None:
        """None when the transfer does not fit in some period. Only the source has `energy`."""
        opf, found = self._opf, []
        for state, periods in self._alike.items():
            if transfer.out_of_service(state.network):
                return None
            changed, energy = transfer.applied(state, mw), 0.0
            if is_source:
                free_before = opf.solve(state, branch_limits=False)
                free_after = opf.solve(changed, branch_limits=False)
                if free_before is None or free_after is None:
                    return None
                energy = free_after.cost_per_hour - free_before.cost_per_hour
            if (before := opf.solve(state)) is None:
                return None
            if after := self._undisturbed(state, before, transfer, mw):
                opf.remember(changed, after)
            elif (after := opf.solve(changed)) is None:
                return None
            found.append(
                CostIncrease(periods, energy, after.cost_per_hour - before.cost_per_hour - energy)
            )
        return found

    def _undisturbed(
        self, state: GridState, point: OperatingPoint, transfer: Transfer, mw: float
    ) -> OperatingPoint | None:
        """The same dispatch with the power passing through, if that is still optimal.

        Equal prices at both buses bound the rise from below by zero, so a fit needs no solve.
        """
        if transfer.entry_bus is None:
            return None
        network = state.network
        entry, exit = (
            network.bus_position[transfer.entry_bus],
            network.bus_position[transfer.exit_bus],
        )
        apart = abs(point.prices[exit] - point.prices[entry]) > ZERO_PRICE
        if apart or network.island[entry] != network.island[exit]:
            return None
        flows_mw = point.flows_mw + network.transfer_flows(mw * transfer.injection_mw(network))
        return replace(point, flows_mw=flows_mw) if fits(state, flows_mw) else None

    def capability(self, transfer: Transfer, wanted_mw: float) -> Capability:
        """The most MW that fit in every period, and what stops more in the tightest one."""
        tightest, programs = Capability(math.inf, []), {}
        for state, (period, *_) in self._alike.items():
            if dead := transfer.out_of_service(state.network):
                limits = [self._limit(*element, 0.0, None, wanted_mw) for element in dead]
                return Capability(0.0, limits)
            supply, (lower, upper) = state.inputs.supply, state.bounds()
            if supply.columns not in programs:
                programs[supply.columns] = self._capability_program(supply, transfer)
            sold_mw = (
                [dict(state.bookings.floors_mw).get(transfer.generator, 0.0)]
                if transfer.generator
                else []
            )
            optimum = programs[supply.columns].solve(
                state.withdrawal_mw(),
                np.append(lower, 0.0),
                np.append(upper, 2 * LARGEST_BOOKING_MW),
                state.inputs.limits,
                sold_mw,
            )
            if optimum is None or self._opf.solve(state) is None:
                return Capability(0.0, self._closed(transfer, state, period, wanted_mw))
            mw = max(float(optimum.x[-1]), 0.0)
            if mw < min(tightest.mw - RESOLUTION_MW, LARGEST_BOOKING_MW):
                binding = self._binding(state, transfer, optimum)
                tightest = Capability(
                    mw, [self._limit(*b, period, wanted_mw - mw) for b in binding]
                )
        return tightest

    def _closed(self, transfer: Transfer, state: GridState, period: int, mw: float) -> list[Limit]:
        """Why not even the smallest amount fits."""
        if transfer.generator is not None and self._opf.solve(state) is not None:
            return [self._limit("generator", transfer.generator, None, period, mw)]
        place = {"market": self._market, "period": period}
        return [limit.model_copy(update=place) for limit in violated_limits(state, self._opf.run)]

    def _capability_program(self, supply: Supply, transfer: Transfer) -> FlowProgram:
        """Maximises one further variable: the MW of the transfer."""
        column = sparse.csr_array(transfer.injection_mw(supply.network)[:, None])
        injections = sparse.hstack([supply.injections, column], format="csr")
        costs = np.append(np.zeros(len(supply.linear)), -1.0)
        output_less_sale = None
        if transfer.generator is not None:
            output_less_sale = costs[None].copy()
            own = supply.owner == supply.network.generator_position[transfer.generator]
            output_less_sale[0, np.flatnonzero(own)] = 1.0
        program = FlowProgram(supply.network, injections, self._opf.run, side_rows=output_less_sale)
        program.set_costs(costs)
        return program

    def _binding(
        self, state: GridState, transfer: Transfer, optimum: FlowOptimum
    ) -> list[tuple[str, str, float | None]]:
        """Kind, id and size of each limit whose easing would let more through."""
        network, supply = state.network, state.inputs.supply
        found: list[tuple[str, str, float | None]] = []
        for branch in np.flatnonzero(abs(optimum.branch_prices) > ZERO_PRICE):
            kind, limit_mw = state.inputs.limits.bound_of(branch, optimum.flows_mw[branch])
            found.append((kind, network.branches[branch].id, limit_mw))
        spreads = supply.link_flows_mw(supply.injections.T @ optimum.prices)
        for link in np.flatnonzero(abs(spreads) > ZERO_PRICE):
            bounds_mw = supply.link_max_mw if spreads[link] > 0 else supply.link_min_mw
            found.append(("dc_link", network.dc_link_ids[link], float(bounds_mw[link])))
        if transfer.generator is not None and abs(optimum.side_prices[0]) > ZERO_PRICE:
            position = network.generator_position[transfer.generator]
            if supply.generation_mw(optimum.x)[position] > supply.max_mw[position] - TOLERANCE_MW:
                found.append(("generator", transfer.generator, float(supply.max_mw[position])))
        if found:
            return found
        if optimum.prices[network.bus_position[transfer.exit_bus]] > ZERO_PRICE:
            return [("shortage", transfer.exit_bus, None)]
        if transfer.generator is not None:
            seller = network.generators[network.generator_position[transfer.generator]]
            return [("surplus", seller.bus, None)]
        return [("surplus", transfer.entry_bus or transfer.exit_bus, None)]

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
