"""An island's whole horizon as one program, for when batteries tie the periods together.

Columns: for each microgrid its offers, then its battery's charge, discharge and level; last,
whatever the caller adds to the nodes' balances. Rows: each node's balance per period, then each
battery's. Power is counted in the island's `unit_mw` and time in periods, which keeps prices.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..optimize import Optimum, Program
from ..plugin import Run
from .island import Island
from .microgrid import Plan


def free_exchanges(node: Ints) -> Floats:
    """A column for each microgrid but a node's first: one MW from that first to itself."""
    first = np.unique(node, return_index=True)[1][node]
    unit = np.eye(len(node))
    return np.asarray((unit - unit[:, first])[:, first != np.arange(len(node))])


class HorizonProgram:
    def __init__(self, island: Island, node: Ints, exchange: Floats) -> None:
        """`exchange` has a row per node: what each added column supplies there in its period."""
        self._island, self._nodes = island, len(exchange)
        periods, unit_mw = island.periods, island.unit_mw
        times = np.arange(periods)
        cells: list[tuple[Ints, Ints, float]] = []
        columns: list[tuple[Floats, ...]] = []
        self._offers: list[slice] = []
        self.batteries: dict[int, tuple[Ints, Ints, Ints]] = {}
        """By microgrid: the columns of charge and discharge, and the rows of its balance."""
        self.demand = np.zeros((self._nodes, periods))
        initial, zero = [], np.zeros(periods)
        for position, microgrid in enumerate(island.microgrids):
            balance, start = node[position] * periods + times, len(columns) * periods
            self.demand[node[position]] += microgrid.demand_mw / unit_mw
            for offer in zip(*(part.T for part in microgrid.offers), strict=True):
                cells.append((balance, len(columns) * periods + times, 1.0))
                columns.append(offer)
            self._offers.append(slice(start, len(columns) * periods))
            if battery := microgrid.battery:
                charge, discharge, level = ((len(columns) + k) * periods + times for k in range(3))
                stock = (self._nodes + len(self.batteries)) * periods + times
                self.batteries[position] = charge, discharge, stock
                cells += [(balance, charge, -1.0), (balance, discharge, 1.0)]
                cells += [(stock, charge, battery.one_way), (stock, level, -1.0)]
                cells += [(stock, discharge, -1 / battery.one_way), (stock[1:], level[:-1], 1.0)]
                lowest, highest = battery.level_range_mwh(periods)
                columns += [(zero, zero, zero, zero + battery.power_mw)] * 2
                columns.append((zero, zero, lowest / microgrid.hours, highest / microgrid.hours))
                initial.append(-battery.initial_mwh / microgrid.hours / unit_mw * (times == 0))
        self.linear, slope, low, high = map(np.concatenate, zip(*columns, strict=True))
        self.quadratic, self._low, self._high = slope * unit_mw / 2, low / unit_mw, high / unit_mw
        self._initial = np.ravel(initial)
        rows, at, values = zip(*cells, strict=True)
        entries = np.repeat(values, [len(some) for some in rows])
        own = sparse.coo_array((entries, (np.concatenate(rows), np.concatenate(at))))
        added = sparse.kron(exchange, sparse.eye_array(periods), format="coo")
        added.resize((own.shape[0], added.shape[1]))
        self.matrix = sparse.csr_array(sparse.hstack([own, added]))
        self.added = slice(own.shape[1], self.matrix.shape[1])

    @classmethod
    def by_stretch(cls, island: Island, exchanges: Sequence[Floats]) -> "HorizonProgram":
        """A node per microgrid. Each stretch has added columns of its own, for its periods."""
        count = len(island.microgrids)
        program = cls(island, np.arange(count), np.zeros((count, 0)))
        places, times = (sparse.eye_array(n, format="csc") for n in (count, island.periods))
        blocks = [
            sparse.kron(places[:, rows] @ sparse.csr_array(exchange), times[:, span])
            for (rows, span, _), exchange in zip(island.stretches, exchanges, strict=True)
        ]
        added = sparse.hstack(blocks, format="coo")
        added.resize((program.matrix.shape[0], added.shape[1]))
        program.matrix = sparse.csr_array(sparse.hstack([program.matrix, added]))
        program.added = slice(program.added.start, program.matrix.shape[1])
        return program

    def program(self, slope: Floats, run: Run) -> Program:
        """`slope` is the rise per MW in the marginal cost of each added column."""
        quadratic = np.concatenate([self.quadratic, slope.ravel() * self._island.unit_mw / 2])
        program = Program(np.concatenate([self.linear, np.zeros(slope.size)]), quadratic, run)
        program.add_rows(self.matrix)
        return program

    def bounds(
        self, directions: Floats, bought_mw: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Of columns and rows. The added columns are free, and `bought_mw` is already supplied."""
        free = np.full(self.added.stop - self.added.start, np.inf)
        low, high = np.concatenate([self._low, -free]), np.concatenate([self._high, free])
        for position, (charge, discharge, _) in self.batteries.items():
            high[charge[directions[position] < 0]] = 0.0
            high[discharge[directions[position] > 0]] = 0.0
        demand = self.demand - bought_mw / self._island.unit_mw
        rows = np.concatenate([demand.ravel(), self._initial])
        return low, high, rows, rows

    def prices(self, optimum: Optimum) -> Floats:
        return optimum.row_prices[: self.demand.size].reshape(self.demand.shape)

    def plans(self, optimum: Optimum) -> Iterator[Plan]:
        mw = optimum.x * self._island.unit_mw
        for position, microgrid in enumerate(self._island.microgrids):
            supply_mw = mw[self._offers[position]].reshape(-1, self._island.periods).T
            if microgrid.battery is None:
                yield Plan.without_battery(supply_mw)
                continue
            charge, discharge, stock = self.batteries[position]
            # Without losses, going both ways at once is the same as going the difference.
            both = np.minimum(mw[charge], mw[discharge]) * (microgrid.battery.one_way == 1)
            yield Plan(
                supply_mw, mw[charge] - both, mw[discharge] - both, optimum.row_prices[stock]
            )
