"""DC optimal power flow: the kernel under dispatch, routing and congestion."""

import functools
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from ..model.fields import Floats
from ..optimize import Optimum
from ..optimize.tolerances import BINDING_MW, NEGLIGIBLE_MW
from ..plugin import Run
from .flow_program import FlowProgram
from .limits import INTACT, BranchLimits, Monitored
from .state import GridState
from .supply import Columns

_REMEMBERED_NUMBERS = 8_000_000
_MOST_PROGRAMS = 128


@dataclass(frozen=True)
class OperatingPoint:
    """Arrays follow the order of the network's elements in service."""

    market_costs_per_hour: Floats
    generation_mw: Floats
    link_flows_mw: Floats
    flows_mw: Floats
    prices: Floats
    market_prices: Floats
    monitored: Monitored
    limit_prices: Floats
    columns_mw: Floats
    """The variables of `Supply`."""
    found: Optimum

    @property
    def cost_per_hour(self) -> float:
        return float(self.market_costs_per_hour.sum())

    def binding(self, limits: BranchLimits) -> tuple[Monitored, Floats]:
        """The flows that are at their limits, with their shadow prices."""
        is_pair, prices = self.monitored.outage != INTACT, np.zeros(len(self.flows_mw))
        prices[self.monitored.branch[~is_pair]] = self.limit_prices[~is_pair]
        branches = np.flatnonzero(limits.excess_mw(self.flows_mw) > -BINDING_MW)
        if limits.contingencies is None:
            return Monitored.intact(branches), prices[branches]
        pairs = is_pair & (limits.excess_of(self.monitored, self.flows_mw) > -BINDING_MW)
        found = Monitored.intact(branches).joined(self.monitored.take(pairs))
        return found, np.concatenate([prices[branches], self.limit_prices[pairs]])


def _size(state: GridState) -> int:
    network = state.network
    return len(network.buses) + 2 * len(network.branches) + 2 * len(network.generators) + 200


class Opf:
    """Dispatches any grids in any states. Each solve starts from the last on its topology."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._known: OrderedDict[tuple[GridState, bool], OperatingPoint | None] = OrderedDict()
        self._known_numbers = 0

        @functools.lru_cache(_MOST_PROGRAMS)
        def program(columns: Columns, is_scheduled: bool, branch_limits: bool) -> FlowProgram:
            schedule = columns.schedule if is_scheduled else None
            return FlowProgram(columns.network, columns.injections, run, schedule=schedule)

        self._program = program

    def solve(
        self, state: GridState, *, branch_limits: bool = True, near: GridState | None = None
    ) -> OperatingPoint | None:
        """The cheapest dispatch, or None when none is feasible.

        A solved state that is `near` saves time. Where several dispatches cost the same, it also
        bears on which is found.
        """
        key = (state, branch_limits)
        if key in self._known:
            self._known.move_to_end(key)
            return self._known[key]
        # Where no limit binds, both answers are one object and congestion is exactly zero.
        point = self._known.get((state, False)) if branch_limits else None
        if point is None or not self.fits(state, point.flows_mw):
            start = self._known.get((near, branch_limits)) if near else None
            point = self._optimise(state, branch_limits, start.found if start else None)
        self.remember(state, point, branch_limits=branch_limits)
        return point

    def fits(self, state: GridState, flows_mw: Floats) -> bool:
        return not state.inputs.limits.violated(flows_mw, NEGLIGIBLE_MW, self.run).size

    def remember(
        self, state: GridState, point: OperatingPoint | None, *, branch_limits: bool = True
    ) -> None:
        self._known_numbers += _size(state) * ((state, branch_limits) not in self._known)
        self._known[state, branch_limits] = point
        while self._known_numbers > _REMEMBERED_NUMBERS:
            self._known_numbers -= _size(self._known.popitem(last=False)[0][0])

    def _optimise(
        self, state: GridState, branch_limits: bool, near: Optimum | None
    ) -> OperatingPoint | None:
        if state.stranded():
            return None
        supply, exports_mw = state.inputs.supply, state.exports_mw()
        program = self._program(supply.columns, bool(len(exports_mw)), branch_limits)
        program.set_costs(supply.linear, supply.quadratic)
        limits = state.inputs.limits if branch_limits else None
        given = (state.withdrawal_mw(), *state.bounds(), limits)
        optimum = program.solve(*given, exports_mw=exports_mw, near=near)
        if optimum is None and limits:
            # Bookings that fill a line exactly can miss its limit by their rounding.
            optimum = program.solve(*given, exports_mw=exports_mw, margin_mw=NEGLIGIBLE_MW)
        if optimum is None:
            return None
        return OperatingPoint(
            supply.market_costs_per_hour(optimum.x),
            supply.generation_mw(optimum.x),
            supply.link_flows_mw(optimum.x),
            optimum.flows_mw,
            optimum.prices,
            optimum.market_prices,
            optimum.monitored,
            optimum.limit_prices,
            optimum.x,
            optimum.found,
        )
