"""A linear program whose variables move power through the grids of several areas.

Every variable is a change from the scheduled dispatch. With J the MW that the variables put into
each bus, and S a line's shift factors, intact or after an outage:

    each island:  sum of J x = 0
    each market of a joined grid:  what its own units add = what they sell
    each line:  minimum - scheduled flow <= S J x <= maximum - scheduled flow

The lines' rows are taken in as they are violated, and stay for the next solve.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.areas import Area
from ..model.fields import Floats
from ..optimize import Program
from ..optimize.tolerances import NEGLIGIBLE_MW, SMALLEST_COEFFICIENT, TOLERANCE_MW, ZERO_PRICE
from .diagnosis import violated_limits
from .limits import NOTHING, Monitored
from .opf import OperatingPoint, Opf
from .places import Place, spread
from .schedule import summed_by
from .state import GridState

_FIRST_ROWS = 20


class Use(NamedTuple):
    """One unit of a variable puts `mw` into a place, or takes it out if that is negative."""

    column: int
    place: Place
    mw: float


class AreaState(NamedTuple):
    area: Area
    state: GridState
    may_redispatch: bool
    """If not, only the units that sell and the DC links leave their scheduled set points."""


class Usage(NamedTuple):
    """An optimum. The caller's variables and rows come first."""

    x: Floats
    row_prices: Floats
    costs: Floats


def _room(mw: Floats) -> Floats:
    """What the scheduled dispatch leaves. Its rounding neither takes room nor gives any."""
    return np.where(mw > NEGLIGIBLE_MW, mw, 0.0)


class _Grid:
    """One area's part. Its supply's columns start at `first`, of `width` in all."""

    def __init__(
        self, given: AreaState, point: OperatingPoint, uses: Sequence[Use], first: int, width: int
    ) -> None:
        self.area, self.state, self.point = given.area, given.state, point
        self._may_redispatch, self._width = given.may_redispatch, width
        self.columns = slice(first, first + len(point.columns_mw))
        self.monitored, self.limit_rows = NOTHING, list[int]()
        self.dead: list[tuple[int, Limit]] = []
        """The variables whose bus or generator is out of service."""
        self._sales: dict[int, int] = {}
        """The variable that each selling unit has."""
        self._place(uses)

    def _place(self, uses: Sequence[Use]) -> None:
        area, inputs, network = self.area, self.state.inputs, self.state.network
        own = inputs.supply.injections.tocoo()
        cells = [(own.row, own.col + self.columns.start, own.data)]
        self._exports = np.zeros((len(area.markets), self._width))
        self._exports[:, self.columns] = inputs.supply.columns.exports
        for column, place, mw in uses:
            self._exports[area.market_ids.index(place.market), column] += mw
            if place.generator is not None:
                name = area.name_of(place.market, place.generator)
                unit = network.generator_position.get(name)
                if unit is None or self.point.generation_mw[unit] < -TOLERANCE_MW:
                    self.dead.append((column, _closed("generator", name)))
                else:
                    self._sales[unit] = column
                continue
            buses, shares = spread(area, inputs, place)
            cells.append((buses, np.full(len(buses), column), mw * shares))
            if not len(buses):
                name = area.name_of(place.market, place.bus or "")
                self.dead.append((column, _closed("bus", name)))
        rows, columns, values = map(np.concatenate, zip(*cells, strict=True))
        shape = len(network.buses), self._width
        self._injections = sparse.csr_array((values, (rows, columns)), shape=shape)

    def bounds(self) -> tuple[Floats, Floats]:
        (lower, upper), now = self.state.bounds(), self.point.columns_mw
        lower, upper = -_room(now - lower), _room(upper - now)
        if not self._may_redispatch:
            owner = self.state.inputs.supply.owner
            lower[: len(owner)] = 0
            upper[np.flatnonzero(~np.isin(owner, list(self._sales)))] = 0
        return lower, upper

    def balances(self) -> Floats:
        """Rows that come to zero."""
        network = self.state.network
        rows = summed_by(network.island, len(network.island_root), self._injections)
        if not self.state.inputs.net_exports_mw:
            return rows
        markets = summed_by(network.bus_market, len(self._exports), self._injections)
        return np.vstack([rows, markets - self._exports])

    def sales(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Each selling unit's rise in output less its sale, and the range of that."""
        owner, floors_mw = self.state.inputs.supply.owner, dict(self.state.bookings.floors_mw)
        rows, low_mw = sparse.lil_array((len(self._sales), self._width)), np.zeros(len(self._sales))
        for row, (unit, column) in enumerate(self._sales.items()):
            rows[row, self.columns.start + np.flatnonzero(owner == unit)] = 1
            rows[row, column] = -1
            sold_mw = floors_mw.get(self.state.network.generator_ids[unit], 0.0)
            low_mw[row] = min(sold_mw - self.point.generation_mw[unit], 0) * self._may_redispatch
        return rows.tocsr(), low_mw, np.full(len(low_mw), np.inf if self._may_redispatch else 0.0)

    def flows_mw(self, x: Floats) -> Floats:
        return self.point.flows_mw + self.state.network.transfer_flows(self._injections @ x)

    def margins(self, lines: Monitored, safety_mw: float) -> tuple[Floats, Floats, Floats]:
        """The lines' rows, and their ranges."""
        rows = (self._injections.T @ lines.shift_factors(self.state.network).T).T
        low_mw, high_mw = self.state.inputs.limits.range_of(lines)
        now_mw = lines.flows_mw(self.point.flows_mw)
        margins_mw = _room(np.array([now_mw - low_mw, high_mw - now_mw]))
        margins_mw -= np.minimum(safety_mw, margins_mw.mean(axis=0))
        if not self._may_redispatch:
            margins_mw = margins_mw.clip(0)
        return rows, -margins_mw[0], margins_mw[1]

    def binding(self, usage: Usage, reduced_costs: Floats) -> Iterator[Limit]:
        network, supply = self.state.network, self.state.inputs.supply
        # An optimum knows only the rows that there were when it was found.
        rows = [row for row in self.limit_rows if row < len(usage.row_prices)]
        held = self.monitored.take(np.flatnonzero(abs(usage.row_prices[rows]) > ZERO_PRICE))
        held = held.take(np.argsort(held.keys))
        flows_mw = self.flows_mw(usage.x)
        yield from self.state.inputs.limits.described(held, flows_mw, np.zeros(held.size))
        own_costs = reduced_costs[self.columns]
        link_costs = supply.link_flows_mw(own_costs)
        for link in np.flatnonzero(abs(link_costs) > ZERO_PRICE):
            is_ahead = link_costs[link] < 0
            yield Limit(
                kind="dc_link",
                id=network.dc_link_ids[link],
                market=network.market_at(
                    (network.link_from_bus if is_ahead else network.link_to_bus)[link]
                ),
                limit_mw=abs((supply.link_max_mw if is_ahead else supply.link_min_mw)[link]),
                excess_mw=0,
            )
        is_full = own_costs[: len(supply.owner)] < -ZERO_PRICE
        for unit in dict.fromkeys(supply.owner[is_full].tolist()):
            if unit in self._sales:
                yield _closed("generator", network.generator_ids[unit], supply.max_mw[unit])


def _closed(kind: str, name: str, limit_mw: float = 0.0) -> Limit:
    return Limit(kind=kind, id=name, limit_mw=limit_mw, excess_mw=0)


class Headroom:
    """The caller's variables, none below zero, with its `rows` and what the grids leave them.

    Nothing passes through an area that cannot be dispatched as it is. The lines that are reached
    keep `safety_mw` free.
    """

    def __init__(
        self,
        rows: sparse.csr_array,
        uses: Sequence[Use],
        areas: Sequence[AreaState],
        opf: Opf,
        safety_mw: float = 0.0,
    ) -> None:
        self._run, self._count, self._safety_mw = opf.run, rows.shape[1], safety_mw
        points = [opf.solve(given.state) for given in areas]
        width = self._count + sum(len(point.columns_mw) for point in points if point)
        self._grids: list[_Grid] = []
        self._stuck: list[tuple[AreaState, list[int]]] = []
        self._shut = np.zeros(self._count, dtype=bool)
        for given, point in zip(areas, points, strict=True):
            own = [use for use in uses if use.place.market in given.area.market_ids]
            if point is None:
                self._stuck.append((given, shut := [use.column for use in own]))
            else:
                first = self._grids[-1].columns.stop if self._grids else self._count
                self._grids.append(grid := _Grid(given, point, own, first, width))
                shut = [column for column, _ in grid.dead]
            self._shut[shut] = True
        self._bounds = np.hstack([np.zeros((2, 0)), *(grid.bounds() for grid in self._grids)])
        self._program = Program(np.zeros(width), None, self._run)
        self._blocks = [sparse.csr_array(rows, copy=True)]
        self._blocks[0].resize((rows.shape[0], width))
        self._program.add_rows(self._blocks[0])
        self._row_bounds = np.zeros((2, 0))
        for grid in self._grids:
            balances = grid.balances()
            self._add(balances, *np.zeros((2, len(balances))))
            self._add(*grid.sales())

    def _add(self, rows: Floats | sparse.csr_array, low_mw: Floats, high_mw: Floats) -> None:
        block = sparse.csr_array(rows)
        block.data[abs(block.data) < SMALLEST_COEFFICIENT] = 0
        block.eliminate_zeros()
        self._blocks.append(block)
        self._program.add_rows(block)
        self._row_bounds = np.hstack([self._row_bounds, [low_mw, high_mw]])

    def solve(
        self, costs: Floats, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> Usage | None:
        """The cheapest use, or None if none is feasible."""
        costs = np.concatenate([costs, np.zeros(self._bounds.shape[1])])
        self._program.set_costs(costs)
        bounds = np.hstack([[lower, np.where(self._shut, 0.0, upper)], self._bounds])
        while True:
            rows = np.hstack([[row_lower, row_upper], self._row_bounds])
            if (optimum := self._program.solve(bounds[0], bounds[1], rows[0], rows[1])) is None:
                return None
            if not sum(self._take_in_violated(grid, optimum.x) for grid in self._grids):
                return Usage(optimum.x, optimum.row_prices, costs)

    def _take_in_violated(self, grid: _Grid, x: Floats) -> int:
        limits, known = grid.state.inputs.limits, grid.monitored
        worst_first = limits.violated(grid.flows_mw(x), NEGLIGIBLE_MW, self._run, known)
        if (new := worst_first.take(slice(max(_FIRST_ROWS, known.size // 2)))).size:
            first = self._blocks[0].shape[0] + self._row_bounds.shape[1]
            grid.monitored = known.joined(new)
            grid.limit_rows += range(first, first + new.size)
            self._add(*grid.margins(new, self._safety_mw))
        return new.size

    @property
    def has_reached_a_line(self) -> bool:
        return any(grid.monitored.size for grid in self._grids)

    def reduced_costs(self, usage: Usage) -> Floats:
        """Below zero for a variable that its upper bound holds back."""
        rows = sparse.vstack(self._blocks, format="csr")[: len(usage.row_prices)]
        return np.asarray(usage.costs - rows.T @ usage.row_prices)

    def binding(self, usage: Usage) -> list[Limit]:
        """The grids' limits that keep the cost from falling, with no period and no excess."""
        reduced_costs = self.reduced_costs(usage)
        is_wanted, found = reduced_costs < -ZERO_PRICE, []
        for grid in self._grids:
            dead = [limit for column, limit in grid.dead if is_wanted[column]]
            limits = [*grid.binding(usage, reduced_costs), *dead]
            found += [grid.area.placed(limit, None) for limit in limits]
        for (area, state, _), columns in self._stuck:
            if is_wanted[columns].any():
                found += [area.placed(one, None) for one in violated_limits(state, self._run)]
        return list({limit.model_dump_json(): limit for limit in found}.values())
