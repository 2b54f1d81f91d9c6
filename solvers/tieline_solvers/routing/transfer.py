"""What one leg of a route does to an area's grid, and which tie lines its own flow crosses."""

from typing import NamedTuple

import numpy as np

from ..model.fields import Floats
from ..network.bookings import Amounts, Bookings
from ..network.dc import DcNetwork
from ..network.parts import tie_lines

# A smaller share of a trade is rounding in the shift factors.
LEAST_SHARE = 1e-9


class Transfer(NamedTuple):
    """Power enters at one bus and leaves at another. With no `entry_bus` the market makes it.

    Buses and the generator bear their names in the area's grid.
    """

    from_market: str
    entry_bus: str | None
    to_market: str
    exit_bus: str
    generator: str | None = None
    """The seller's generator, which must run at no less than its sales."""
    purchases: Amounts = ()
    """The buses of the traders that own their load: 1 for the buyer, -1 for the seller."""

    def bookings(self, mw: float) -> Bookings:
        loads_mw = [(self.exit_bus, mw)] + ([(self.entry_bus, -mw)] if self.entry_bus else [])
        exports_mw = (self.from_market, mw), (self.to_market, -mw)
        return Bookings(
            () if self.entry_bus == self.exit_bus else tuple(loads_mw),
            () if self.generator is None else ((self.generator, mw),),
            () if self.from_market == self.to_market else exports_mw,
            tuple((bus, sign * mw) for bus, sign in self.purchases),
        )

    def injection_mw(self, network: DcNetwork) -> Floats:
        """Per MW that is transferred, without what the market's generators add."""
        injection = np.zeros(len(network.buses))
        for bus, mw in self.bookings(1.0).loads_mw:
            injection[network.bus_position[bus]] = -mw
        return injection

    def exports_mw(self, network: DcNetwork) -> Floats:
        """Per MW that is transferred, for each of the network's markets."""
        exports = dict(self.bookings(1.0).exports_mw)
        return np.array([exports.get(market, 0.0) for market in network.markets])

    def out_of_service(self, network: DcNetwork) -> list[tuple[str, str]]:
        buses = dict.fromkeys(filter(None, (self.entry_bus, self.exit_bus)))
        dead = [("bus", bus) for bus in buses if bus not in network.bus_position]
        if self.generator is not None and self.generator not in network.generator_position:
            dead.append(("generator", self.generator))
        return dead

    def tie_shares(self, network: DcNetwork) -> dict[str, float]:
        """The share of its own flow on each tie line inside the area, from its `from_market`.

        The flow follows the shift factors from the seller's bus. Between islands it takes the DC
        links and controllable lines, as if they were equal.
        """
        if not network.is_joined:
            return {}
        injection = self.injection_mw(network)
        if self.generator is not None:
            injection[network.generator_bus[network.generator_position[self.generator]]] += 1
        links = np.zeros(len(network.dc_links))
        if (spare := np.bincount(network.island, injection)).any() and len(links):
            islands = np.eye(len(spare))
            starts, ends = network.link_from_bus, network.link_to_bus
            sends = islands[:, network.island[starts]] - islands[:, network.island[ends]]
            links = np.asarray(np.linalg.lstsq(sends, spare)[0], dtype=float)
            np.subtract.at(injection, starts, links)
            np.add.at(injection, ends, links)
        ties = tie_lines(network)
        shares = ties.flows_mw(network.transfer_flows(injection), links).tolist()
        return {
            t: share for t, share in zip(ties.ids, shares, strict=True) if abs(share) > LEAST_SHARE
        }
