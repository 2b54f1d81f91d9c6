"""The state that confirmed transactions leave for the next one."""

from collections import Counter

import numpy as np

from ..model import Case
from ..network.opf import Opf
from ..network.state import grid_states
from ..plugin import Run
from .borders import Borders


class Book:
    def __init__(self, case: Case, run: Run) -> None:
        self.case, self.run = case, run
        self.markets = {market.id: market for market in case.markets}
        self.participants = {party.id: party for party in case.participants}
        self.borders = Borders(case)
        self.opf = Opf(run)
        self.states = grid_states(case)
        free = case.free_tie_capacity_mw()
        rows = [free[arc.tie.id][arc.reverse] for arc in self.borders.arcs]
        self.free_mw = np.array(rows).reshape(-1, case.horizon.periods)
        """Per arc and period."""

    def generation_cost(self, market: str) -> float | None:
        """Over the whole horizon; None if some period cannot be dispatched."""
        total = 0.0
        for state, periods in Counter(self.states.get(market, ())).items():
            if (point := self.opf.solve(state)) is None:
                return None
            total += point.cost_per_hour * periods * self.case.horizon.period_hours
        return total
