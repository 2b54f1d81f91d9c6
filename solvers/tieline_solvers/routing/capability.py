"""Transfer capability: the most MW that one leg can carry in each period, and what stops more."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.fields import Floats
from ..model.reservation import LARGEST_BOOKING_MW
from ..network.bookings import Amounts
from ..network.diagnosis import violated_limits
from ..network.flow_program import FlowOptimum, FlowProgram
from ..network.opf import Opf
from ..network.schedule import ScheduleRows
from ..network.state import GridState
from ..network.supply import Columns
from ..optimize.tolerances import TOLERANCE_MW, ZERO_PRICE
from .transfer import Transfer


class Bottleneck(NamedTuple):
    """What holds one part of a route below the request, in that part's tightest period."""

    peak_mw: float
    """The peak of the largest profile of the requested shape that it lets through."""
    limits: list[Limit]


class Capability(NamedTuple):
    """Of a leg or a route."""

    mw: Floats
    """For each of the transaction's periods; infinite where nothing limits it."""
    bottlenecks: list[Bottleneck]

    def and_then(self, other: "Capability") -> "Capability":
        return Capability(np.minimum(self.mw, other.mw), self.bottlenecks + other.bottlenecks)


class LargestTransfer:
    """Maximises one further variable, the MW of a transfer, in any state of an area's grid."""

    def __init__(self, transfer: Transfer, opf: Opf) -> None:
        self._transfer, self._opf = transfer, opf
        self._programs: dict[tuple[Columns, Amounts], FlowProgram] = {}

    def mw(self, state: GridState) -> float:
        optimum = self._solve(state)
        mw = 0.0 if optimum is None else max(float(optimum.x[-1]), 0.0)
        return mw if mw < LARGEST_BOOKING_MW else math.inf

    def limits(self, state: GridState, excess_mw: float) -> list[Limit]:
        """Each limit whose easing would let more through, or why nothing fits at all."""
        generator = self._transfer.generator
        if dead := self._transfer.out_of_service(state.network):
            return [
                Limit(kind=kind, id=name, limit_mw=0, excess_mw=excess_mw) for kind, name in dead
            ]
        if optimum := self._solve(state):
            return self._binding(state, optimum, excess_mw)
        if generator is not None and self._opf.solve(state) is not None:
            return [Limit(kind="generator", id=generator, excess_mw=excess_mw)]
        return violated_limits(state, self._opf.run)

    def _solve(self, state: GridState) -> FlowOptimum | None:
        """A trader's own load is covered first, so the MW go in stretches, each of them linear."""
        transfer, position = self._transfer, state.network.bus_position
        if transfer.out_of_service(state.network) or self._opf.solve(state) is None:
            return None
        bought_mw, covering = dict(state.bookings.purchases_mw), {}
        for bus, sign in transfer.purchases:
            ends_mw = np.array([0, max(state.inputs.load_mw[position[bus]], 0)])
            covering[bus, sign] = sorted((sign * (ends_mw - bought_mw.get(bus, 0.0))).tolist())
        edges_mw = {mw for ends_mw in covering.values() for mw in ends_mw if mw > 0}
        best = None
        for start_mw, end_mw in pairwise(sorted({0.0, *edges_mw, 2 * LARGEST_BOOKING_MW})):
            covers = tuple(key for key, (low, high) in covering.items() if low <= start_mw < high)
            found = self._stretch(
                state.plus(transfer.bookings(start_mw)), covers, end_mw - start_mw
            )
            if found is None:
                break
            best = replace(found, x=np.append(found.x[:-1], found.x[-1] + start_mw))
            if best.x[-1] < end_mw - TOLERANCE_MW:
                break
        return best

    def _stretch(self, state: GridState, covers: Amounts, most_mw: float) -> FlowOptimum | None:
        transfer, key = self._transfer, (state.inputs.supply.columns, covers)
        if key not in self._programs:
            self._programs[key] = self._program(state, covers)
        lower, upper = state.bounds()
        floors_mw = dict(state.bookings.floors_mw)
        return self._programs[key].solve(
            state.withdrawal_mw(),
            np.append(lower, 0.0),
            np.append(upper, most_mw),
            state.inputs.limits,
            exports_mw=state.exports_mw(),
            side_min=[floors_mw.get(transfer.generator, 0.0)] if transfer.generator else [],
        )

    def _program(self, state: GridState, covers: Amounts) -> FlowProgram:
        transfer, network, supply = self._transfer, state.network, state.inputs.supply
        injection_mw = transfer.injection_mw(network)
        for bus, sign in covers:
            injection_mw[network.bus_position[bus]] += sign
        column = sparse.csr_array(injection_mw[:, None])
        injections = sparse.hstack([supply.injections, column], format="csr")
        costs = np.append(np.zeros(len(supply.linear)), -1.0)
        schedule = output_less_sale = None
        if state.schedule():
            exports = np.column_stack([supply.columns.exports, transfer.exports_mw(network)])
            schedule = ScheduleRows(network, injections, exports)
        if transfer.generator is not None:
            output_less_sale = costs[None].copy()
            own = supply.owner == network.generator_position[transfer.generator]
            output_less_sale[0, np.flatnonzero(own)] = 1.0
        program = FlowProgram(
            network, injections, self._opf.run, schedule=schedule, side_rows=output_less_sale
        )
        program.set_costs(costs)
        return program

    def _binding(self, state: GridState, optimum: FlowOptimum, excess_mw: float) -> list[Limit]:
        transfer, network, supply = self._transfer, state.network, state.inputs.supply

        def limit(kind: str, name: str, limit_mw: float | None = None, bus: int = -1) -> Limit:
            market = network.market_at(bus) if bus >= 0 else None
            return Limit(kind=kind, id=name, market=market, limit_mw=limit_mw, excess_mw=excess_mw)

        held = optimum.monitored.take(abs(optimum.limit_prices) > ZERO_PRICE)
        held = held.take(np.argsort(held.keys))
        found = state.inputs.limits.described(held, optimum.flows_mw, np.full(held.size, excess_mw))
        margins = supply.injections.T @ optimum.prices
        spreads = supply.link_flows_mw(margins - supply.columns.exports.T @ optimum.market_prices)
        for link in np.flatnonzero(abs(spreads) > ZERO_PRICE):
            bounds_mw = supply.link_max_mw if spreads[link] > 0 else supply.link_min_mw
            sending = network.link_from_bus if spreads[link] > 0 else network.link_to_bus
            found.append(
                limit("dc_link", network.dc_link_ids[link], bounds_mw[link], sending[link])
            )
        if transfer.generator is not None and abs(optimum.side_prices[0]) > ZERO_PRICE:
            unit = network.generator_position[transfer.generator]
            if supply.generation_mw(optimum.x)[unit] > supply.max_mw[unit] - TOLERANCE_MW:
                found.append(limit("generator", transfer.generator, supply.max_mw[unit]))
        if found:
            return found
        seller = transfer.entry_bus or transfer.exit_bus
        if transfer.generator is not None:
            seller = network.generators[network.generator_position[transfer.generator]].bus
        # The market that makes the power is the seller's, wherever in the area the buyer is.
        short = transfer.exit_bus if transfer.from_market == transfer.to_market else seller
        if optimum.prices[network.bus_position[short]] > ZERO_PRICE:
            return [limit("shortage", short)]
        return [limit("surplus", seller)]
