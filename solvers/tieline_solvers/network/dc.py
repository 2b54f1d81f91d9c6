"""The DC model of a grid.

A branch carries  base_mva * (angle_from - angle_to - shift) / (x * tap)  MW, and at each bus the
flows that leave add up to the injection. With one unknown u per bus:

    flows = F u + shift_flows        A' flows = injections

Buses that zero reactances join share one angle, held by the first of them. The unknowns of the
others are potentials that spread flow over the joining branches as equal small reactances would.
"""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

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
from ..model.topology import Fields, Topology, topology_of

T = TypeVar("T")

Outages = frozenset[tuple[str, str]]
"""Elements that are out, each as its table in the grid and its id."""

_MOST_TOPOLOGIES, _MOST_DERIVED = 16, 64
_LIMITS = ("limit_mw", "emergency_limit_mw", "angle_min_deg", "angle_max_deg")
# Up to this size, multiplying by a table of all shift factors is quicker than a solve.
_SMALL_TABLE = 2500


def _or_else(numbers: Floats, missing: float) -> Floats:
    return np.where(np.isnan(numbers), missing, numbers)


def _differences(ends: Ints, weights: Floats, columns: int) -> sparse.csr_array:
    """A row per pair of columns: its weight in the first and less that in the second.

    A negative column is left out.
    """
    kept = ends.ravel() >= 0
    cells, row_ends = np.outer(weights, [1, -1]).ravel(), np.append(0, kept.cumsum()[1::2])
    matrix = sparse.csr_array((cells[kept], ends.ravel()[kept], row_ends), (len(ends), columns))
    matrix.sum_duplicates()
    return matrix


class DcNetwork:
    """A grid's topology: the elements in service, as arrays in its order, and one factorisation.

    Loads, output limits and ratings here are the grid's own. Solvers read a period's from
    `PeriodInputs`.
    """

    def __init__(
        self, grid: Grid, outages: Outages = frozenset(), topology: Topology | None = None
    ) -> None:
        """`topology` is the grid's, if that is known already."""
        self.grid, self.outages = grid, outages
        """The grid is already without the elements that are out."""
        live = topology or Topology(grid)
        self.buses, self.bus_ids, self.bus_position = live.buses, live.bus_ids, live.bus_position
        self.branches, self.branch_ids = live.branches, live.branch_ids
        self.from_bus, self.to_bus, self.island = live.from_bus, live.to_bus, live.island
        self.generators, self.generator_ids = live.generators, live.generator_ids
        self.generator_bus = live.generator_bus
        self.generator_position = {name: at for at, name in enumerate(self.generator_ids)}
        self.dc_links, self.dc_link_ids = live.dc_links, live.dc_link_ids
        self.link_from_bus, self.link_to_bus = live.link_from_bus, live.link_to_bus
        buses, branches = Fields(self.buses), Fields(self.branches)
        self.min_mw, max_mw = Fields(self.generators).numbers("min_mw", "max_mw")
        self.max_mw = _or_else(max_mw, np.inf)
        self.load_mw, self.load_mvar, self.shunt_mw = buses.numbers(
            "load_mw", "load_mvar", "shunt_mw"
        )

        self.markets: tuple[str, ...] = grid.markets if isinstance(grid, JoinedGrid) else ("",)
        """A grid that stands alone has one, with no name, since markets may share it."""
        self.is_joined = len(self.markets) > 1
        self.bus_market: Ints = np.zeros(len(self.buses), dtype=np.int64)
        if self.is_joined:
            market_at = {market: position for position, market in enumerate(self.markets)}
            (self.bus_market,) = buses.positions(market_at, "area")
        self.island_root: Ints = np.unique(self.island, return_index=True)[1]

        x_pu, tap, shift_deg, *limits = branches.numbers("x_pu", "tap", "shift_deg", *_LIMITS)
        reactance = x_pu * tap
        self.joins: NDArray[np.bool_] = abs(reactance) < LEAST_REACTANCE_PU
        self.mw_per_radian = grid.base_mva / np.where(self.joins, 1.0, reactance)
        self.shift_flow_mw: Floats = -self.mw_per_radian * np.radians(shift_deg)
        self._set_limits(*limits)
        self._factorise()
        self._derived = functools.lru_cache(_MOST_DERIVED)(lambda make, *key: make(self, *key))

    def derived(self, make: Callable[..., T], *key: Hashable) -> T:
        """`make(self, *key)`, of which the last few values are kept."""
        value: T = self._derived(make, *key)
        return value

    def market_at(self, bus: int | np.integer) -> str | None:
        return self.markets[self.bus_market[bus]] or None

    def _set_limits(
        self, limit_mw: Floats, emergency_mw: Floats, low_deg: Floats, high_deg: Floats
    ) -> None:
        """Angle limits bound a branch's flow too, and are held as the flows at which they bind."""
        self.limit_mw, self.emergency_limit_mw = _or_else(limit_mw, np.inf), emergency_mw
        low, high = np.radians(_or_else(low_deg, -np.inf)), np.radians(_or_else(high_deg, np.inf))
        low[self.joins], high[self.joins] = -np.inf, np.inf
        ends = self.mw_per_radian * np.array([low, high]) + self.shift_flow_mw
        self.angle_range_mw: tuple[Floats, Floats] = ends.min(axis=0), ends.max(axis=0)

    def _factorise(self) -> None:
        count, starts, ends = len(self.buses), self.from_bus, self.to_bus
        self._free = np.delete(np.arange(count), self.island_root)
        self.incidence = _differences(np.column_stack([starts, ends]), np.ones(len(starts)), count)
        unknown = np.full(count, -1)
        unknown[self._free] = np.arange(len(self._free))
        at_ends = np.column_stack([unknown[starts], unknown[ends]])
        if self.joins.any():
            cluster = components(count, starts[self.joins], ends[self.joins])
            first = np.unique(cluster, return_index=True)[1][cluster]
            potential = np.where(first == np.arange(count), -1, unknown)
            buses = np.column_stack([starts, ends])
            at_ends = np.where(self.joins[:, None], potential[buses], unknown[first[buses]])
        self.flow_matrix = _differences(at_ends, self.mw_per_radian, len(self._free))
        leaving = self.incidence.T.tocsr()
        self.bus_matrix: sparse.csr_array = leaving @ self.flow_matrix
        self.shift_injection_mw: Floats = leaving @ self.shift_flow_mw
        self._table: Floats | None = None
        if not len(self._free):
            self._table = np.zeros((len(starts), count))
            return
        try:
            # A grid's factors are so sparse that grouping their columns only costs time.
            self._factor = splu(
                self.bus_matrix[self._free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            message = "its negative and positive reactances cancel, so flows are undefined"
            raise InvalidCase([Problem(("branches",), message)]) from None
        if count * len(starts) <= _SMALL_TABLE:
            self._table = self.transfer_flows(np.eye(count))

    def transfer_flows(self, injection_mw: Floats) -> Floats:
        """The change in flows from a change in injections; takes one column or several.

        Each island's first bus makes up any imbalance.
        """
        if self._table is not None:
            return np.asarray(self._table @ injection_mw)
        return np.asarray(self.flow_matrix @ self._factor.solve(injection_mw[self._free]))

    def flows(self, injection_mw: Floats) -> Floats:
        """The MW that enter each branch at its `from_bus`."""
        return self.transfer_flows(injection_mw - self.shift_injection_mw) + self.shift_flow_mw

    def shift_factors(self, branches: Ints) -> Floats:
        """A row per given branch: its flow per MW injected at each bus."""
        if self._table is not None:
            return self._table[branches]
        factors = np.zeros((len(branches), len(self.buses)))
        if len(branches):
            columns = self.flow_matrix[branches].toarray().T
            factors[:, self._free] = self._factor.solve(columns, trans="T").T
        return factors


@once_per_object
def _topologies(grid: Grid) -> Callable[[Outages], DcNetwork]:
    # A copy, because a value that held its own grid would keep both for ever.
    built, intact = grid.model_copy(), topology_of(grid)

    @functools.lru_cache(_MOST_TOPOLOGIES)
    def without(outages: Outages) -> DcNetwork:
        tables = {
            table: tuple(one for one in getattr(built, table) if (table, one.id) not in outages)
            for table in {table for table, _ in outages}
        }
        return DcNetwork(built.model_copy(update=tables), outages, None if outages else intact)

    return without


def dc_network(grid: Grid, outages: Outages = frozenset()) -> DcNetwork:
    """The grid without the elements that are out, worked out once."""
    return _topologies(grid)(outages)
