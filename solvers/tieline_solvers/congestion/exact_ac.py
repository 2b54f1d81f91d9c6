"""The cheapest redispatch under AC power flow, to a local optimum.

Each round linearises the flows and losses at the present dispatch and solves that program within
move limits. A column's limit halves when it turns back, which is how an optimum between two
vertices is reached, and grows while it keeps running into it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..model.reservation import RESOLUTION_MW
from ..network.ac import NoPowerFlow
from ..network.ac_sensitivity import AcSensitivity
from ..network.supply import Supply
from ..optimize.tolerances import NEGLIGIBLE_MW, TOLERANCE_MW
from ..plugin import Run
from .least_overload import Cuts, LeastOverload
from .power_flows import AcLoadFlows, Demand, LoadFlow
from .variables import RedispatchVariables

_MOST_ROUNDS = 200
# A round has settled when it changes the cost and the overload by less than these shares.
_SETTLED_COST, _SETTLED_OVERLOAD = 1e-7, 1e-6
_LEAST_FACTOR = 1e-10


class _Linearised:
    """A state's excesses and imbalances as linear functions of the moves."""

    def __init__(
        self, ac: AcLoadFlows, demand: Demand, moves: RedispatchVariables, state: LoadFlow
    ) -> None:
        assert state.ac is not None
        self._supply = supply = demand.supply
        self._moves, self._x = moves, state.x
        self._slopes = slopes = AcSensitivity(ac.network, state.ac)
        angle = sparse.diags_array(abs(supply.network.mw_per_radian)) @ slopes.across
        sides = [side * rows for rows in (slopes.from_mw, slopes.to_mw, angle) for side in (1, -1)]
        self._rows = sparse.vstack(sides, format="csr")
        self._excess_mw = ac.excesses_mw(state.ac, demand.limits)
        balance = slopes.missing_factors() @ supply.injections
        self.equalities = sparse.csr_array(balance @ moves.to_supply)
        self.targets: Floats = balance @ state.x - state.ac.missing_mw

    def excesses_mw(self, x: Floats) -> Floats:
        change = self._slopes.response(self._supply.injections @ (x - self._x))
        return np.asarray(self._excess_mw + (self._rows @ change).reshape(self._excess_mw.shape))

    def cuts(self, keys: Ints) -> Cuts:
        rows = self._slopes.factors(self._rows[keys]) @ self._supply.injections
        rows[abs(rows) < _LEAST_FACTOR] = 0
        return Cuts(
            keys,
            keys % self._excess_mw.shape[1],
            sparse.csr_array(rows @ self._moves.to_supply),
            rows @ self._x - self._excess_mw.ravel()[keys],
        )

    def violated(self, variables: Floats, allowed_mw: Floats) -> Cuts:
        excess_mw = self.excesses_mw(self._moves.to_supply @ variables)
        over = np.flatnonzero(excess_mw.max(axis=0) > allowed_mw + NEGLIGIBLE_MW)
        return self.cuts(excess_mw[:, over].argmax(axis=0) * len(allowed_mw) + over)


class ExactAc:
    def __init__(self, supply: Supply, ac: AcLoadFlows, run: Run) -> None:
        self._supply, self._ac, self._run = supply, ac, run
        self._moves = RedispatchVariables(supply)

    def redispatch(self, demand: Demand, start: LoadFlow) -> LoadFlow:
        supply, moves, state = self._supply, self._moves, start
        reach_mw = np.full(len(start.x), max(start.excess_mw.max(), 1.0))
        last_move = np.zeros(len(start.x))
        watched: Ints = np.zeros(0, dtype=np.int64)
        dearest = abs(supply.marginal_costs(start.x)).max(initial=0.0)
        turnover = abs(supply.marginal_costs(start.x)) @ abs(start.x) + 1.0
        for _ in range(_MOST_ROUNDS):
            model = _Linearised(self._ac, demand, moves, state)
            program = LeastOverload(
                moves.linear,
                moves.quadratic,
                model.equalities,
                len(start.flows_mw),
                dearest,
                self._run,
            )
            program.add(model.cuts(watched))
            lower = np.maximum(demand.lower, state.x - reach_mw)
            upper = np.minimum(demand.upper, state.x + reach_mw)
            found = program.solve(
                model.targets, *moves.bounds(start.x, lower, upper), model.violated
            )
            if found is None:
                reach_mw *= 4
                continue
            x, watched = (moves.to_supply @ found).clip(lower, upper), program.keys
            try:
                moved = self._ac.at(demand, x)
            except NoPowerFlow:
                reach_mw /= 4
                continue
            move = x - state.x
            saving = supply.cost_per_hour(state.x) - supply.cost_per_hour(x)
            relieved_mw = state.overload_mw - moved.overload_mw
            surprise_mw = moved.excess_mw - model.excesses_mw(x).max(axis=0).clip(0)
            if (
                self._ac.is_balanced(moved)
                and surprise_mw.max() <= TOLERANCE_MW / 2
                and abs(saving) <= _SETTLED_COST * turnover
                and (
                    not moved.overload_mw
                    or abs(relieved_mw) <= _SETTLED_OVERLOAD * (1 + moved.overload_mw)
                )
            ):
                return replace(moved, x=demand.in_order(x))
            turned = move * last_move < 0
            reach_mw[turned] /= 2
            reach_mw[(move * last_move > 0) & (abs(move) > 0.99 * reach_mw)] *= 1.2
            state, last_move = moved, np.where(abs(move) > RESOLUTION_MW, move, last_move)
        raise NoPowerFlow(f"the AC redispatch did not converge in {_MOST_ROUNDS} rounds")
