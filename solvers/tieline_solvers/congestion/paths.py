"""The paper's view of a grid: which generators feed a branch, and the path matrix."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..model.fields import Floats
from ..network.dc import DcNetwork
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .result import MinimalPath

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Classes:
    """A mask over the generators for each class. No generator is in two."""

    increasing: Mask
    decreasing: Mask
    critical: Mask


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


def path_matrix(
    network: DcNetwork, loads: Collection[int], most: int, run: Run
) -> tuple[list[MinimalPath], bool]:
    """Loop-free paths from generators to load buses, and whether some may be left out.

    The search goes by length, so a cut list holds the shortest. Paths that end at no load count
    towards a limit of their own, as a mesh has exponentially many.
    """
    neighbours: list[set[int]] = [set() for _ in network.buses]
    for start, end in zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True):
        neighbours[start].add(end)
        neighbours[end].add(start)
    waiting: deque[tuple[int, tuple[int, ...]]] = deque(
        (unit, (bus,)) for unit, bus in enumerate(network.generator_bus.tolist())
    )
    found: list[tuple[int, tuple[int, ...]]] = []
    for _ in range(5 * most + 100_000):
        if not waiting or len(found) > most:
            break
        run.check()
        unit, path = waiting.popleft()
        if path[-1] in loads:
            found.append((unit, path))
        waiting += [(unit, (*path, bus)) for bus in sorted(neighbours[path[-1]].difference(path))]
    paths = [
        MinimalPath(
            generator=network.generators[unit].id, buses=[network.buses[b].id for b in path]
        )
        for unit, path in sorted(found[:most])
    ]
    return paths, bool(waiting) or len(found) > most
