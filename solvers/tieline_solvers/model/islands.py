"""Finds load that nothing can supply."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..errors import Problem
from .case import Case
from .grid import Branch, DcLink, Grid
from .grid_index import components, index_grid, once_per_grid
from .listing import list_names
from .reservation import RESOLUTION_MW


@once_per_grid
def _unsupplied(grid: Grid) -> list[list[int]]:
    """Bus positions of each island that has load and no generator, even over DC links."""
    position = index_grid(grid).bus_position
    live = {bus.id for bus in grid.buses if bus.in_service}
    edges: list[Branch | DcLink] = [*grid.branches, *grid.dc_links]
    ends = [
        (position[edge.from_bus], position[edge.to_bus])
        for edge in edges
        if edge.in_service and edge.from_bus in live and edge.to_bus in live
    ]
    island = components(len(grid.buses), *np.array(ends, dtype=np.int64).reshape(-1, 2).T)
    load_mw = np.bincount(
        island, [b.load_mw + b.shunt_mw if b.in_service else 0 for b in grid.buses]
    )
    for generator in grid.generators:
        if generator.in_service and (generator.max_mw is None or generator.max_mw > 0):
            load_mw[island[position[generator.bus]]] = 0
    return [
        np.flatnonzero(island == label).tolist()
        for label in np.flatnonzero(load_mw > RESOLUTION_MW)
    ]


def island_problems(case: Case, sound_grids: set[str]) -> Iterator[Problem]:
    fed: dict[str | None, set[str | None]] = defaultdict(set)
    for participant in case.participants:
        if participant.capacity_mw:
            fed[participant.market].add(participant.bus)
    for held in case.reservations:
        if held.kind == "load" and (held.mw or 0) < 0:
            fed[held.market].add(held.element)
    reported = set()
    for market in case.markets:
        if market.grid is None or market.grid not in sound_grids:
            continue
        grid = case.grids[market.grid]
        for island in _unsupplied(grid):
            buses = [grid.buses[position] for position in island]
            # A distribution operator supplies its feeder at the reference bus.
            from_operator = market.tariff is not None and any(bus.reference for bus in buses)
            if from_operator or any(bus.id in fed[market.id] for bus in buses):
                continue
            if (market.grid, island[0]) not in reported:
                reported.add((market.grid, island[0]))
                yield Problem(
                    ("grids", market.grid, "buses", island[0]),
                    f"the island of bus {list_names([bus.id for bus in buses])} has "
                    f"{sum(bus.load_mw + bus.shunt_mw for bus in buses):g} MW of load and no "
                    f'supply in market "{market.id}"; connect it, or take it out of service',
                )
