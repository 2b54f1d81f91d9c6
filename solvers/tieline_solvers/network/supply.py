"""Generators and DC links as the variables of a program."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..model import Cost
from ..model.fields import Floats, Ints
from ..model.reservation import RESOLUTION_MW
from .dc import DcNetwork
from .overrides import Offers
from .schedule import ScheduleRows

_FREE = Cost()


class _CostPieces:
    """Every straight piece of every generator's cost, before its limits cut them.

    On a piece, an output p costs  intercept + slope * p + quadratic * p^2  per hour.
    """

    def __init__(self, network: DcNetwork, changed: tuple[tuple[int, Cost], ...]) -> None:
        self.costs = [generator.cost or _FREE for generator in network.generators]
        for position, cost in changed:
            self.costs[position] = cost
        rows: list[tuple[float, ...]] = []
        for position, cost in enumerate(self.costs):
            if not cost.points:
                rows.append((position, -np.inf, np.inf, cost.linear, cost.fixed, cost.quadratic))
                continue
            edges = pairwise([-np.inf, *(mw for mw, _ in cost.points[1:-1]), np.inf])
            for ends, slope, (mw, total) in zip(edges, cost.slopes(), cost.points, strict=False):
                rows.append((position, *ends, slope, total - slope * mw, 0.0))
        owner, self.start_mw, self.end_mw, self.slope, self.intercept, self.quadratic = (
            np.array(rows, dtype=float).reshape(-1, 6).T
        )
        self.owner = owner.astype(np.int64)


class Columns:
    """Where each variable puts its power. Periods that share these can share a program."""

    def __init__(self, network: DcNetwork, owners: bytes) -> None:
        self.network = network
        owner, links, at = np.frombuffer(owners, np.int64), network.dc_links, network.bus_position
        self.is_first = np.diff(owner, prepend=-1) > 0
        """Which of the generators' columns is the first of its generator."""
        senders, receivers = network.link_from_bus, network.link_to_bus
        shares = [1.0] * len(owner) + [-1.0] * len(links) + [1 - k.loss_factor for k in links]
        buses = np.concatenate([network.generator_bus[owner], senders, receivers])
        count = len(owner) + len(links)
        columns = np.concatenate([np.arange(count), np.arange(len(owner), count)])
        self.injections = sparse.csr_array(
            (shares, (buses, columns)), shape=(len(at), count), dtype=float
        )
        self.islands: Ints = np.unique(network.island[buses])
        self.standing_losses_mw = np.zeros(len(at))
        np.add.at(self.standing_losses_mw, receivers, [link.loss_mw for link in links])
        self.market: Ints = network.bus_market[buses[:count]]
        self.exports = np.zeros((len(network.markets), count))
        """A controllable tie line is part of its markets' exchange, so it cancels in their rows."""
        self.exports[network.bus_market[senders], columns[count:]] -= 1
        self.exports[network.bus_market[receivers], columns[count:]] += 1

    @cached_property
    def schedule(self) -> ScheduleRows:
        return ScheduleRows(self.network, self.injections, self.exports)


class Supply:
    """One period's offers: a column per piece of each generator's cost, then one per DC link.

    A generator's first column is its output up to the end of the first piece, and each further
    one adds to it. Convexity makes the cheaper pieces fill first.
    """

    def __init__(self, network: DcNetwork, offers: Offers) -> None:
        self.network = network
        self.min_mw = offers.min_mw.applied_to(network.min_mw)
        self.max_mw = offers.max_mw.applied_to(network.max_mw)
        links = network.dc_links
        self.link_min_mw = offers.link_min_mw.applied_to(np.array([k.min_mw for k in links], float))
        self.link_max_mw = offers.link_max_mw.applied_to(np.array([k.max_mw for k in links], float))

        self._pieces = pieces = network.derived(_CostPieces, offers.costs)
        start_mw = np.maximum(pieces.start_mw, self.min_mw[pieces.owner])
        end_mw = np.minimum(pieces.end_mw, self.max_mw[pieces.owner])
        kept = _pieces_in_use(pieces.owner, end_mw - start_mw, len(network.generators))
        self.owner: Ints = pieces.owner[kept]
        self.columns = network.derived(Columns, self.owner.tobytes())
        first = self.columns.is_first
        self._start_mw, self._end_mw = start_mw[kept], end_mw[kept]
        self._offset_mw = np.where(first, 0.0, self._start_mw)
        self._fixed_costs = pieces.intercept[kept][first]
        self._fixed_cost = sum(self._fixed_costs.tolist())
        slope = pieces.slope[kept]
        slope[first] = self._first_slope = offers.cost_linear.applied_to(slope[first])
        self.linear: Floats = np.concatenate([slope, np.zeros(len(links))])
        self.quadratic: Floats = np.concatenate([pieces.quadratic[kept], np.zeros(len(links))])

        self.injections = self.columns.injections
        self.islands = self.columns.islands
        """Those that a generator or a DC link reaches."""
        self.standing_losses_mw = self.columns.standing_losses_mw

    def bounds(self, least_output_mw: Floats) -> tuple[Floats, Floats]:
        """The columns' bounds. A floor above a generator's maximum leaves them crossed."""
        least_mw = least_output_mw[self.owner]
        oversold = least_mw > self.max_mw[self.owner] + RESOLUTION_MW
        lower = np.where(
            oversold, least_mw, np.minimum(np.maximum(least_mw, self._start_mw), self._end_mw)
        )
        return (
            np.concatenate([lower - self._offset_mw, self.link_min_mw]),
            np.concatenate([self._end_mw - self._offset_mw, self.link_max_mw]),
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

    def market_costs_per_hour(self, x: Floats) -> Floats:
        network = self.network
        if not network.is_joined:
            return np.array([self.cost_per_hour(x)])
        count, home = len(network.markets), network.bus_market[network.generator_bus]
        running = np.bincount(self.columns.market, (self.quadratic * x + self.linear) * x, count)
        return np.asarray(running + np.bincount(home, self._fixed_costs, count), dtype=float)

    def cost_of(self, generator: int) -> Cost:
        """A generator's cost in this period."""
        cost, slope = self._pieces.costs[generator], float(self._first_slope[generator])
        if cost.points or cost.linear == slope:
            return cost
        return cost.model_copy(update={"linear": slope})


def _pieces_in_use(owner: Ints, width_mw: Floats, generators: int) -> Ints:
    """Those between a generator's limits. One whose limits are equal keeps the piece at them."""
    if len(owner) == generators:
        return np.arange(generators)
    wide = width_mw > 0
    at_limit = np.flatnonzero((width_mw == 0) & (np.bincount(owner, wide)[owner] == 0))
    wide[at_limit[np.unique(owner[at_limit], return_index=True)[1]]] = True
    return np.flatnonzero(wide)
