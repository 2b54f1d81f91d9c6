"""Optimises injections into a DC network within its branch limits.

Few limits bind, so the program starts with none and takes in the worst violated ones as rows of
shift factors until the flows fit; first in the intact grid, then after each outage. The rows stay
for the next solve. They are dense, so when many are needed the program changes to the sparse form
that has the angles as variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model.fields import Floats
from ..optimize import Bounds, Optimum, Program, optimum_near
from ..optimize.tolerances import NEGLIGIBLE_MW, SMALLEST_COEFFICIENT
from ..plugin import Run
from .angle_form import AngleForm
from .dc import DcNetwork
from .limits import INTACT, NOTHING, BranchLimits, Monitored
from .schedule import ScheduleRows, summed_by

_FIRST_ROWS = 20
# About one in so many violated limits binds in the end.
_VIOLATED_PER_BINDING = 5
# With fewer variables, solving afresh is as quick as starting from a nearby optimum.
_MANY_COLUMNS = 60
_NONE = np.zeros(0)


@dataclass(frozen=True)
class FlowOptimum:
    x: Floats
    flows_mw: Floats
    prices: Floats
    """The rise in cost per MW withdrawn at each bus."""
    market_prices: Floats
    """The part of `prices` that comes from keeping each market to its schedule."""
    monitored: Monitored
    limit_prices: Floats
    """The rise in cost per MW that each monitored range moves up: negative at its upper limit."""
    side_prices: Floats
    found: Optimum
    """In the program's own terms, to be given as `near`."""


class FlowProgram:
    """Column j of `injections` holds the MW that one unit of variable j puts into each bus.

    With a `schedule`, each solve is given the markets' net exports. `side_rows` are further
    constraints: their product with the variables is at least `side_min`.
    """

    def __init__(
        self,
        network: DcNetwork,
        injections: sparse.csr_array,
        run: Run,
        *,
        schedule: ScheduleRows | None = None,
        side_rows: Floats | None = None,
    ) -> None:
        self.network, self._injections, self._run = network, injections, run
        self._linear = self._quadratic = np.zeros(injections.shape[1])
        self._schedule, self._monitored = schedule, NOTHING
        self._angles: AngleForm | None = None
        self._factors = np.zeros((0, len(network.buses)))
        """The monitored flows' shift factors, until the program changes to angles."""
        self._margin_mw = 0.0
        no_rows = np.zeros((0, injections.shape[1]))
        self._own_rows = np.vstack(
            [schedule.rows if schedule else no_rows, no_rows if side_rows is None else side_rows]
        )
        self._program = Program(self._linear, None, run)
        balances = summed_by(network.island, len(network.island_root), injections)
        self._rows = np.vstack([balances, self._own_rows])
        """The program's, until it changes to angles."""
        self._program.add_rows(self._rows)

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
        *,
        exports_mw: Floats = _NONE,
        side_min: Sequence[float] = (),
        margin_mw: float = 0.0,
        near: Optimum | None = None,
    ) -> FlowOptimum | None:
        """The cheapest way to supply what each bus withdraws, or None when there is none.

        Flows may pass their limits by `margin_mw`. An optimum that is `near` saves time, and
        bears on which of several optima is found.
        """
        schedule, self._margin_mw = self._schedule, margin_mw
        targets_mw = schedule.targets_mw(withdrawal_mw, exports_mw) if schedule else _NONE
        while True:
            optimum = self._solve_once(
                withdrawal_mw, lower, upper, limits, targets_mw, side_min, near
            )
            if optimum and schedule and not schedule.holds(optimum.x, withdrawal_mw, exports_mw):
                return None
            if optimum is None or limits is None:
                return optimum
            violated = limits.violated(optimum.flows_mw, NEGLIGIBLE_MW, self._run, self._monitored)
            if not violated.size:
                return optimum
            self._monitor(violated, limits)
            near = near and optimum.found

    def _too_dense(self, rows: int) -> bool:
        """Compares rough operation counts of the two forms."""
        buses, columns = self._injections.shape
        if self._quadratic.any():
            return bool(rows * rows * columns > 1000 * (buses + 1000))
        return bool(rows * columns > 150 * (buses + 1000))

    def _monitor(self, worst_first: Monitored, limits: BranchLimits) -> None:
        batch = worst_first.take(slice(max(_FIRST_ROWS, self._monitored.size // 2)))
        expected = max(batch.size, worst_first.size // _VIOLATED_PER_BINDING)
        if not self._angles and self._too_dense(self._monitored.size + expected):
            batch = self._monitored.joined(batch)
            self._change_to_angles()
        if self._angles:
            limited = np.isfinite(limits.flow_min_mw) | np.isfinite(limits.flow_max_mw)
            pairs = batch.take(batch.outage != INTACT)
            batch = Monitored.intact(np.flatnonzero(limited)).joined(pairs)
            batch = batch.take(~np.isin(batch.keys, self._monitored.keys))
            self._program.add_rows(self._angles.flow_rows(batch.weights(len(limited))))
        else:
            factors = batch.shift_factors(self.network)
            self._factors = np.vstack([self._factors, factors])
            rows = (self._injections.T @ factors.T).T
            rows[abs(rows) < SMALLEST_COEFFICIENT] = 0.0
            self._rows = np.vstack([self._rows, rows])
            self._program.add_rows(rows)
        self._monitored = self._monitored.joined(batch)

    def _change_to_angles(self) -> None:
        self._angles = angles = AngleForm(self.network, self._injections)
        self._program, self._monitored = Program(*self._costs(), self._run), NOTHING
        self._factors = self._factors[:0].copy()
        self._program.add_rows(angles.balance_rows())
        self._program.add_rows(angles.own_rows(self._own_rows))

    def _optimum(self, bounds: Bounds, near: Optimum | None) -> Optimum | None:
        if (
            near
            and not self._angles
            and len(self._linear) > _MANY_COLUMNS
            and self._quadratic.any()
        ):
            self._run.check()
            if found := optimum_near(near, self._linear, self._quadratic, self._rows, bounds):
                return found
        return self._program.solve(*bounds)

    def _solve_once(
        self,
        withdrawal_mw: Floats,
        lower: Floats,
        upper: Floats,
        limits: BranchLimits | None,
        targets_mw: Floats,
        side_min: Sequence[float],
        near: Optimum | None,
    ) -> FlowOptimum | None:
        network, monitored = self.network, self._monitored
        fixed_mw = monitored.flows_mw(network.shift_flow_mw) if monitored.size else _NONE
        if self._angles:
            lower, upper = self._angles.bounds(lower, upper)
            balance_mw = self._angles.balance_mw(withdrawal_mw)
        else:
            balance_mw = np.bincount(network.island, withdrawal_mw).astype(float)
            if monitored.size:
                fixed_mw -= self._factors @ (withdrawal_mw + network.shift_injection_mw)
        low_mw, high_mw = limits.range_of(monitored) if limits else (-np.inf, np.inf)
        bounds = Bounds(
            lower,
            upper,
            np.concatenate([balance_mw, targets_mw, side_min, low_mw - self._margin_mw - fixed_mw]),
            np.concatenate(
                [
                    balance_mw,
                    targets_mw,
                    [np.inf] * len(side_min),
                    high_mw + self._margin_mw - fixed_mw,
                ]
            ),
        )
        if (optimum := self._optimum(bounds, near)) is None:
            return None
        x, rows = optimum.x[: len(self._linear)], optimum.row_prices
        first_side = len(balance_mw) + len(targets_mw)
        prices, limit_prices = rows[: len(balance_mw)], rows[first_side + len(side_min) :]
        if not self._angles:
            prices = prices[network.island]
            if monitored.size:
                prices += limit_prices @ self._factors
        market_prices = np.zeros(len(network.markets))
        if self._schedule:
            market_prices = self._schedule.to_markets @ rows[len(balance_mw) : first_side]
            prices = prices + market_prices[network.bus_market]
        flows_mw = network.flows(self._injections @ x - withdrawal_mw)
        side_prices = rows[first_side : first_side + len(side_min)]
        return FlowOptimum(
            x, flows_mw, prices, market_prices, monitored, limit_prices, side_prices, optimum
        )
