"""The cheapest redispatch under AC power flow, to a local optimum.

Each round linearises the flows and losses at the present dispatch and solves that program within
move limits. A column's limit halves when it turns back, which is how an optimum between two
vertices is reached, and grows while it keeps running into it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..model.grid_index import components
from ..model.reservation import RESOLUTION_MW
from ..network.ac import NoPowerFlow
from ..network.ac_sensitivity import AcSensitivity
from ..network.dc import DcNetwork
from ..network.parts import tie_lines
from ..network.supply import Supply
from ..optimize.tolerances import NEGLIGIBLE_MW, TOLERANCE_MW
from ..plugin import Run
from .least_overload import Cuts, LeastOverload
from .power_flows import AcLoadFlows, Conditions, LoadFlow
from .variables import RedispatchVariables

_MOST_ROUNDS = 200
# A round has settled when it changes the cost and the overload by less than these shares.
_SETTLED_COST, _SETTLED_OVERLOAD = 1e-7, 1e-6
_LEAST_FACTOR = 1e-10


def _scheduled_markets(network: DcNetwork) -> Ints:
    """All but one of each group that tie lines connect, whose export follows from the others'."""
    ties, count = tie_lines(network), len(network.markets)
    groups = components(count, ties.from_market, ties.to_market)
    return np.delete(np.arange(count), np.unique(groups, return_index=True)[1])


class _Linearised:
    """A load flow's excesses, imbalances and exports as linear functions of the variables."""

    def __init__(
        self,
        ac: AcLoadFlows,
        conditions: Conditions,
        variables: RedispatchVariables,
        flow: LoadFlow,
    ) -> None:
        assert flow.ac is not None
        self._supply = supply = conditions.supply
        self._variables, self._x = variables, flow.x
        self._slopes = slopes = AcSensitivity(ac.network, flow.ac)
        angle = sparse.diags_array(abs(supply.network.mw_per_radian)) @ slopes.across
        sides = [side * rows for rows in (slopes.from_mw, slopes.to_mw, angle) for side in (1, -1)]
        self._rows = sparse.vstack(sides, format="csr")
        self._excess_mw = ac.excesses_mw(flow.ac, conditions.limits)
        rows, change_mw = slopes.missing_factors() @ supply.injections, -flow.ac.missing_mw
        if len(markets := supply.network.derived(_scheduled_markets)):
            over_ac_lines = self._per_column(ac.borders[markets] @ slopes.midpoint_mw)
            rows = np.vstack([rows, over_ac_lines - supply.columns.exports[markets]])
            change_mw = np.append(change_mw, ac.export_shortfall_mw(conditions, flow)[markets])
        self.equalities = sparse.csr_array(rows @ variables.to_supply)
        self.targets_mw: Floats = rows @ flow.x + change_mw

    def _per_column(self, rows: sparse.csr_array) -> Floats:
        factors = self._slopes.factors(rows) @ self._supply.injections
        return np.where(abs(factors) < _LEAST_FACTOR, 0.0, factors)

    def excesses_mw(self, x: Floats) -> Floats:
        change = self._slopes.response(self._supply.injections @ (x - self._x))
        return np.asarray(self._excess_mw + (self._rows @ change).reshape(self._excess_mw.shape))

    def cuts(self, keys: Ints) -> Cuts:
        rows = self._per_column(self._rows[keys])
        return Cuts(
            keys,
            keys % self._excess_mw.shape[1],
            sparse.csr_array(rows @ self._variables.to_supply),
            rows @ self._x - self._excess_mw.ravel()[keys],
        )

    def violated(self, point: Floats, allowed_mw: Floats) -> Cuts:
        excess_mw = self.excesses_mw(self._variables.to_supply @ point)
        over = np.flatnonzero(excess_mw.max(axis=0) > allowed_mw + NEGLIGIBLE_MW)
        return self.cuts(excess_mw[:, over].argmax(axis=0) * len(allowed_mw) + over)


class ExactAc:
    def __init__(self, supply: Supply, ac: AcLoadFlows, run: Run) -> None:
        self._supply, self._ac, self._run = supply, ac, run
        self._variables = RedispatchVariables(supply)

    def redispatch(self, conditions: Conditions, start: LoadFlow) -> LoadFlow:
        supply, variables, flow = self._supply, self._variables, start
        move_limit_mw = np.full(len(start.x), max(start.excess_mw.max(), 1.0))
        last_move_mw = np.zeros(len(start.x))
        monitored: Ints = np.zeros(0, dtype=np.int64)
        dearest_bid = abs(supply.marginal_costs(start.x)).max(initial=0.0)
        turnover = abs(supply.marginal_costs(start.x)) @ abs(start.x) + 1.0
        for _ in range(_MOST_ROUNDS):
            model = _Linearised(self._ac, conditions, variables, flow)
            program = LeastOverload(
                variables.linear,
                variables.quadratic,
                model.equalities,
                len(start.flows_mw),
                dearest_bid,
                self._run,
            )
            program.add(model.cuts(monitored))
            lower = np.maximum(conditions.lower, flow.x - move_limit_mw)
            upper = np.minimum(conditions.upper, flow.x + move_limit_mw)
            point = program.solve(
                model.targets_mw, *variables.bounds(start.x, lower, upper), model.violated
            )
            if point is None:
                move_limit_mw *= 4
                continue
            x, monitored = (variables.to_supply @ point).clip(lower, upper), program.keys
            try:
                moved = self._ac.solve(conditions, x)
            except NoPowerFlow:
                move_limit_mw /= 4
                continue
            move_mw = x - flow.x
            saving = supply.cost_per_hour(flow.x) - supply.cost_per_hour(x)
            relieved_mw = flow.overload_mw - moved.overload_mw
            unforeseen_mw = moved.excess_mw - model.excesses_mw(x).max(axis=0).clip(0)
            if (
                self._ac.is_balanced(conditions, moved)
                and unforeseen_mw.max() <= TOLERANCE_MW / 2
                and abs(saving) <= _SETTLED_COST * turnover
                and (
                    not moved.overload_mw
                    or abs(relieved_mw) <= _SETTLED_OVERLOAD * (1 + moved.overload_mw)
                )
            ):
                return replace(moved, x=conditions.in_order(x))
            trend = move_mw * last_move_mw
            move_limit_mw[trend < 0] /= 2
            move_limit_mw[(trend > 0) & (abs(move_mw) > 0.99 * move_limit_mw)] *= 1.2
            flow = moved
            last_move_mw = np.where(abs(move_mw) > RESOLUTION_MW, move_mw, last_move_mw)
        raise NoPowerFlow(f"the AC redispatch did not converge in {_MOST_ROUNDS} rounds")
