"""Which buses a grid's branches join, as arrays. The checks and the solvers share them."""

from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from .caching import once_per_object
from .fields import Floats, Ints
from .grid import Grid
from .grid_index import components


class Fields:
    """Reads fields of many elements at once, which is quicker than through their attributes."""

    def __init__(self, elements: Sequence[Any]) -> None:
        self._rows = list(map(vars, elements))

    def _cells(self, fields: tuple[str, ...]) -> Iterator[Any]:
        # Element by element, so that each is fetched from memory once.
        cells = map(itemgetter(*fields), self._rows)
        return chain.from_iterable(cells) if fields[1:] else cells

    def ids(self) -> list[str]:
        return list(self._cells(("id",)))

    def numbers(self, *fields: str) -> list[Floats]:
        """An array for each field, with NaN for null."""
        numbers = np.fromiter(self._cells(fields), float, len(self._rows) * len(fields))
        return list(numbers.reshape(-1, len(fields)).T.copy())

    def positions(self, at: dict[str, int], *fields: str) -> list[Ints]:
        """An array for each field."""
        cells, count = map(at.__getitem__, self._cells(fields)), len(self._rows) * len(fields)
        return list(np.fromiter(cells, np.int64, count).reshape(-1, len(fields)).T.copy())


class Topology:
    """The elements in service, in the grid's order. Buses are given by their positions."""

    def __init__(self, grid: Grid) -> None:
        self.buses = [bus for bus in grid.buses if bus.in_service]
        self.bus_ids = Fields(self.buses).ids()
        self.bus_position = at = dict(zip(self.bus_ids, range(len(self.buses)), strict=True))
        self.branches = [branch for branch in grid.branches if branch.in_service]
        if len(self.buses) < len(grid.buses):
            self.branches = [b for b in self.branches if b.from_bus in at and b.to_bus in at]
        self.generators = [g for g in grid.generators if g.in_service and g.bus in at]
        self.dc_links = [
            k for k in grid.dc_links if k.in_service and k.from_bus in at and k.to_bus in at
        ]
        branches, generators = Fields(self.branches), Fields(self.generators)
        links = Fields(self.dc_links)
        self.branch_ids, self.generator_ids = branches.ids(), generators.ids()
        self.dc_link_ids = links.ids()
        self.from_bus, self.to_bus = branches.positions(at, "from_bus", "to_bus")
        self.link_from_bus, self.link_to_bus = links.positions(at, "from_bus", "to_bus")
        (self.generator_bus,) = generators.positions(at, "bus")
        self.island = components(len(self.buses), self.from_bus, self.to_bus)
        """A label per bus, shared by those that branches connect."""


topology_of = once_per_object(Topology)
