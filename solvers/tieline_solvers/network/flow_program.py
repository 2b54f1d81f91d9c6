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
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .dc import DcNetwork

# Milliradians keep the angles' coefficients near the other ones.
ANGLE_SCALE = 1000.0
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
        linear: Floats,
        quadratic: Floats | None,
        run: Run,
        *,
        branch_limits: bool = True,
        side_rows: Floats | None = None,
    ) -> None:
        self.network = network
        self._injections = injections
        self._linear, self._run = linear, run
        self._quadratic = np.zeros(len(linear)) if quadratic is None else quadratic
        self._branch_limits = branch_limits
        self._watched: Ints = np.zeros(0, dtype=np.int64)
        self._with_angles = False
        self._program = Program(linear, quadratic, run)
        cells = injections.tocoo()
        balances = np.zeros((len(network.island_root), len(linear)))
        np.add.at(balances, (network.island[cells.row], cells.col), cells.data)
        self._side_rows = np.zeros((0, len(linear))) if side_rows is None else side_rows
        self._program.add_rows(np.vstack([balances, self._side_rows]))

    def solve(
        self, withdrawal_mw: Floats, lower: Floats, upper: Floats, side_min: Sequence[float] = ()
    ) -> FlowOptimum | None:
        """The cheapest way to supply what each bus withdraws, or None when there is none."""
        while True:
            optimum = self._solve_once(withdrawal_mw, lower, upper, side_min)
            if optimum is None or not self._branch_limits:
                return optimum
            excess_mw = self.network.excess_mw(optimum.flows_mw)
            excess_mw[self._watched] = 0
            violated = np.flatnonzero(excess_mw > TOLERANCE_MW / 10)
            if not len(violated):
                return optimum
            self._watch(violated[np.argsort(-excess_mw[violated], kind="stable")])

    def _too_dense(self, rows: int) -> bool:
        """Compares rough operation counts of the two forms."""
        buses, columns = self._injections.shape
        if self._quadratic.any():
            return bool(rows * rows * columns > 1000 * (buses + 1000))
        return bool(rows * columns > 150 * (buses + 1000))

    def _watch(self, worst_first: Ints) -> None:
        network = self.network
        batch = worst_first[: max(_FIRST_ROWS, len(self._watched) // 2)]
        if self._too_dense(len(self._watched) + len(batch)):
            self._change_to_angles()
        else:
            rows = (self._injections.T @ network.shift_factors(batch).T).T
            self._program.add_rows(np.where(abs(rows) < 1e-12, 0.0, rows))
            self._watched = np.concatenate([self._watched, batch])

    def _change_to_angles(self) -> None:
        network = self.network
        angles = np.zeros(network.bus_matrix.shape[1])
        self._program = Program(
            np.concatenate([self._linear, angles]),
            np.concatenate([self._quadratic, angles]),
            self._run,
        )
        limited = np.isfinite(network.flow_min_mw) | np.isfinite(network.flow_max_mw)
        self._watched = np.flatnonzero(limited)
        blocks = [
            [self._injections, -network.bus_matrix / ANGLE_SCALE],
            [sparse.csr_array(self._side_rows), None],
            [None, network.flow_matrix[self._watched] / ANGLE_SCALE],
        ]
        self._program.add_rows(sparse.block_array(blocks, format="csr"))
        self._with_angles = True

    def _solve_once(
        self, withdrawal_mw: Floats, lower: Floats, upper: Floats, side_min: Sequence[float]
    ) -> FlowOptimum | None:
        network, watched = self.network, self._watched
        if self._with_angles:
            free = np.full(network.bus_matrix.shape[1], np.inf)
            lower, upper = np.concatenate([lower, -free]), np.concatenate([upper, free])
            demand_mw = withdrawal_mw + network.shift_injection_mw
            fixed_mw = network.shift_flow_mw[watched]
        else:
            demand_mw = np.bincount(network.island, withdrawal_mw).astype(float)
            fixed_mw = network.flows(-withdrawal_mw)[watched] if len(watched) else np.zeros(0)
        side_max = [np.inf] * len(side_min)
        optimum = self._program.solve(
            lower,
            upper,
            np.concatenate([demand_mw, side_min, network.flow_min_mw[watched] - fixed_mw]),
            np.concatenate([demand_mw, side_max, network.flow_max_mw[watched] - fixed_mw]),
        )
        if optimum is None:
            return None
        x, prices = optimum.x[: len(self._linear)], optimum.row_prices[: len(demand_mw)]
        first_branch = len(demand_mw) + len(side_min)
        branch_prices = np.zeros(len(network.branches))
        branch_prices[watched] = optimum.row_prices[first_branch:]
        if not self._with_angles:
            prices = prices[network.island]
            if branch_prices.any():
                prices += network.weighted_shift_factors(branch_prices)
        flows_mw = network.flows(self._injections @ x - withdrawal_mw)
        side_prices = optimum.row_prices[len(demand_mw) : first_branch]
        return FlowOptimum(x, flows_mw, prices, branch_prices, side_prices)
