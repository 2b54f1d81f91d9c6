"""Optimises injections into a DC network within its branch limits.

Few limits bind, so the program starts with none and takes in the worst violated ones as rows of
shift factors until the flows fit. The rows stay for the next solve. They are dense, so when many
are needed the program changes to the sparse form that has the angles as variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..optimize import Program
from ..optimize.tolerances import NEGLIGIBLE_MW, SMALLEST_COEFFICIENT
from ..plugin import Run
from .angle_form import AngleForm
from .dc import DcNetwork
from .limits import BranchLimits

_FIRST_ROWS = 20


@dataclass(frozen=True)
class FlowOptimum:
    x: Floats
    flows_mw: Floats
    prices: Floats
    """The rise in cost per MW withdrawn at each bus."""
    branch_prices: Floats
    """The rise in cost per MW that a branch's range moves up: negative at its upper limit."""
    side_prices: Floats


class FlowProgram:
    """Column j of `injections` holds the MW that one unit of variable j puts into each bus.

    `side_rows` are further constraints: their product with the variables is at least `side_min`.
    """

    def __init__(
        self,
        network: DcNetwork,
        injections: sparse.csr_array,
        run: Run,
        *,
        side_rows: Floats | None = None,
    ) -> None:
        self.network, self._injections, self._run = network, injections, run
        self._linear = self._quadratic = linear = np.zeros(injections.shape[1])
        self._watched: Ints = np.zeros(0, dtype=np.int64)
        self._angles: AngleForm | None = None
        self._program = Program(linear, None, run)
        cells = injections.tocoo()
        balances = np.zeros((len(network.island_root), len(linear)))
        np.add.at(balances, (network.island[cells.row], cells.col), cells.data)
        self._side_rows = np.zeros((0, len(linear))) if side_rows is None else side_rows
        self._program.add_rows(np.vstack([balances, self._side_rows]))

    def set_costs(self, linear: Floats, quadratic: Floats | None = None) -> None:
        if linear is self._linear and quadratic is self._quadratic:
            return
        self._linear = linear
        self._quadratic = np.zeros(len(linear)) if quadratic is None else quadratic
        self._program.set_costs(*self._costs())

    def _costs(self) -> tuple[Floats, Floats]:
        if self._angles:
            return self._angles.costs(self._linear), self._angles.costs(self._quadratic)
        return self._linear, self._quadratic

    def solve(
        self,
        withdrawal_mw: Floats,
        lower: Floats,
        upper: Floats,
        limits: BranchLimits | None,
        side_min: Sequence[float] = (),
    ) -> FlowOptimum | None:
        """The cheapest way to supply what each bus withdraws, or None when there is none."""
        while True:
            optimum = self._solve_once(withdrawal_mw, lower, upper, limits, side_min)
            if optimum is None or limits is None:
                return optimum
            excess_mw = limits.excess_mw(optimum.flows_mw)
            excess_mw[self._watched] = 0
            violated = np.flatnonzero(excess_mw > NEGLIGIBLE_MW)
            if not len(violated):
                return optimum
            self._watch(violated[np.argsort(-excess_mw[violated], kind="stable")], limits)

    def _too_dense(self, rows: int) -> bool:
        """Compares rough operation counts of the two forms."""
        buses, columns = self._injections.shape
        if self._quadratic.any():
            return bool(rows * rows * columns > 1000 * (buses + 1000))
        return bool(rows * columns > 150 * (buses + 1000))

    def _watch(self, worst_first: Ints, limits: BranchLimits) -> None:
        batch = worst_first[: max(_FIRST_ROWS, len(self._watched) // 2)]
        if not self._angles and self._too_dense(len(self._watched) + len(batch)):
            self._change_to_angles()
        if self._angles:
            limited = np.isfinite(limits.flow_min_mw) | np.isfinite(limits.flow_max_mw)
            batch = np.setdiff1d(np.flatnonzero(limited), self._watched)
            branches = sparse.eye_array(len(limited), format="csr")[batch]
            self._program.add_rows(self._angles.flow_rows(branches))
        else:
            rows = (self._injections.T @ self.network.shift_factors(batch).T).T
            self._program.add_rows(np.where(abs(rows) < SMALLEST_COEFFICIENT, 0.0, rows))
        self._watched = np.concatenate([self._watched, batch])

    def _change_to_angles(self) -> None:
        self._angles = angles = AngleForm(self.network, self._injections)
        self._program = Program(*self._costs(), self._run)
        self._program.add_rows(angles.balance_rows())
        self._program.add_rows(angles.own_rows(self._side_rows))
        self._watched = self._watched[:0]

    def _solve_once(
        self,
        withdrawal_mw: Floats,
        lower: Floats,
        upper: Floats,
        limits: BranchLimits | None,
        side_min: Sequence[float],
    ) -> FlowOptimum | None:
        network, watched = self.network, self._watched
        if self._angles:
            lower, upper = self._angles.bounds(lower, upper)
            demand_mw = self._angles.balance_mw(withdrawal_mw)
            fixed_mw = network.shift_flow_mw[watched]
        else:
            demand_mw = np.bincount(network.island, withdrawal_mw).astype(float)
            fixed_mw = network.flows(-withdrawal_mw)[watched] if len(watched) else np.zeros(0)
        low_mw = limits.flow_min_mw[watched] if limits else -np.inf
        high_mw = limits.flow_max_mw[watched] if limits else np.inf
        side_max = [np.inf] * len(side_min)
        optimum = self._program.solve(
            lower,
            upper,
            np.concatenate([demand_mw, side_min, low_mw - fixed_mw]),
            np.concatenate([demand_mw, side_max, high_mw - fixed_mw]),
        )
        if optimum is None:
            return None
        x, prices = optimum.x[: len(self._linear)], optimum.row_prices[: len(demand_mw)]
        first_branch = len(demand_mw) + len(side_min)
        branch_prices = np.zeros(len(network.branches))
        branch_prices[watched] = optimum.row_prices[first_branch:]
        if not self._angles:
            prices = prices[network.island]
            if branch_prices.any():
                prices += network.weighted_shift_factors(branch_prices)
        flows_mw = network.flows(self._injections @ x - withdrawal_mw)
        side_prices = optimum.row_prices[len(demand_mw) : first_branch]
        return FlowOptimum(x, flows_mw, prices, branch_prices, side_prices)
