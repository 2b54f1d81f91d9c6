"""How markets connect: tie-line directions, and the ways through a market between two of them."""

from typing import NamedTuple

import numpy as np

from ..model import Case, TieLine
from ..model.fields import Ints

# In place of an arc, a route's first leg enters from START and its last one leaves to END.
START, END = -2, -1


class Arc(NamedTuple):
    """One direction of a tie line."""

    tie: TieLine
    reverse: bool
    from_market: str
    from_bus: str | None
    to_market: str
    to_bus: str | None


class Leg(NamedTuple):
    """A way through one market, between two arcs given by position."""

    entry: int
    exit: int


class Legs(NamedTuple):
    """Many legs as arrays. `market` holds positions in the case's markets."""

    entry: Ints
    exit: Ints
    market: Ints

    def at(self, position: int) -> Leg:
        return Leg(int(self.entry[position]), int(self.exit[position]))


class Borders:
    def __init__(self, case: Case) -> None:
        self.position = {market.id: position for position, market in enumerate(case.markets)}
        self.arcs: list[Arc] = []
        for tie in case.tie_lines:
            start, end = (tie.from_market, tie.from_bus), (tie.to_market, tie.to_bus)
            self.arcs += [Arc(tie, False, *start, *end), Arc(tie, True, *end, *start)]
        self.leaving: dict[str, list[int]] = {market: [] for market in self.position}
        self.entering: dict[str, list[int]] = {market: [] for market in self.position}
        for number, arc in enumerate(self.arcs):
            self.leaving[arc.from_market].append(number)
            self.entering[arc.to_market].append(number)
        self.tail = np.array([self.position[a.from_market] for a in self.arcs], dtype=np.int64)
        self.head = np.array([self.position[a.to_market] for a in self.arcs], dtype=np.int64)
        transits = [
            (entry, exit, self.position[arc.to_market])
            for entry, arc in enumerate(self.arcs)
            for exit in self.leaving[arc.to_market]
            if self.arcs[exit].to_market != arc.from_market
        ]
        self._transits = np.array(transits, dtype=np.int64).reshape(-1, 3)

    def legs(self, source: str, target: str) -> Legs:
        """Every leg that a route between two markets might take."""
        first, last = self.position[source], self.position[target]
        if first == last:
            return Legs(*np.array([[START], [END], [first]], dtype=np.int64))
        entry, exit, market = self._transits.T
        between = (market != first) & (market != last)
        between &= (self.head[exit] != first) & (self.tail[entry] != last)
        ends = [(START, arc, first) for arc in self.leaving[source]]
        ends += [(arc, END, last) for arc in self.entering[target]]
        rows = np.vstack([np.array(ends, dtype=np.int64).reshape(-1, 3), self._transits[between]])
        return Legs(*rows.T)
