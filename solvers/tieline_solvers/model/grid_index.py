"""Look-ups on a grid, worked out once per grid object."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .caching import once_per_object
from .case import Participant
from .fields import Ints
from .grid import Generator, Grid


@dataclass(frozen=True)
class GridIndex:
    bus_position: dict[str, int]
    generators: dict[str, Generator]

    def bus_of(self, participant: Participant) -> str | None:
        """A participant's own bus, or else its generator's."""
        generator = self.generators.get(participant.generator or "")
        return participant.bus or (generator.bus if generator else None)


@once_per_object
def index_grid(grid: Grid) -> GridIndex:
    return GridIndex(
        {bus.id: position for position, bus in enumerate(grid.buses)},
        {generator.id: generator for generator in grid.generators},
    )


def components(nodes: int, starts: Ints, ends: Ints) -> Ints:
    """A label per node, from 0, shared by the nodes that the edges connect."""
    edges = coo_array((np.ones(len(starts)), (starts, ends)), shape=(nodes, nodes))
    return np.asarray(connected_components(edges, directed=False)[1], dtype=np.int64)
