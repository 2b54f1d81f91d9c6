"""DC optimal power flow: the kernel under dispatch, routing and congestion."""

import functools
from collections import OrderedDict
from dataclasses import dataclass

from ..model.fields import Floats
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run
from .flow_program import FlowProgram
from .state import GridState
from .supply import Columns

_REMEMBERED_NUMBERS = 8_000_000
_MOST_PROGRAMS = 128


@dataclass(frozen=True)
class OperatingPoint:
    """Arrays follow the order of the network's elements in service."""

    cost_per_hour: float
    generation_mw: Floats
    link_flows_mw: Floats
    flows_mw: Floats
    prices: Floats
    branch_prices: Floats
    columns_mw: Floats
    """The variables of `Supply`."""


def fits(state: GridState, flows_mw: Floats) -> bool:
    return not (state.inputs.limits.excess_mw(flows_mw) > NEGLIGIBLE_MW).any()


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
        def program(columns: Columns, branch_limits: bool) -> FlowProgram:
            return FlowProgram(columns.network, columns.injections, run)

        self._program = program

    def solve(self, state: GridState, *, branch_limits: bool = True) -> OperatingPoint | None:
        """The cheapest dispatch, or None when none is feasible."""
        key = (state, branch_limits)
        if key in self._known:
            self._known.move_to_end(key)
            return self._known[key]
        # Where no limit binds, both answers are one object and congestion is exactly zero.
        point = self._known.get((state, False)) if branch_limits else None
        if point is None or not fits(state, point.flows_mw):
            point = self._optimise(state, branch_limits)
        self.remember(state, point, branch_limits=branch_limits)
        return point

    def remember(
        self, state: GridState, point: OperatingPoint | None, *, branch_limits: bool = True
    ) -> None:
        self._known_numbers += _size(state) * ((state, branch_limits) not in self._known)
        self._known[state, branch_limits] = point
        while self._known_numbers > _REMEMBERED_NUMBERS:
            self._known_numbers -= _size(self._known.popitem(last=False)[0][0])

    def _optimise(self, state: GridState, branch_limits: bool) -> OperatingPoint | None:
        if state.stranded():
            return None
        supply = state.inputs.supply
        program = self._program(supply.columns, branch_limits)
        program.set_costs(supply.linear, supply.quadratic)
        limits = state.inputs.limits if branch_limits else None
        optimum = program.solve(state.withdrawal_mw(), *state.bounds(), limits)
        if optimum is None:
            return None
        return OperatingPoint(
            supply.cost_per_hour(optimum.x),
            supply.generation_mw(optimum.x),
            supply.link_flows_mw(optimum.x),
            optimum.flows_mw,
            optimum.prices,
            optimum.branch_prices,
            optimum.x,
        )
