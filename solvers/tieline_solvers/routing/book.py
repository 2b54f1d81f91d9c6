"""The state that confirmed transactions leave for the next one."""

import functools
from collections import Counter

import numpy as np

from ..model import Case
from ..model.areas import synchronous_areas
from ..model.backing import Backing
from ..model.timeline import with_folded_profiles
from ..network.opf import Opf
from ..network.state import grid_states
from ..network.valuation import Valuer
from ..plugin import Run
from .borders import Borders, Leg
from .crossing import Crossing
from .paths import only_path

_MOST_CROSSINGS, _MOST_PAIRS = 10_000, 1000


class Book:
    def __init__(self, case: Case, run: Run) -> None:
        self.case = case = with_folded_profiles(case)
        self.run, self.opf = run, Opf(run)
        self.valuer, self.backing = Valuer(self.opf), Backing(case)
        self.markets = {market.id: market for market in case.markets}
        self.participants = parties = {party.id: party for party in case.participants}
        self.borders = borders = Borders(case)
        self.states = {area.id: grid_states(case, area) for area in synchronous_areas(case)}
        """By area; a market with no grid has none."""
        free = case.free_tie_capacity_mw()
        rows = [free[arc.tie.id][arc.reverse] for arc in self.borders.arcs]
        self.free_mw = np.array(rows).reshape(-1, case.horizon.periods)
        """Per arc and period."""

        @functools.lru_cache(_MOST_CROSSINGS)
        def crossing(leg: Leg, seller: str, buyer: str) -> Crossing:
            return Crossing(case, borders, leg, parties[seller], parties[buyer])

        @functools.lru_cache(_MOST_PAIRS)
        def only_route(source: str, target: str) -> list[Leg] | None:
            return only_path(borders.legs(source, target))

        self.crossing, self.only_route = crossing, only_route

    def generation_costs(self) -> dict[str, float | None]:
        """Per market over the whole horizon; None if some period cannot be dispatched."""
        costs: dict[str, float | None] = dict.fromkeys(self.markets, 0.0)
        for area in synchronous_areas(self.case):
            total = np.zeros(len(area.markets))
            for state, periods in Counter(self.states[area.id]).items():
                if (point := self.opf.solve(state)) is None:
                    costs |= dict.fromkeys(area.market_ids)
                    break
                total += point.market_costs_per_hour * periods * self.case.horizon.period_hours
            else:
                costs |= zip(area.market_ids, total.tolist(), strict=True)
        return costs
