"""DC optimal power flow: the kernel under dispatch, routing and congestion."""

from collections import OrderedDict
from dataclasses import dataclass

from ..model import Case, Grid
from ..model.fields import Floats
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .dc import dc_network
from .flow_program import FlowProgram
from .situation import Situation
from .supply import Supply

_REMEMBERED_NUMBERS = 4_000_000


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


class Opf:
    """Dispatches one grid in any number of situations, each solve starting from the last."""

    def __init__(self, grid: Grid, run: Run) -> None:
        self.network = network = dc_network(grid)
        self.supply = supply = Supply(network)
        self.run = run
        costs = (supply.injections, supply.linear, supply.quadratic)
        self._programs = {
            limits: FlowProgram(network, *costs, run, branch_limits=limits)
            for limits in (False, True)
        }
        self._known: OrderedDict[tuple[Situation, bool], OperatingPoint | None] = OrderedDict()
        size = len(network.buses) + 2 * len(network.branches) + len(network.generators) + 200
        self._most_known = max(16, _REMEMBERED_NUMBERS // size)

    def solve(self, situation: Situation, *, branch_limits: bool = True) -> OperatingPoint | None:
        """The cheapest dispatch, or None when none is feasible."""
        key = (situation, branch_limits)
        if key in self._known:
            self._known.move_to_end(key)
            return self._known[key]
        # Where no limit binds, both answers are one object and congestion is exactly zero.
        point = self._known.get((situation, False)) if branch_limits else None
        if point is None or not self.fits(point.flows_mw):
            point = self._optimise(situation, branch_limits)
        self.remember(situation, point, branch_limits=branch_limits)
        return point

    def remember(
        self, situation: Situation, point: OperatingPoint | None, *, branch_limits: bool = True
    ) -> None:
        self._known[situation, branch_limits] = point
        if len(self._known) > self._most_known:
            self._known.popitem(last=False)

    def fits(self, flows_mw: Floats) -> bool:
        return not (self.network.excess_mw(flows_mw) > TOLERANCE_MW / 10).any()

    def _optimise(self, situation: Situation, branch_limits: bool) -> OperatingPoint | None:
        supply = self.supply
        bounds = supply.bounds(supply.least_output_mw(situation))
        optimum = self._programs[branch_limits].solve(supply.withdrawal_mw(situation), *bounds)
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


class Opfs(dict[str, Opf]):
    """A case's kernels by grid name, each built when first needed."""

    def __init__(self, case: Case, run: Run) -> None:
        self._case, self._run = case, run

    def __missing__(self, grid: str) -> Opf:
        return self.setdefault(grid, Opf(self._case.grids[grid], self._run))
