"""The cheapest redispatch under DC power flow, or else the one with the least overload."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats, Ints
from ..network.angle_form import AngleForm
from ..network.contingencies import Contingencies
from ..network.flow_program import FlowProgram
from ..network.limits import BranchLimits
from ..network.supply import Supply
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run
from .least_overload import Cuts, LeastOverload
from .power_flows import Demand, LoadFlow, dc_load_flow
from .variables import RedispatchVariables


class ExactDc:
    def __init__(self, supply: Supply, outages: Contingencies | None, run: Run) -> None:
        self._curved = supply.quadratic != 0
        self._cheapest = _Optimiser(supply, RedispatchVariables(supply), outages, run)
        self._steadiest = None
        if self._curved.any() and len(
            (moves := RedispatchVariables(supply, linear_only=True)).split
        ):
            self._steadiest = _Optimiser(supply, moves, outages, run)

    def redispatch(self, demand: Demand, start: LoadFlow) -> LoadFlow:
        state = self._cheapest.solve(demand, start.x, demand.lower, demand.upper)
        if state is None:
            raise SolverFailure("the merit order balances the grid, but no redispatch does")
        if self._steadiest is None:
            return state
        # The quadratic bids' outputs are unique. With them fixed, undo the moves that gain nothing.
        lower, upper = np.where(self._curved, state.x, [demand.lower, demand.upper])
        return self._steadiest.solve(demand, start.x, lower, upper) or state


class _Optimiser:
    """A branch has one overload in the intact grid and, with `outages`, one for the worst."""

    def __init__(
        self, supply: Supply, moves: RedispatchVariables, outages: Contingencies | None, run: Run
    ) -> None:
        self._supply, self._moves, self._outages, self._run = supply, moves, outages, run
        self._network = supply.network
        self._angles = AngleForm(supply.network, moves.injections)
        self._intact = FlowProgram(supply.network, moves.injections, run)
        self._intact.set_costs(moves.linear, moves.quadratic)

    @cached_property
    def _least_overload(self) -> LeastOverload:
        """With the angles as variables, the row for a branch and an outage has four entries."""
        network, moves, supply = self._network, self._moves, self._supply
        highest = np.nan_to_num(supply.bounds(supply.min_mw)[1], posinf=network.load_mw.sum())
        return LeastOverload(
            self._angles.costs(moves.linear),
            self._angles.costs(moves.quadratic),
            self._angles.balance_rows(),
            len(network.branches) * (2 if self._outages else 1),
            abs(supply.marginal_costs(highest)).max(initial=0.0),
            self._run,
        )

    def solve(self, demand: Demand, start: Floats, lower: Floats, upper: Floats) -> LoadFlow | None:
        moves, angles, limits = self._moves, self._angles, demand.limits
        lower, upper = moves.bounds(start, lower, upper)
        if not self._outages and (
            found := self._intact.solve(demand.withdrawal_mw, lower, upper, limits)
        ):
            return dc_load_flow(demand, moves.to_supply @ found.x)

        def state(variables: Floats) -> LoadFlow:
            return dc_load_flow(demand, moves.to_supply @ variables[: len(lower)])

        variables = self._least_overload.solve(
            angles.balance_mw(demand.withdrawal_mw),
            *angles.bounds(lower, upper),
            lambda variables, allowed_mw: self._violated(state(variables), limits, allowed_mw),
        )
        return None if variables is None else state(variables)

    def _violated(self, state: LoadFlow, limits: BranchLimits, allowed_mw: Floats) -> Cuts:
        """Each violated branch, and for each branch only its worst outage."""
        count = len(state.flows_mw)
        # The intact grid is an outage with a factor of zero.
        lost: Ints = np.arange(count)
        factor, flows_mw, excess_mw = np.zeros(count), state.flows_mw, state.excess_mw
        if self._outages:
            worst = self._outages.worst(
                state.flows_mw, limits.flow_min_mw, limits.flow_max_mw, self._run
            )
            lost = np.concatenate([lost, worst.outage])
            factor = np.concatenate([factor, worst.factor])
            flows_mw = np.concatenate([flows_mw, worst.flows_mw])
            excess_mw = np.concatenate([excess_mw, worst.excess_mw])
        over = np.flatnonzero(excess_mw > allowed_mw + NEGLIGIBLE_MW)
        return self._cuts(limits, over, lost[over], factor[over], flows_mw[over])

    def _cuts(
        self, limits: BranchLimits, over: Ints, lost: Ints, factor: Floats, flows_mw: Floats
    ) -> Cuts:
        network, count = self._network, len(self._network.branches)
        branch = over % count
        low_mw, high_mw = limits.flow_min_mw[branch], limits.flow_max_mw[branch]
        too_high = flows_mw - high_mw >= low_mw - flows_mw
        sign = np.where(too_high, 1.0, -1.0)
        branches = sparse.eye_array(count, format="csr")
        weights = sparse.diags_array(sign) @ branches[branch]
        weights += sparse.diags_array(sign * factor) @ branches[lost]
        return Cuts(
            (over * count + lost) * 2 + too_high,
            over,
            self._angles.flow_rows(weights),
            np.where(too_high, high_mw, -low_mw) - weights @ network.shift_flow_mw,
        )
