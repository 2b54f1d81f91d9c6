"""Price zones: each market's part of each island. In a market that stands alone, its islands."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..model.fields import Floats, Ints
from ..model.grid_index import components
from ..network.dc import DcNetwork
from ..network.supply import Supply

# A zone with no generator takes a share of an imbalance only where no other zone can.
_WEIGHT_WITHOUT_GENERATOR = 1e-3
# Sums by island and by market share their total, so some singular values are mere rounding.
_RANK_TOLERANCE = 1e-10


class Zones:
    def __init__(self, network: DcNetwork) -> None:
        self._network = network
        labels = network.island * len(network.markets) + network.bus_market
        _, self.first_bus, self.of_bus = np.unique(labels, return_index=True, return_inverse=True)
        self.count = len(self.first_bus)
        self.island: Ints = network.island[self.first_bus]
        self.market: Ints = network.bus_market[self.first_bus]
        self.of_generator: Ints = self.of_bus[network.generator_bus]

    def columns(self, supply: Supply) -> list[Ints]:
        """The generators' columns in each zone."""
        return [np.flatnonzero(self.of_generator[supply.owner] == z) for z in range(self.count)]

    @cached_property
    def is_linked(self) -> NDArray[np.bool_]:
        """Whether a zone trades with others, so that its own bids alone do not set its price.

        Take islands and markets as nodes, and zones and DC links as edges. A zone's output is
        fixed by the islands' balances and the markets' schedules unless its edge lies on a loop.
        """
        network, islands = self._network, len(self._network.island_root)
        starts = np.concatenate([self.island, network.island[network.link_from_bus]])
        ends = np.concatenate([islands + self.market, network.island[network.link_to_bus]])
        degree = np.bincount(np.concatenate([starts, ends]))
        is_linked = ((degree[starts] > 1) & (degree[ends] > 1))[: self.count]
        for zone in np.flatnonzero(is_linked):
            labels = components(len(degree), np.delete(starts, zone), np.delete(ends, zone))
            is_linked[zone] = labels[starts[zone]] == labels[ends[zone]]
        return np.asarray(is_linked)

    def shared_out(self, by_island_mw: Floats, by_market_mw: Floats) -> Floats:
        """MW per zone that add up to the given MW in each island and in each market."""
        return np.asarray(self._shares @ np.concatenate([by_island_mw, by_market_mw]))

    @cached_property
    def _shares(self) -> Floats:
        islands, markets = len(self._network.island_root), len(self._network.markets)
        sums = np.vstack([np.eye(islands)[:, self.island], np.eye(markets)[:, self.market]])
        has_generator = np.isin(np.arange(self.count), self.of_generator)
        weights = np.where(has_generator, 1.0, _WEIGHT_WITHOUT_GENERATOR)
        return np.asarray(weights[:, None] * np.linalg.pinv(sums * weights, _RANK_TOLERANCE))


def zones_of(network: DcNetwork) -> Zones:
    return network.derived(Zones)
