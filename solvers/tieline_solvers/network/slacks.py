"""Which generators hold a voltage, and which bus makes up each island's balance."""

import numpy as np

from ..model.fields import Floats, Ints
from .dc import DcNetwork

USUAL_VOLTAGE_PU = 0.9, 1.1
"""No solver enforces this range. A voltage outside it gets a warning."""
_TOLERANCE_MVAR = 1e-3


def voltage_holders(network: DcNetwork) -> Ints:
    """The positions of the generators with no fixed reactive output."""
    return np.flatnonzero([unit.fixed_mvar is None for unit in network.generators])


def beyond_reactive_limits(network: DcNetwork, generated_mvar: Floats) -> list[str]:
    """The buses whose voltage takes more than their generators' limits, taken together, allow."""
    holders = voltage_holders(network)
    units, buses = [network.generators[at] for at in holders], network.generator_bus[holders]
    limits = np.array([(unit.min_mvar, unit.max_mvar) for unit in units], dtype=float)
    # A missing limit is NaN, which makes its bus's sum one that no comparison exceeds.
    low, high = (np.bincount(buses, side, len(network.buses)) for side in limits.reshape(-1, 2).T)
    outside = (generated_mvar < low - _TOLERANCE_MVAR) | (generated_mvar > high + _TOLERANCE_MVAR)
    return [network.bus_ids[bus] for bus in np.intersect1d(np.flatnonzero(outside), buses)]


def slack_buses(network: DcNetwork) -> Ints:
    """One for each island that has a generator or a DC link.

    A bus that holds its voltage comes first, then a reference bus, then the most capacity.
    """
    holding = set(network.generator_bus[voltage_holders(network)].tolist())
    capacity_mw = np.bincount(network.generator_bus, network.max_mw, len(network.buses))
    ranked = sorted(
        set(network.generator_bus.tolist()),
        key=lambda bus: (
            bus not in holding,
            not network.buses[bus].reference,
            -capacity_mw[bus],
            bus,
        ),
    )
    # In an island with no generator, a DC link's converter holds the voltage.
    ranked += [network.bus_position[b] for k in network.dc_links for b in (k.to_bus, k.from_bus)]
    by_island = {network.island[bus]: bus for bus in reversed(ranked)}
    return np.array(sorted(by_island.values()), dtype=np.int64)
