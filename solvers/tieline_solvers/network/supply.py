"""Generators and DC links as the variables of a program."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ..model import Cost
from ..model.fields import Floats, Ints
from .dc import DcNetwork
from .situation import Situation


def _pieces(cost: Cost, low_mw: float, high_mw: float) -> list[tuple[float, float, float]]:
    """Start, end and slope of each straight piece of a cost between a generator's limits."""
    if not cost.points:
        return [(low_mw, high_mw, cost.linear)]
    edges = [-np.inf, *(mw for mw, _ in cost.points[1:-1]), np.inf]
    pieces = [
        (max(start, low_mw), min(end, high_mw), slope)
        for (start, end), slope in zip(pairwise(edges), cost.slopes(), strict=True)
    ]
    return [p for p in pieces if p[0] < p[1]] or [next(p for p in pieces if p[0] == p[1])]


class Supply:
    """One column per piece of each generator's cost, then one per DC link.

    A generator's first column is its output up to the end of the first piece, and each further
    one adds to it. Convexity makes the cheaper pieces fill first.
    """

    def __init__(self, network: DcNetwork) -> None:
        self.network = network
        rows: list[tuple[float, ...]] = []
        self._fixed_cost = 0.0
        for position, generator in enumerate(network.generators):
            cost = generator.cost or Cost()
            pieces = _pieces(cost, generator.min_mw, float(network.max_mw[position]))
            for number, (start, end, slope) in enumerate(pieces):
                rows.append((position, start, end, start if number else 0, slope, cost.quadratic))
            first_mw, _, slope = pieces[0]
            self._fixed_cost += (
                cost.per_hour(first_mw) - slope * first_mw if cost.points else cost.fixed
            )
        owner, self._start_mw, self._end_mw, self._offset_mw, linear, quadratic = (
            np.array(rows, dtype=float).reshape(-1, 6).T
        )
        self.owner = owner.astype(np.int64)
        links = network.dc_links
        self._link_min_mw = np.array([link.min_mw for link in links], dtype=float)
        self._link_max_mw = np.array([link.max_mw for link in links], dtype=float)
        self.linear: Floats = np.concatenate([linear, np.zeros(len(links))])
        self.quadratic: Floats = np.concatenate([quadratic, np.zeros(len(links))])

        at, pieces_count = network.bus_position, len(self.owner)
        senders = np.array([at[link.from_bus] for link in links], dtype=np.int64)
        receivers = np.array([at[link.to_bus] for link in links], dtype=np.int64)
        shares = [1.0] * pieces_count + [-1.0] * len(links) + [1 - k.loss_factor for k in links]
        buses = np.concatenate([network.generator_bus[self.owner], senders, receivers])
        columns = np.concatenate(
            [np.arange(len(self.linear)), np.arange(len(links)) + pieces_count]
        )
        self.injections = sparse.csr_array(
            (shares, (buses, columns)), shape=(len(at), len(self.linear)), dtype=float
        )
        self.islands: Ints = np.unique(network.island[buses])
        """Those that a generator or a DC link reaches."""
        self._standing_mw = network.shunt_mw.copy()
        np.add.at(self._standing_mw, receivers, [link.loss_mw for link in links])

    def withdrawal_mw(self, situation: Situation) -> Floats:
        """All that each bus draws, whatever the dispatch."""
        drawn_mw: Floats = self.network.load_mw * situation.load_factor + self._standing_mw
        for bus, mw in situation.loads_mw:
            drawn_mw[self.network.bus_position[bus]] += mw
        return drawn_mw

    def least_output_mw(self, situation: Situation) -> Floats:
        """Each generator's minimum, or its sales where they are higher."""
        least_mw = self.network.min_mw.copy()
        for generator, mw in situation.floors_mw:
            position = self.network.generator_position[generator]
            least_mw[position] = max(least_mw[position], mw)
        return least_mw

    def bounds(self, least_output_mw: Floats) -> tuple[Floats, Floats]:
        """The columns' bounds. A floor above a generator's maximum leaves them crossed."""
        least_mw = least_output_mw[self.owner]
        oversold = least_mw > self.network.max_mw[self.owner] + 1e-9
        lower = np.where(oversold, least_mw, least_mw.clip(self._start_mw, self._end_mw))
        return (
            np.concatenate([lower - self._offset_mw, self._link_min_mw]),
            np.concatenate([self._end_mw - self._offset_mw, self._link_max_mw]),
        )

    def generation_mw(self, x: Floats) -> Floats:
        count = len(self.network.generators)
        return np.bincount(self.owner, x[: len(self.owner)], count).astype(float)

    def link_flows_mw(self, x: Floats) -> Floats:
        return x[len(self.owner) : len(self.linear)]

    def marginal_costs(self, x: Floats) -> Floats:
        """Each column's price for its next MW."""
        return self.linear + 2 * self.quadratic * x

    def cost_per_hour(self, x: Floats) -> float:
        return float((self.quadratic * x + self.linear) @ x + self._fixed_cost)
