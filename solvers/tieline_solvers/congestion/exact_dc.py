"""The cheapest redispatch under DC power flow, or else the one with the least overload."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats
from ..network.angle_form import AngleForm
from ..network.flow_program import FlowProgram
from ..network.limits import INTACT, BranchLimits, Monitored
from ..network.schedule import ScheduleRows
from ..network.supply import Supply
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run
from .least_overload import Cuts, LeastOverload
from .power_flows import Conditions, LoadFlow, dc_load_flow
from .variables import RedispatchVariables


class ExactDc:
    def __init__(self, supply: Supply, limits: BranchLimits, run: Run) -> None:
        self._is_quadratic = supply.quadratic != 0
        self._cheapest = _Optimiser(supply, RedispatchVariables(supply), limits, run)
        self._least_movement = None
        if self._is_quadratic.any():
            variables = RedispatchVariables(supply, linear_only=True)
            if len(variables.split):
                self._least_movement = _Optimiser(supply, variables, limits, run)

    def redispatch(self, conditions: Conditions, start: LoadFlow) -> LoadFlow:
        flow = self._cheapest.solve(conditions, start.x, conditions.lower, conditions.upper)
        if flow is None:
            raise SolverFailure("the merit order balances the grid, but no redispatch does")
        if self._least_movement is None:
            return flow
        # The quadratic bids' outputs are unique. With them fixed, undo the moves that gain nothing.
        lower, upper = np.where(self._is_quadratic, flow.x, [conditions.lower, conditions.upper])
        return self._least_movement.solve(conditions, start.x, lower, upper) or flow


class _Optimiser:
    """A branch has one overload in the intact grid and, under N-1, one for its worst outage."""

    def __init__(
        self, supply: Supply, variables: RedispatchVariables, limits: BranchLimits, run: Run
    ) -> None:
        self._supply, self._variables, self._limits, self._run = supply, variables, limits, run
        self._network = network = supply.network
        self._angles = AngleForm(network, variables.injections)
        self._schedule = None
        if network.is_joined:
            exports = supply.columns.exports @ variables.to_supply
            self._schedule = ScheduleRows(network, variables.injections, exports)
        self._intact = FlowProgram(network, variables.injections, run, schedule=self._schedule)
        self._intact.set_costs(variables.linear, variables.quadratic)

    @cached_property
    def _least_overload(self) -> LeastOverload:
        """With the angles as variables, the row for a branch and an outage has four entries."""
        network, variables, supply = self._network, self._variables, self._supply
        highest_mw = np.nan_to_num(supply.bounds(supply.min_mw)[1], posinf=network.load_mw.sum())
        equalities = [self._angles.balance_rows()]
        if self._schedule:
            equalities.append(self._angles.own_rows(self._schedule.rows))
        return LeastOverload(
            self._angles.costs(variables.linear),
            self._angles.costs(variables.quadratic),
            sparse.vstack(equalities, format="csr"),
            len(network.branches) * (2 if self._limits.contingencies else 1),
            abs(supply.marginal_costs(highest_mw)).max(initial=0.0),
            self._run,
        )

    def solve(
        self, conditions: Conditions, start: Floats, lower: Floats, upper: Floats
    ) -> LoadFlow | None:
        withdrawal_mw, exports_mw = conditions.withdrawal_mw, conditions.exports_mw
        lower, upper = self._variables.bounds(start, lower, upper)

        def flow_at(point: Floats) -> LoadFlow:
            return dc_load_flow(conditions, self._variables.to_supply @ point[: len(lower)])

        if not self._limits.contingencies and (
            found := self._intact.solve(
                withdrawal_mw, lower, upper, self._limits, exports_mw=exports_mw
            )
        ):
            return flow_at(found.x)
        targets_mw = [self._angles.balance_mw(withdrawal_mw)]
        if self._schedule:
            targets_mw.append(self._schedule.targets_mw(withdrawal_mw, exports_mw))
        point = self._least_overload.solve(
            np.concatenate(targets_mw),
            *self._angles.bounds(lower, upper),
            lambda point, allowed_mw: self._violated(flow_at(point), allowed_mw + NEGLIGIBLE_MW),
        )
        return None if point is None else flow_at(point)

    def _violated(self, flow: LoadFlow, allowed_mw: Floats) -> Cuts:
        """Each violated branch, and for each branch only its worst outage."""
        limits, count = self._limits, len(flow.flows_mw)
        pairs = limits.after_outages(flow.flows_mw, allowed_mw[count:], self._run)
        over = Monitored.intact(np.flatnonzero(flow.excess_mw > allowed_mw[:count]))
        over = over.joined(pairs.take(pairs.branch.argsort()))
        (low_mw, high_mw), flows_mw = limits.range_of(over), over.flows_mw(flow.flows_mw)
        too_high = flows_mw - high_mw >= low_mw - flows_mw
        weights = sparse.diags_array(np.where(too_high, 1.0, -1.0)) @ over.weights(count)
        return Cuts(
            over.keys * 2 + too_high,
            over.branch + count * (over.outage != INTACT),
            self._angles.flow_rows(weights),
            np.where(too_high, high_mw, -low_mw) - weights @ self._network.shift_flow_mw,
        )
