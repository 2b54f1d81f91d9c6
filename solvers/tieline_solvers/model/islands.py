"""Finds load that nothing can supply, as the grid is built or during an outage."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..errors import Path, Problem
from .areas import Area, alone, synchronous_areas
from .caching import once_per_object
from .case import Case
from .fields import Floats
from .grid import Branch, Bus, DcLink, Grid
from .grid_index import components, index_grid
from .listing import list_names
from .reservation import RESOLUTION_MW
from .series import SeriesKey, element_text
from .timeline import outages_by_period, series_by_key, values_of
from .topology import topology_of

_Lines = frozenset[tuple[type, str]]


def _without_generator(grid: Grid, out: _Lines) -> list[list[Bus]]:
    """The buses of each island that has no generator, even over DC links."""
    live = topology_of(grid)
    island = live.island
    if out or live.dc_links:
        lines: list[Branch | DcLink] = [*live.branches, *live.dc_links]
        kept = np.array([(type(line), line.id) not in out for line in lines], dtype=bool)
        starts = np.concatenate([live.from_bus, live.link_from_bus])
        ends = np.concatenate([live.to_bus, live.link_to_bus])
        island = components(len(live.buses), starts[kept], ends[kept])
    found = defaultdict(list)
    for at in np.flatnonzero(~np.isin(island, island[live.generator_bus])).tolist():
        found[island[at]].append(live.buses[at])
    return list(found.values())


@once_per_object
def _built_without_generator(grid: Grid) -> list[list[Bus]]:
    return _without_generator(grid, frozenset())


class _OtherSupply:
    """Participants with capacity, booked injections, and distribution operators."""

    def __init__(self, case: Case) -> None:
        given = {(key.kind, key.element, key.field) for key in series_by_key(case)}
        self._buses: set[tuple[str | None, str | None]] = {
            (party.market, party.bus)
            for party in case.participants
            if party.capacity_mw or ("participant", party.id, "capacity_mw") in given
        }
        self._buses |= {
            (held.market, held.element)
            for held in case.reservations
            if held.kind == "load" and (held.mw or 0) < 0
        }
        self._operators = {
            market.id
            for market in case.markets
            if market.tariff is not None or ("market", market.id, "tariff") in given
        }

    def feeds(self, area: Area, buses: list[Bus]) -> bool:
        places = ((area.locate(bus.id), bus.reference) for bus in buses)
        return any(
            at in self._buses or (is_ref and at[0] in self._operators) for at, is_ref in places
        )


def island_problems(case: Case, sound_grids: set[str], *, is_joinable: bool) -> Iterator[Problem]:
    """Markets with AC tie lines are looked at only if the case `is_joinable`."""
    tied = {end for t in case.tie_lines if t.is_ac for end in (t.from_market, t.to_market)}
    own = (m for m in case.markets if m.grid in sound_grids and m.id not in tied)
    areas = synchronous_areas(case) if is_joinable else [alone(case, market) for market in own]
    other, reported = _OtherSupply(case), set()
    for area in areas:
        for buses in _built_without_generator(area.grid):
            load_mw = sum(bus.load_mw + bus.shunt_mw for bus in buses)
            if load_mw <= RESOLUTION_MW or other.feeds(area, buses):
                continue
            market, first = area.locate(buses[0].id)
            name = area.markets[area.market_ids.index(market or "")].grid or ""
            path = ("grids", name, "buses", index_grid(case.grids[name]).bus_position[first])
            if path not in reported:
                reported.add(path)
                yield Problem(
                    path,
                    f"the island of bus {_names(area, buses)} has {load_mw:g} MW of load and no "
                    f'supply in market "{market}"; connect it, or take it out of service',
                )


def stranding_problems(case: Case) -> Iterator[Problem]:
    """Load that outages of lines cut off. The case is otherwise valid."""
    if all(outage.kind == "generator" for outage in case.outages):
        return
    other, by_period = _OtherSupply(case), outages_by_period(case)
    for area in synchronous_areas(case):
        periods_of: dict[_Lines, list[int]] = defaultdict(list)
        lines = {
            out: frozenset(filter(None, (_line(area, *e) for e in out))) for out in set(by_period)
        }
        for period, out in enumerate(by_period):
            periods_of[lines[out]].append(period)
        for lost, periods in periods_of.items():
            for buses in _without_generator(area.grid, lost) if lost else ():
                if other.feeds(area, buses):
                    continue
                load_mw = _load_mw(case, area, buses)[periods]
                for at in np.flatnonzero(load_mw > RESOLUTION_MW)[:1].tolist():
                    yield from _stranded(case, area, buses, periods[at], load_mw[at])


def _line(area: Area, kind: str, market: str | None, element: str) -> tuple[type, str] | None:
    name = area.name_of(market, element)
    if kind == "tie_line":
        tie = next((tie for tie in area.tie_lines if tie.id == element), None)
        return None if tie is None else (Branch if tie.is_ac else DcLink, name)
    if kind == "generator" or market not in area.market_ids:
        return None
    return Branch if kind == "branch" else DcLink, name


def _load_mw(case: Case, area: Area, buses: list[Bus]) -> Floats:
    keys = (SeriesKey("bus", *area.locate(bus.id), "load_mw") for bus in buses)
    loads_mw: Floats = np.sum([values_of(case, key) for key in keys], axis=0)
    return loads_mw + sum(bus.shunt_mw for bus in buses)


def _stranded(
    case: Case, area: Area, buses: list[Bus], period: int, load_mw: float
) -> Iterator[Problem]:
    """Blames the last of the outages that border on the island."""
    inside = {bus.id for bus in buses}
    lines: list[Branch | DcLink] = [*area.grid.branches, *area.grid.dc_links]
    border = {(type(k), k.id) for k in lines if (k.from_bus in inside) != (k.to_bus in inside)}
    causes: list[tuple[Path, str]] = [
        (("outages", position), element_text(outage.kind, outage.market, outage.element))
        for position, outage in enumerate(case.outages)
        if period in outage.periods(case.horizon)
        and _line(area, outage.kind, outage.market, outage.element) in border
    ]
    if causes:
        yield Problem(
            causes[-1][0],
            f"without {' and '.join(dict.fromkeys(text for _, text in causes))}, bus "
            f'{_names(area, buses)} in market "{area.locate(buses[0].id)[0]}" has {load_mw:g} MW '
            f"of load and no supply at {case.horizon.period_text(period)}; if that load is shed, "
            "give it a load_mw series of 0 for the time of the outage",
        )


def _names(area: Area, buses: list[Bus]) -> str:
    return list_names([area.locate(bus.id)[1] for bus in buses])
