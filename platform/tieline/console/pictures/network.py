"""All markets of a case as one drawing: its nodes, its lines, and where they stand."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tieline_solvers.host import Floats
from tieline_solvers.model import Case, Grid

from .layout import positions

# In a computed layout, markets move away from the middle by this share of their distance from it.
_SPREAD = 0.35


class Element(NamedTuple):
    kind: str
    """A node is a `bus`, or a `market` with no grid. A line is a `branch`, `dc_link` or
    `tie_line`."""
    market: str | None
    """None for a tie line."""
    id: str


class Network:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.grids = {market.id: case.grid_of(market) for market in case.markets}
        self.nodes: list[Element] = []
        self.lines: list[Element] = []
        self.ends: list[tuple[int, int]] = []
        self._first_node: dict[str, int] = {}
        self.node_at: dict[tuple[str | None, str | None], int] = {}
        self.generator_node: dict[tuple[str | None, str], int] = {}
        for market, grid in self.grids.items():
            self._first_node[market] = len(self.nodes)
            if grid:
                self._add(market, grid)
            else:
                self.nodes.append(Element("market", market, market))
        for tie in case.tie_lines:
            self.lines.append(Element("tie_line", None, tie.id))
            start = self.node_of(tie.from_market, tie.from_bus)
            self.ends.append((start, self.node_of(tie.to_market, tie.to_bus)))
        self.line_at = {line: at for at, line in enumerate(self.lines)}
        self.participant_node = {
            party.id: self.generator_node.get(
                (party.market, "" if party.bus else party.generator or ""),
                self.node_of(party.market, party.bus),
            )
            for party in case.participants
        }

    def _add(self, market: str, grid: Grid) -> None:
        at = {bus.id: position for position, bus in enumerate(grid.buses, len(self.nodes))}
        self.node_at |= {(market, bus): position for bus, position in at.items()}
        self.nodes += [Element("bus", market, bus) for bus in at]
        self.generator_node |= {(market, unit.id): at[unit.bus] for unit in grid.generators}
        for kind, lines in (("branch", grid.branches), ("dc_link", grid.dc_links)):
            self.lines += [Element(kind, market, line.id) for line in lines]
            self.ends += [(at[line.from_bus], at[line.to_bus]) for line in lines]

    def node_of(self, market: str, bus: str | None) -> int:
        """What names no bus stands at its market's first node."""
        return self.node_at.get((market, bus), self._first_node[market])

    def name(self, element: Element) -> str:
        """With its market, if there are several."""
        if element.kind in ("tie_line", "market"):
            return f"{element.kind.removesuffix('_line')} {element.id}"
        return f"{element.market}: {element.id}" if len(self.grids) > 1 else element.id

    @cached_property
    def outline(self) -> dict[str, Any]:
        """What `map.js` draws in every period."""
        markets = {name: at for at, name in enumerate(self.grids)}
        points = self._points()
        points = (points - points.min(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-9)
        parties = defaultdict(list)
        for name, node in self.participant_node.items():
            parties[node].append(name)
        names = {
            self.node_at[market, bus.id]: bus.name
            for market, grid in self.grids.items()
            for bus in (grid.buses if grid else ())
            if bus.name
        }
        controlled = {Element("tie_line", None, t.id) for t in self.case.tie_lines if not t.is_ac}
        return {
            "markets": list(markets),
            "nodes": [
                [node.kind, markets[str(node.market)], node.id, *point]
                for node, point in zip(self.nodes, points.round(5).tolist(), strict=True)
            ],
            "lines": [
                [line.kind, markets.get(line.market or ""), line.id, *ends]
                for line, ends in zip(self.lines, self.ends, strict=True)
            ],
            "names": names,
            "generating": sorted(set(self.generator_node.values())),
            "participants": parties,
            "controlled": [
                at
                for at, line in enumerate(self.lines)
                if line.kind == "dc_link" or line in controlled
            ],
        }

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.outline).encode()).hexdigest()[:16]

    def _locations(self) -> Iterator[tuple[float, float] | None]:
        for grid in self.grids.values():
            yield from (bus.location for bus in grid.buses) if grid else [None]

    def _points(self) -> Floats:
        located = list(self._locations())
        places = set(zip((node.market for node in self.nodes), located, strict=True))
        # Markets that run copies of one grid would lie on top of each other.
        if all(located) and len(set(located)) > max(1, len(places) / 2):
            return np.array(located, dtype=float)
        points = positions(range(len(self.nodes)), self.ends).copy()
        middle, starts = points.mean(axis=0), list(self._first_node.values())
        for part in np.split(points, starts[1:]):
            part += _SPREAD * (part.mean(axis=0) - middle)
        return points
