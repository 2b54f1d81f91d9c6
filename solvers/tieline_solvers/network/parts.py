"""Each market's share of an area's network, and the tie lines between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.columns import ById
from ..model.fields import Floats, Ints
from .dc import DcNetwork


class Selection(NamedTuple):
    """Some of a network's elements: where they are in its arrays, and their own ids."""

    at: Ints | slice
    ids: Sequence[str]

    def by_id(self, values: Floats, *, nullable: bool = False) -> ById:
        """Its part of an array that covers the whole network."""
        return ById(self.ids, values[self.at], nullable)


def _select(names: Sequence[str], prefix: str | None) -> Selection:
    if prefix is None:
        return Selection(slice(None), names)
    at = [position for position, name in enumerate(names) if name.startswith(prefix)]
    return Selection(np.array(at, dtype=np.int64), [names[p][len(prefix) :] for p in at])


class MarketPart:
    def __init__(self, network: DcNetwork, market: str | None) -> None:
        prefix = None if market is None else f"{market}/"
        self.buses = _select(network.bus_ids, prefix)
        self.branches = _select(network.branch_ids, prefix)
        self.generators = _select(network.generator_ids, prefix)
        self.dc_links = _select(network.dc_link_ids, prefix)


def market_part(network: DcNetwork, market: str) -> MarketPart:
    return network.derived(MarketPart, market if network.is_joined else None)


class TieLines:
    """Those in service inside a joined grid: the AC lines first, then the controllable ones."""

    def __init__(self, network: DcNetwork) -> None:
        none = Selection(np.zeros(0, dtype=np.int64), [])
        self.ac = _select(network.branch_ids, "/") if network.is_joined else none
        self.controllable = _select(network.dc_link_ids, "/") if network.is_joined else none
        self.ids = [*self.ac.ids, *self.controllable.ids]
        self.from_bus, self.to_bus = (
            np.concatenate([branches[self.ac.at], links[self.controllable.at]])
            for branches, links in (
                (network.from_bus, network.link_from_bus),
                (network.to_bus, network.link_to_bus),
            )
        )
        self.from_market: Ints = network.bus_market[self.from_bus]
        self.to_market: Ints = network.bus_market[self.to_bus]
        self._markets = len(network.markets)

    def flows_mw(self, branch_flows_mw: Floats, link_flows_mw: Floats) -> Floats:
        """Positive from each line's `from_market`."""
        return np.concatenate([branch_flows_mw[self.ac.at], link_flows_mw[self.controllable.at]])

    def net_out_of_markets(self, at_start: Floats, at_end: Floats) -> Floats:
        """Per market, what lines take out at their starts, less what they bring at their ends."""
        leaving = np.bincount(self.from_market, at_start, self._markets)
        return np.asarray(leaving - np.bincount(self.to_market, at_end, self._markets), dtype=float)


def tie_lines(network: DcNetwork) -> TieLines:
    return network.derived(TieLines)
