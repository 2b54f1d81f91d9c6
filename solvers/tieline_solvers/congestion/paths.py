"""The paper's view of a grid: which generators feed a branch, and the path matrix."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..model.areas import Area
from ..model.fields import Floats
from ..network.dc import DcNetwork, dc_network
from ..network.parts import market_part
from ..network.state import GridState
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .result import MinimalPath

Mask = NDArray[np.bool_]
_Path = tuple[int, tuple[int, ...]]
"""A generator and buses, by their positions."""


@dataclass(frozen=True)
class Classes:
    """A mask over the generators for each class. No generator is in two."""

    increasing: Mask
    decreasing: Mask
    critical: Mask

    def among(self, units: Mask) -> "Classes":
        return Classes(self.increasing & units, self.decreasing & units, self.critical & units)


class Classifier:
    def __init__(self, network: DcNetwork) -> None:
        self._network = network
        # One entry per bus and branch at it. Only where each entry points changes with the flows.
        ends = sparse.csr_array(network.incidence.T)
        self._branch, self._leaving = ends.indices, ends.data
        count = len(network.buses)
        self._here = np.repeat(np.arange(count), np.diff(ends.indptr))
        self._there = (network.from_bus + network.to_bus)[self._branch] - self._here
        cells = (np.ones(ends.nnz), self._here.astype(np.int32), ends.indptr.astype(np.int32))
        self._upstream = sparse.csr_array(cells, shape=(count, count))
        self._arrives: Mask = np.zeros(ends.nnz, dtype=bool)
        self._known: dict[tuple[int, int], Classes] = {}

    def classes(self, flows_mw: Floats, branch: int) -> Classes:
        arrives = flows_mw[self._branch] * self._leaving < -TOLERANCE_MW
        if not np.array_equal(arrives, self._arrives):
            self._arrives, self._known = arrives, {}
            self._upstream.indices[:] = np.where(arrives, self._there, self._here)
        ends = int(self._network.from_bus[branch]), int(self._network.to_bus[branch])
        ends = ends if flows_mw[branch] >= 0 else ends[::-1]
        if ends not in self._known:
            self._known[ends] = self._classify(*ends)
        return self._known[ends]

    def _classify(self, sending: int, receiving: int) -> Classes:
        network = self._network
        upstream = np.zeros(len(network.buses), dtype=bool)
        upstream[breadth_first_order(self._upstream, sending, return_predecessors=False)] = True
        feeds = upstream[network.generator_bus]
        has_path = network.island[network.generator_bus] == network.island[receiving]
        return Classes(has_path & ~feeds, feeds & ~has_path, feeds & has_path)


def name_in(area: Area, market: str, name: str) -> str:
    """An element of the area's grid as a market's report names it: its own by their own ids."""
    home, element = area.locate(name)
    return element if home == market else name


class PathMatrix:
    """Loop-free paths from a market's generators to the area's loads, in the grid as it is built.

    A load is a bus that has one of its own, or a booked one, in some period.
    """

    def __init__(
        self, area: Area, market: str, states: list[GridState], most: int, run: Run
    ) -> None:
        network, loads = dc_network(area.grid), set[int]()
        for own_mw in {state.inputs.loads_mw for state in states}:
            loads.update(np.flatnonzero(own_mw.applied_to(network.load_mw) > 0).tolist())
        booked = {bus for state in states for bus, mw in state.bookings.loads_mw if mw > 0}
        loads |= {network.bus_position[bus] for bus in booked}
        units = np.arange(len(network.generators))[market_part(network, market).generators.at]
        found, self.is_truncated = _search(network, units.tolist(), loads, most, run)
        self._found = [(network.generator_ids[unit], buses) for unit, buses in found]
        self.paths = [
            MinimalPath(
                generator=name_in(area, market, unit),
                buses=[name_in(area, market, network.bus_ids[bus]) for bus in buses],
            )
            for unit, buses in self._found
        ]
        self._broken: dict[DcNetwork, list[int]] = {network: []}

    def broken_in(self, network: DcNetwork) -> list[int]:
        """The positions of the paths whose generator is out, or all lines between two buses."""
        if network not in self._broken:
            neighbours = _neighbours(network)
            self._broken[network] = [
                position
                for position, (unit, buses) in enumerate(self._found)
                if unit not in network.generator_position
                or any(there not in neighbours[here] for here, there in pairwise(buses))
            ]
        return list(self._broken[network])


def _neighbours(network: DcNetwork) -> list[set[int]]:
    neighbours: list[set[int]] = [set() for _ in network.buses]
    for start, end in zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True):
        neighbours[start].add(end)
        neighbours[end].add(start)
    return neighbours


def _search(
    network: DcNetwork, units: list[int], loads: Collection[int], most: int, run: Run
) -> tuple[list[_Path], bool]:
    """The paths, and whether some may be left out.

    The search goes by length, so a cut list holds the shortest. Paths that end at no load count
    towards a limit of their own, as a mesh has exponentially many.
    """
    neighbours = _neighbours(network)
    waiting: deque[_Path] = deque((unit, (int(network.generator_bus[unit]),)) for unit in units)
    found: list[_Path] = []
    for _ in range(5 * most + 100_000):
        if not waiting or len(found) > most:
            break
        run.check()
        unit, path = waiting.popleft()
        if path[-1] in loads:
            found.append((unit, path))
        waiting += [(unit, (*path, bus)) for bus in sorted(neighbours[path[-1]].difference(path))]
    return sorted(found[:most]), bool(waiting) or len(found) > most
