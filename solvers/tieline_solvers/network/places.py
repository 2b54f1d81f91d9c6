"""Where traded power enters or leaves a grid."""

from typing import NamedTuple

import numpy as np

from ..model import Case, Participant, TieLine
from ..model.areas import Area
from ..model.fields import Floats, Ints
from ..model.grid_index import index_grid
from ..model.timeline import elements_of
from .inputs import PeriodInputs


class Place(NamedTuple):
    """A bus of a market by its own id, or with none, the market's shift key."""

    market: str
    bus: str | None = None
    generator: str | None = None
    """The unit at that bus which makes what is sold."""
    owns_load: bool = False
    """Whether what is bought here covers the bus's own load first."""


def place_of(case: Case, party: Participant, *, selling: bool) -> Place:
    grid = case.grid_of(elements_of(case, "market")[party.market])
    bus = index_grid(grid).bus_of(party) if grid else None
    return Place(party.market, bus, party.generator if selling else None, party.owns_load)


def ends_of(tie: TieLine, *, reverse: bool = False) -> tuple[Place, Place]:
    """Where power leaves, and where it arrives."""
    start, end = Place(tie.from_market, tie.from_bus), Place(tie.to_market, tie.to_bus)
    return (end, start) if reverse else (start, end)


def spread(area: Area, inputs: PeriodInputs, place: Place) -> tuple[Ints, Floats]:
    """A place's buses in the network, and the share of each. Empty if it is out of service."""
    if place.bus is None:
        return _shift_key(inputs, area.market_ids.index(place.market))
    at = inputs.network.bus_position.get(area.name_of(place.market, place.bus))
    buses = np.array([] if at is None else [at], dtype=np.int64)
    return buses, np.ones(len(buses))


def _shift_key(inputs: PeriodInputs, market: int) -> tuple[Ints, Floats]:
    """By the generators' maximum output; failing that by load, or else evenly.

    Units with no maximum share it all. It keeps to the island that weighs most.
    """
    network, most_mw = inputs.network, inputs.supply.max_mw.clip(0)
    own, count = network.bus_market == market, len(network.buses)
    unlimited = np.isinf(most_mw)
    for weights in (
        np.bincount(network.generator_bus, unlimited, count),
        np.bincount(network.generator_bus, np.where(unlimited, 0.0, most_mw), count),
        inputs.load_mw.clip(0),
        np.ones(count),
    ):
        if (weights := weights * own).any():
            weights *= network.island == np.bincount(network.island, weights).argmax()
            break
    buses = np.flatnonzero(weights)
    return buses, weights[buses] / weights.sum()
