"""Values that replace those of a grid's elements for one period."""

from typing import NamedTuple

import numpy as np

from ..model import Cost
from ..model.fields import Floats, Ints


class Override(NamedTuple):
    """New values for some elements of one field. They are bytes, so that they can be a key."""

    positions: bytes = b""
    values: bytes = b""

    @classmethod
    def of(cls, positions: Ints, values: Floats) -> "Override":
        return cls(positions.astype(np.int64).tobytes(), values.astype(float).tobytes())

    def applied_to(self, own: Floats) -> Floats:
        if not self.positions:
            return own
        values = own.copy()
        values[np.frombuffer(self.positions, np.int64)] = np.frombuffer(self.values)
        return values


class Offers(NamedTuple):
    """What differs from the grid in the generators' and DC links' limits and costs."""

    min_mw: Override = Override()
    max_mw: Override = Override()
    cost_linear: Override = Override()
    costs: tuple[tuple[int, Cost], ...] = ()
    link_min_mw: Override = Override()
    link_max_mw: Override = Override()


class Ratings(NamedTuple):
    """What differs from the grid in the branches' limits, and which losses they must survive."""

    limit_mw: Override = Override()
    reverse_limit_mw: Override = Override()
    """From `to_bus`; otherwise the same as `limit_mw`."""
    emergency_limit_mw: Override = Override()
    is_secured: bool = False
    contingencies: frozenset[str] | None = None
    """None for every branch."""


def within_series(given_mw: list[float], least: Override, most: Override) -> Floats:
    """A series of limits moves a given output. The element's own limits do not."""
    unlimited = np.full(len(given_mw), np.inf)
    return np.array(given_mw, float).clip(least.applied_to(-unlimited), most.applied_to(unlimited))
