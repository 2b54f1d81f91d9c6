"""How areas connect: controllable tie lines by direction, and the ways through an area.

An area is a synchronous area, or a market that has no AC tie line.
"""

from typing import NamedTuple

import numpy as np

from ..model import Case, TieLine
from ..model.areas import Area, alone, synchronous_areas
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
    from_area: str
    to_area: str


class Leg(NamedTuple):
    """A way through one area, between two arcs given by position."""

    entry: int
    exit: int


class Legs(NamedTuple):
    """Many legs as arrays. `area` holds positions in `Borders.areas`."""

    entry: Ints
    exit: Ints
    area: Ints

    def at(self, position: int) -> Leg:
        return Leg(int(self.entry[position]), int(self.exit[position]))


def _has_negative_fee(area: Area) -> bool:
    fees = [market.wheeling_fee for market in area.markets] + [tie.fee for tie in area.tie_lines]
    return area.is_joined and min(fees) < 0


class Borders:
    def __init__(self, case: Case) -> None:
        joined = {market: area for area in synchronous_areas(case) for market in area.market_ids}
        self.area_of = {m.id: joined.get(m.id) or alone(case, m) for m in case.markets}
        self.areas: list[Area] = list(dict.fromkeys(self.area_of.values()))
        self.position = {area.id: position for position, area in enumerate(self.areas)}
        self.pays_for_loop_flows = np.array(list(map(_has_negative_fee, self.areas)), dtype=bool)
        self.arcs: list[Arc] = []
        for tie in case.tie_lines:
            start, end = (tie.from_market, tie.from_bus), (tie.to_market, tie.to_bus)
            first, second = self.area_of[tie.from_market].id, self.area_of[tie.to_market].id
            if first != second:
                self.arcs.append(Arc(tie, False, *start, *end, first, second))
                self.arcs.append(Arc(tie, True, *end, *start, second, first))
        self.leaving: dict[str, list[int]] = {area: [] for area in self.position}
        self.entering: dict[str, list[int]] = {area: [] for area in self.position}
        for number, arc in enumerate(self.arcs):
            self.leaving[arc.from_area].append(number)
            self.entering[arc.to_area].append(number)
        self.tail = np.array([self.position[a.from_area] for a in self.arcs], dtype=np.int64)
        self.head = np.array([self.position[a.to_area] for a in self.arcs], dtype=np.int64)
        transits = [
            (entry, exit, self.position[arc.to_area])
            for entry, arc in enumerate(self.arcs)
            for exit in self.leaving[arc.to_area]
            if self.arcs[exit].to_area != arc.from_area
        ]
        self._transits = np.array(transits, dtype=np.int64).reshape(-1, 3)

    def legs(self, source: str, target: str) -> Legs:
        """Every leg that a route between two areas might take."""
        first, last = self.position[source], self.position[target]
        if first == last:
            return Legs(*np.array([[START], [END], [first]], dtype=np.int64))
        entry, exit, area = self._transits.T
        between = (area != first) & (area != last)
        between &= (self.head[exit] != first) & (self.tail[entry] != last)
        ends = [(START, arc, first) for arc in self.leaving[source]]
        ends += [(arc, END, last) for arc in self.entering[target]]
        rows = np.vstack([np.array(ends, dtype=np.int64).reshape(-1, 3), self._transits[between]])
        return Legs(*rows.T)
