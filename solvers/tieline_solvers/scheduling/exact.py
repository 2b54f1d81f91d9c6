"""Minimum-cost flow as a linear program. Each period starts from the basis of the last."""

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.fields import Floats
from ..optimize import Program
from ..plugin import Run
from .system import Flow, Period, System


def _costs(system: System) -> Floats:
    # Dearer than any path, so that serving as much as possible comes before cost.
    longest = np.sort(np.abs(system.arc_cost))[::-1][: system.size].sum()
    penalty = 2 * (longest + np.abs(system.seller_cost).max(initial=0)) + 1
    return np.concatenate([system.seller_cost, system.arc_cost, np.full(system.size, penalty)])


class CheapestFlow:
    """One balance per market, over columns for sellers, arcs and each market's shortage."""

    def __init__(self, system: System, run: Run) -> None:
        self._system = system
        sellers, size = len(system.sellers), system.size
        costs = _costs(system)
        rows = np.concatenate([system.seller_node, system.head, np.arange(size), system.tail])
        columns = np.concatenate([np.arange(len(costs)), sellers + np.arange(len(system.tail))])
        signs = np.concatenate([np.ones(len(costs)), -np.ones(len(system.tail))])
        self._program = Program(costs, None, run, is_flow=True)
        self._program.add_rows(sparse.csr_array((signs, (rows, columns)), (size, len(costs))))

    def solve(self, system: System, period: Period) -> Flow:
        if system is not self._system:
            self._system = system
            self._program.set_costs(_costs(system))
        demand_mw = self._system.market_demand_mw(period)
        upper = np.concatenate([period.capacity_mw, period.free_mw, demand_mw])
        # No column needs more, and a huge bound that stands for "no limit" would cost digits.
        upper = upper.clip(max=2 * demand_mw.sum())
        optimum = self._program.solve(np.zeros(len(upper)), upper, demand_mw, demand_mw)
        if optimum is None:
            raise SolverFailure("HiGHS found no schedule, though the empty one is feasible")
        sellers, found_mw = len(period.capacity_mw), optimum.x.clip(0, upper)
        return Flow(found_mw[:sellers], found_mw[sellers : sellers + len(period.free_mw)])
