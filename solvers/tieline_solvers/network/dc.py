"""The DC model of a grid.

A branch carries  base_mva * (angle_from - angle_to - shift) / (x * tap)  MW, and at each bus the
flows that leave add up to the injection. With one unknown u per bus:

    flows = F u + shift_flows        A' flows = injections

Buses that zero reactances join share one angle, held by the first of them. The unknowns of the
others are potentials that spread flow over the joining branches as equal small reactances would.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ..errors import InvalidCase, Problem
from ..model import Grid
from ..model.areas import JoinedGrid
from ..model.caching import once_per_object
from ..model.fields import Floats, Ints
from ..model.grid import LEAST_REACTANCE_PU
from ..model.grid_index import components

T = TypeVar("T")

Outages = frozenset[tuple[str, str]]
"""Elements that are out, each as its table in the grid and its id."""

_MOST_TOPOLOGIES, _MOST_DERIVED = 16, 64


class _Columns:
    """Reads a field of many elements at once, which is quicker than through their attributes."""

    def __init__(self, elements: Sequence[Any]) -> None:
        self._rows = list(map(vars, elements))

    def values(self, field: str) -> list[Any]:
        return list(map(itemgetter(field), self._rows))

    def numbers(self, field: str, missing: float = np.nan) -> Floats:
        numbers = np.fromiter(map(itemgetter(field), self._rows), float, len(self._rows))
        numbers[np.isnan(numbers)] = missing
        return numbers

    def positions(self, field: str, at: dict[str, int]) -> Ints:
        return np.fromiter(map(at.__getitem__, self.values(field)), np.int64, len(self._rows))


class DcNetwork:
    """A grid's topology: the elements in service, as arrays in its order, and one factorisation.

    Loads, output limits and ratings here are the grid's own. Solvers read a period's from
    `PeriodInputs`.
    """

    def __init__(self, grid: Grid, outages: Outages = frozenset()) -> None:
        self.grid, self.outages = grid, outages
        """The grid is already without the elements that are out."""
        self.buses = [bus for bus in grid.buses if bus.in_service]
        buses = _Columns(self.buses)
        self.bus_ids: list[str] = buses.values("id")
        self.bus_position = at = dict(zip(self.bus_ids, range(len(self.buses)), strict=True))
        self.branches = [branch for branch in grid.branches if branch.in_service]
        if len(self.buses) < len(grid.buses):
            self.branches = [b for b in self.branches if b.from_bus in at and b.to_bus in at]
        self.generators = [g for g in grid.generators if g.in_service and g.bus in at]
        self.dc_links = [
            k for k in grid.dc_links if k.in_service and k.from_bus in at and k.to_bus in at
        ]
        branches, generators = _Columns(self.branches), _Columns(self.generators)
        self.branch_ids: list[str] = branches.values("id")
        self.generator_ids: list[str] = generators.values("id")
        self.generator_position = {name: at for at, name in enumerate(self.generator_ids)}
        self.dc_link_ids = [link.id for link in self.dc_links]
        self.generator_bus = generators.positions("bus", at)
        self.min_mw = generators.numbers("min_mw")
        self.max_mw = generators.numbers("max_mw", np.inf)
        self.load_mw = buses.numbers("load_mw")
        self.load_mvar = buses.numbers("load_mvar")
        self.shunt_mw = buses.numbers("shunt_mw")
        self.from_bus = branches.positions("from_bus", at)
        self.to_bus = branches.positions("to_bus", at)
        links = _Columns(self.dc_links)
        self.link_from_bus = links.positions("from_bus", at)
        self.link_to_bus = links.positions("to_bus", at)

        self.markets: tuple[str, ...] = grid.markets if isinstance(grid, JoinedGrid) else ("",)
        """A grid that stands alone has one, with no name, since markets may share it."""
        self.is_joined = len(self.markets) > 1
        self.bus_market: Ints = np.zeros(len(at), dtype=np.int64)
        if self.is_joined:
            self.bus_market = buses.positions("area", {m: p for p, m in enumerate(self.markets)})
        self.island = components(len(self.buses), self.from_bus, self.to_bus)
        self.island_root: Ints = np.unique(self.island, return_index=True)[1]

        reactance = branches.numbers("x_pu") * branches.numbers("tap")
        self.joins: NDArray[np.bool_] = abs(reactance) < LEAST_REACTANCE_PU
        self.mw_per_radian = grid.base_mva / np.where(self.joins, 1.0, reactance)
        self.shift_flow_mw = -self.mw_per_radian * np.radians(branches.numbers("shift_deg"))
        self._set_limits(branches)
        self._factorise()
        self._derived = functools.lru_cache(_MOST_DERIVED)(lambda make, *key: make(self, *key))

    def derived(self, make: Callable[..., T], *key: Hashable) -> T:
        """`make(self, *key)`, of which the last few values are kept."""
        value: T = self._derived(make, *key)
        return value

    def market_at(self, bus: int | np.integer) -> str | None:
        return self.markets[self.bus_market[bus]] or None

    def _set_limits(self, branches: _Columns) -> None:
        """Angle limits bound a branch's flow too, and are held as the flows at which they bind."""
        self.limit_mw = branches.numbers("limit_mw", np.inf)
        self.emergency_limit_mw = branches.numbers("emergency_limit_mw")
        low = np.radians(branches.numbers("angle_min_deg", -np.inf))
        high = np.radians(branches.numbers("angle_max_deg", np.inf))
        low[self.joins], high[self.joins] = -np.inf, np.inf
        ends = self.mw_per_radian * np.array([low, high]) + self.shift_flow_mw
        self.angle_range_mw: tuple[Floats, Floats] = ends.min(axis=0), ends.max(axis=0)

    def _incidence(self, starts: Ints, ends: Ints, weights: Floats) -> sparse.csr_array:
        rows = np.tile(np.arange(len(starts)), 2)
        cells = (np.concatenate([weights, -weights]), (rows, np.concatenate([starts, ends])))
        return sparse.csr_array(cells, shape=(len(starts), len(self.buses)))

    def _factorise(self) -> None:
        count = len(self.buses)
        starts, ends = self.from_bus, self.to_bus
        self.incidence = self._incidence(starts, ends, np.ones(len(starts)))
        holds_angle = np.ones(count, dtype=bool)
        if self.joins.any():
            cluster = components(count, starts[self.joins], ends[self.joins])
            first = np.unique(cluster, return_index=True)[1][cluster]
            holds_angle = first == np.arange(count)
            starts = np.where(self.joins, starts, first[starts])
            ends = np.where(self.joins, ends, first[ends])
        cells = self._incidence(starts, ends, self.mw_per_radian).tocoo()
        cells.data[self.joins[cells.row] & holds_angle[cells.col]] = 0
        self._free = np.delete(np.arange(count), self.island_root)
        self.flow_matrix = sparse.csr_array(cells)[:, self._free]
        self._flow_matrix_t = self.flow_matrix.T
        self.bus_matrix = sparse.csr_array(self.incidence.T @ self.flow_matrix)
        self.shift_injection_mw: Floats = self.incidence.T @ self.shift_flow_mw
        if not len(self._free):
            return
        try:
            self._factor = splu(
                sparse.csc_array(self.bus_matrix[self._free]),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            message = "its negative and positive reactances cancel, so flows are undefined"
            raise InvalidCase([Problem(("branches",), message)]) from None

    def transfer_flows(self, injection_mw: Floats) -> Floats:
        """The change in flows from a change in injections; takes one column or several.

        Each island's first bus makes up any imbalance.
        """
        if not len(self._free):
            return np.zeros((len(self.branches), *injection_mw.shape[1:]))
        return np.asarray(self.flow_matrix @ self._factor.solve(injection_mw[self._free]))

    def flows(self, injection_mw: Floats) -> Floats:
        """The MW that enter each branch at its `from_bus`."""
        return self.transfer_flows(injection_mw - self.shift_injection_mw) + self.shift_flow_mw

    def shift_factors(self, branches: Ints) -> Floats:
        """A row per given branch: its flow per MW injected at each bus."""
        return self._adjoint(self.flow_matrix[branches].toarray().T).T

    def weighted_shift_factors(self, weights: Floats) -> Floats:
        """The sum of all branches' shift factors, each times its weight, in one solve."""
        return self._adjoint(self._flow_matrix_t @ weights)

    def _adjoint(self, columns: Floats) -> Floats:
        factors = np.zeros((len(self.buses), *columns.shape[1:]))
        if len(self._free):
            factors[self._free] = self._factor.solve(columns, trans="T")
        return factors


@once_per_object
def _topologies(grid: Grid) -> Callable[[Outages], DcNetwork]:
    # A copy, because a value that held its own grid would keep both for ever.
    built = grid.model_copy()

    @functools.lru_cache(_MOST_TOPOLOGIES)
    def without(outages: Outages) -> DcNetwork:
        tables = {
            table: tuple(one for one in getattr(built, table) if (table, one.id) not in outages)
            for table in {table for table, _ in outages}
        }
        return DcNetwork(built.model_copy(update=tables), outages)

    return without


def dc_network(grid: Grid, outages: Outages = frozenset()) -> DcNetwork:
    """The grid without the elements that are out, worked out once."""
    return _topologies(grid)(outages)
