"""The cheapest chain of legs as a mixed-integer program: one unit of flow from START to END.

Flow may also circle beside the route, where legs cost less than zero. Cuts forbid that: as much
flow as visits an area must reach it from START. They are found on the linear relaxation first,
which is cheap and leaves the integer search little to do.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ..model.fields import Floats, Ints
from ..optimize import IntegerProgram
from ..plugin import Run
from .borders import END, START, Legs

# SciPy's maximum flow takes whole numbers.
_UNITS = 10**6
_LEAST_VIOLATION = 0.02


def integer_path(legs: Legs, costs: Floats, run: Run) -> list[int] | None:
    """Positions in `legs`, in order, or None."""
    program = _PathProgram(legs, costs, run)
    if program.solve() is None:
        return None
    program.make_integer()
    if (used := program.solve()) is None:
        return None
    leg_from = {int(legs.entry[leg]): int(leg) for leg in np.flatnonzero(used > 0.5)}
    path = [leg_from[START]]
    while (arc := int(legs.exit[path[-1]])) != END:
        path.append(leg_from[arc])
    return path


class _PathProgram:
    def __init__(self, legs: Legs, costs: Floats, run: Run) -> None:
        self._legs, self._run = legs, run
        self._columns = np.arange(count := len(costs))
        self._program = program = IntegerProgram(costs, np.zeros(count), np.ones(count), run)

        arcs, areas = max(legs.entry.max(), legs.exit.max()) + 3, legs.area.max() + 1
        self._entry, self._exit = legs.entry % arcs, legs.exit % arcs
        sent = np.zeros(arcs)
        sent[START], sent[END] = 1, -1
        passing = self._grouped(self._entry, arcs) - self._grouped(self._exit, arcs)
        program.add_rows(passing, sent, sent)
        program.add_rows(self._grouped(legs.area, areas), np.zeros(areas), np.ones(areas))
        self._area_after = np.full(arcs, areas)
        self._area_after[legs.entry] = legs.area

    def _grouped(self, labels: Ints, groups: int) -> sparse.csr_array:
        cells = (np.ones(len(labels)), (labels, self._columns))
        return sparse.csr_array(cells, shape=(groups, len(labels)))

    def make_integer(self) -> None:
        self._program.make_integer(self._columns)

    def solve(self) -> Floats | None:
        """The flow on each leg, once no cut is left to add."""
        while (used := self._program.solve().x) is not None:
            cuts = list(self._cuts(used, self._area_after))
            cuts = cuts or list(self._cuts(used, np.arange(len(self._area_after))))
            if not cuts:
                return used
            rows = sparse.csr_array(np.array(cuts))
            self._program.add_rows(rows, np.zeros(len(cuts)), np.full(len(cuts), np.inf))
        return None

    def _cuts(self, used: Floats, node_of_arc: Ints) -> Iterator[Floats]:
        """Rows that `used` breaks, on a graph whose nodes are areas or, more finely, arcs."""
        taken = np.flatnonzero(used * _UNITS > 1)
        units = (used[taken] * _UNITS).round().astype(np.int32)
        visits = np.bincount(self._legs.area, used)
        visits[self._area_after[START]] = 0
        sink = int(node_of_arc.max()) + 1
        for area in np.flatnonzero(visits > _LEAST_VIOLATION):
            self._run.check()
            node = np.where(self._area_after == area, sink, node_of_arc)
            tail, head = node[self._entry], node[self._exit]
            graph = sparse.csr_array((units, (tail[taken], head[taken])), (sink + 1, sink + 1))
            found = maximum_flow(graph, int(node[START]), sink)
            if found.flow_value / _UNITS < visits[area] - _LEAST_VIOLATION:
                behind = np.zeros(sink + 1, dtype=bool)
                capability = (graph - found.flow > 0).T
                behind[breadth_first_order(capability, sink, return_predecessors=False)] = True
                yield (behind[head] & ~behind[tail]) * 1.0 - (self._legs.area == area)
