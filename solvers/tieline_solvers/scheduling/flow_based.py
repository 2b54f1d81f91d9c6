"""The cheapest schedule that the grids can carry, as one linear program for each period.

Its columns are the sellers, the arcs of the `Mesh`, the buyers, and a probe for each market's
price. Its rows are the nodes' balances and the MW served; `Headroom` adds those of the grids.
"""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats
from ..network.headroom import AreaState, Headroom, Usage, Use
from ..network.holdings import Holdings
from ..network.places import Place
from ..optimize.tolerances import NEGLIGIBLE_MW, TOLERANCE_MW, ZERO_PRICE
from .mesh import Mesh
from .schedule import Schedule, SolvedPeriod
from .splitting import split
from .system import Flow, System

# Added to each controllable line's fee, so that power does not circle where that is free.
_TIE_BREAK = 1e-6
_PROBE_MW = 1e-3
_MOST_TRIES = 64
# So near to a whole number of watts, an amount is taken to be one.
_ROUND_MW = 1e-11

_Border = tuple[str, str]
"""From one area to another."""


class _Attempt(NamedTuple):
    rank: tuple[float, float]
    """The MW unserved, then the cost."""
    closed: frozenset[_Border]
    x: Floats
    most_served: Usage | None
    """Where some demand is unserved, the optimum that shows why."""


class FlowBased:
    def __init__(self, system: System, holdings: Holdings, *, redispatch: bool) -> None:
        self._system, self._holdings, self._redispatch = system, holdings, redispatch
        self._mesh = mesh = Mesh(system, holdings)
        sizes = len(system.sellers), len(mesh.tail), len(system.buyers), system.size
        self._sold, self._arcs, self._served, self._probes = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes[:-1])
        )
        self._lines = self._arcs[: len(system.crossings)]
        cells = [
            (mesh.seller_node, self._sold, 1.0),
            (mesh.head, self._arcs, 1.0),
            (mesh.tail, self._arcs, -1.0),
            (mesh.buyer_node, self._served, -1.0),
            (mesh.market_node, self._probes, -1.0),
            (np.full(len(self._served), mesh.size), self._served, 1.0),
        ]
        rows, columns, signs = zip(*cells, strict=True)
        self._rows = sparse.csr_array(
            (np.repeat(signs, list(map(len, rows))), tuple(map(np.concatenate, (rows, columns)))),
            shape=(mesh.size + 1, sum(sizes)),
        )
        ends = [system.arc_places[arc] for arc in system.crossings]
        self._borders = [(self._area_id(start), self._area_id(end)) for start, end in ends]
        self._uses = [
            Use(column, place, mw)
            for columns, places, mw in (
                (self._sold, system.seller_places, 1.0),
                (self._lines, [start for start, _ in ends], -1.0),
                (self._lines, [end for _, end in ends], 1.0),
                (self._served, system.buyer_places, -1.0),
                (self._probes, [Place(market.id) for market in system.case.markets], -1.0),
            )
            for column, place in zip(columns.tolist(), places, strict=True)
        ]

    def _area_id(self, place: Place) -> str:
        area = self._holdings.area_of.get(place.market)
        return area.id if area else place.market

    def solve(self, number: int) -> SolvedPeriod:
        system, mesh = self._system, self._mesh
        self._set_period(number)
        best, is_proved = self._clear_of_the_edge(number)
        x = best.x.clip(0, self._upper(best.closed))
        deliveries = split(mesh, Flow(x[self._sold], x[self._arcs]))
        schedule = Schedule(system, self._period, deliveries, mesh, x[self._served])
        return SolvedPeriod(
            schedule,
            mesh.on_tie_lines_mw(schedule.flow.carried_mw),
            self._prices(best),
            self._limits(best, schedule.short_mw),
            mesh.cost_per_hour(schedule.flow) if is_proved else None,
            float(schedule.short_mw.sum()),
            mesh.courses(schedule.trades),
        )

    def _set_period(self, number: int) -> None:
        self._period, mesh = self._system.periods[number], self._mesh
        mesh.set_period(number)
        self._costs = np.zeros(self._rows.shape[1])
        self._costs[self._sold], self._costs[self._arcs] = mesh.seller_cost, mesh.arc_cost
        self._steering = self._costs.copy()
        self._steering[self._lines] += _TIE_BREAK

    def _headroom(self, number: int, safety_mw: float) -> Headroom:
        areas = [
            AreaState(area, states[number], self._redispatch or not area.is_joined)
            for area, states in self._holdings.states.items()
        ]
        return Headroom(self._rows, self._uses, areas, self._holdings.opf, safety_mw)

    def _clear_of_the_edge(self, number: int) -> tuple[_Attempt, bool]:
        """The optimum can leave a grid just one dispatch, which rounding the trades would lose.

        So unless they are round already, full lines keep a watt free, if no demand is lost by it.
        """
        self._room = room = self._headroom(number, 0.0)
        exact = self._without_loops()
        x = exact[0].x
        if not room.has_reached_a_line or abs(x - x.round(6)).max() < _ROUND_MW:
            return exact
        self._room = self._headroom(number, TOLERANCE_MW)
        # A grid may have no watt to spare even with no trade.
        with suppress(SolverFailure):
            safe = self._without_loops()
            if safe[0].most_served is None or exact[0].most_served is not None:
                return safe
        self._room = room
        return exact

    def _upper(self, closed: frozenset[_Border]) -> Floats:
        period = self._period
        upper = np.full(len(self._costs), np.inf)
        upper[self._sold], upper[self._served] = period.capacity_mw, period.demand_mw
        is_closed = [border in closed for border in self._borders]
        upper[self._lines] = np.where(is_closed, 0.0, period.free_mw[self._system.crossings])
        upper[self._probes] = 0
        # With no loop, no column needs more.
        return upper.clip(max=2 * period.demand_mw.sum() + 1)

    def _optimum(
        self, costs: Floats, lower: Floats, upper: Floats, least_served_mw: float = 0.0
    ) -> Usage | None:
        balanced = np.zeros(self._mesh.size)
        rows = np.append(balanced, least_served_mw), np.append(balanced, np.inf)
        return self._room.solve(costs, lower, upper, *rows)

    def _attempt(self, closed: frozenset[_Border]) -> _Attempt:
        """Serves as much as it can, and that at least cost."""
        upper, demand_mw = self._upper(closed), self._period.demand_mw
        nothing, served = np.zeros((2, len(upper)))
        served[self._served] = 1.0
        most, found = None, self._optimum(self._steering, upper * served, upper)
        if found is None and (most := self._optimum(-served, nothing, upper)):
            served_mw = float(most.x[self._served].sum())
            for allowance_mw in (0.0, NEGLIGIBLE_MW, TOLERANCE_MW):
                if found := self._optimum(self._steering, nothing, upper, served_mw - allowance_mw):
                    break
        if found is None:
            raise SolverFailure("HiGHS found no schedule, though the empty one is feasible")
        x = found.x[: len(upper)]
        short_mw, cost = float((demand_mw - x[self._served]).sum()), float(self._costs @ x)
        return _Attempt((round(short_mw, 6), round(cost, 6)), closed, x, most)

    def _without_loops(self) -> tuple[_Attempt, bool]:
        """The best that sends no power round a loop of areas, and whether that is proved.

        Such a loop can relieve a grid, but it is no one's trade. This is a branch and bound on
        which of the loop's borders to close.
        """
        best, tried = None, set[frozenset[_Border]]()
        waiting = [self._attempt(frozenset())]
        while waiting and (best is None or len(tried) < _MOST_TRIES):
            attempt = waiting.pop()
            if best and attempt.rank >= best.rank:
                continue
            if not (loop := self._loop(attempt.x)):
                best = attempt
                continue
            untried = [c for border in loop if (c := attempt.closed | {border}) not in tried]
            tried.update(untried)
            waiting += sorted(map(self._attempt, untried), key=lambda one: one.rank, reverse=True)
        assert best is not None
        return best, all(attempt.rank >= best.rank for attempt in waiting)

    def _loop(self, x: Floats) -> list[_Border]:
        order: TopologicalSorter[str] = TopologicalSorter()
        for line in np.flatnonzero(x[self._lines] > NEGLIGIBLE_MW):
            start, end = self._borders[line]
            order.add(end, start)
        try:
            order.prepare()
        except CycleError as error:
            return list(pairwise(error.args[1]))
        return []

    def _prices(self, best: _Attempt) -> Floats:
        """What a little more costs at each market's shift key, with every buyer served as now."""
        lower, upper = np.zeros(len(best.x)), self._upper(best.closed)
        lower[self._served] = upper[self._served] = best.x[self._served]
        prices = np.full(len(self._probes), np.inf)
        for market, probe in enumerate(self._probes):
            lower[probe] = upper[probe] = _PROBE_MW
            if found := self._optimum(self._steering, lower, upper):
                prices[market] = self._costs @ (found.x[: len(best.x)] - best.x) / _PROBE_MW
            lower[probe] = upper[probe] = 0
        return prices.round(6)

    def _limits(self, best: _Attempt, short_mw: Floats) -> list[Limit]:
        if best.most_served is None or not short_mw.any():
            return []
        system, excess_mw = self._system, round(float(short_mw.sum()), 9)
        limits = system.shortages(short_mw)
        reduced_costs = self._room.reduced_costs(best.most_served)[self._lines]
        for line in np.flatnonzero(reduced_costs < -ZERO_PRICE):
            arc = system.crossings[line]
            free_mw = self._period.free_mw[arc]
            is_full = best.most_served.x[self._lines[line]] > free_mw - TOLERANCE_MW
            if is_full and self._borders[line] not in best.closed:
                limits.append(system.full_line(arc, free_mw, excess_mw))
        return limits + [
            limit if limit.excess_mw else limit.model_copy(update={"excess_mw": excess_mw})
            for limit in self._room.binding(best.most_served)
        ]
