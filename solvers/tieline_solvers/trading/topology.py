"""Who can trade with whom, as outages change a market's feeder."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..model import Case, Grid, Market, Participant
from ..model.grid_index import components, index_grid
from ..model.timeline import outages_by_period
from ..network.dc import DcNetwork, Outages, dc_network
from .feeder import NO_FEEDER, Feeder


class Group(NamedTuple):
    """Microgrids that share one feeder for some periods."""

    parties: list[Participant]
    feeder: Feeder
    is_fed: bool
    """Whether the operator reaches them."""
    span: range


def members(case: Case) -> Iterator[tuple[int, Market, list[Participant]]]:
    """Each market that has participants, after its position."""
    parties = defaultdict(list)
    for party in case.participants:
        parties[party.market].append(party)
    for position, market in enumerate(case.markets):
        if market.id in parties:
            yield position, market, parties[market.id]


def bus_positions(grid: Grid, parties: list[Participant]) -> list[int]:
    position, index = dc_network(grid).bus_position, index_grid(grid)
    return [position[index.bus_of(party) or ""] for party in parties]


def substations(network: DcNetwork, grid: Grid) -> dict[int, int]:
    """The bus at which the operator feeds each island that it reaches."""
    marked = [bus for bus in grid.buses if bus.reference] or network.buses[:1]
    buses = [network.bus_position[bus.id] for bus in reversed(marked) if bus.in_service]
    return {int(network.island[bus]): bus for bus in buses}


def switchings(case: Case, market: Market) -> Iterator[tuple[range, Outages]]:
    """Each run of periods in which the same branches are out."""
    by_period, start = outages_by_period(case), 0
    own = {
        out: frozenset(("branches", e) for kind, m, e in out if (kind, m) == ("branch", market.id))
        for out in set(by_period)
    }
    for lost, run in groupby(map(own.__getitem__, by_period)):
        yield (span := range(start, start + len(list(run)))), lost
        start = span.stop


def groups(case: Case, market: Market, parties: list[Participant], peers: bool) -> list[Group]:
    """In order of their start. A group lasts for as long as no outage changes it."""
    if (grid := case.grid_of(market)) is None:
        together = [parties] if peers else [[party] for party in parties]
        whole = range(case.horizon.periods)
        return [Group(some, Feeder.lossless(len(some)), True, whole) for some in together]
    found: list[Group] = []
    latest: dict[str, int] = {}
    for span, lost in switchings(case, market):
        for group in _connected(dc_network(grid, lost), grid, parties, peers, span):
            at = latest.get(group.parties[0].id)
            if at is not None and _continues(group, found[at]):
                found[at] = found[at]._replace(span=range(found[at].span.start, span.stop))
            else:
                latest[group.parties[0].id] = len(found)
                found.append(group)
    return found


def tied_by_batteries(found: list[Group]) -> Iterator[list[Group]]:
    """The groups that must be planned together, because a battery outlasts one of them."""
    number: dict[str, int] = {}
    pairs = [
        (at, number.setdefault(party.id, at))
        for at, group in enumerate(found)
        for party in group.parties
    ]
    families = defaultdict(list)
    for label, group in zip(components(len(found), *np.array(pairs).T), found, strict=True):
        families[label].append(group)
    for family in families.values():
        if any(has_battery(party) for group in family for party in group.parties):
            yield family
        else:
            yield from ([group] for group in family)


def has_battery(party: Participant) -> bool:
    return bool(party.storage and party.storage.power_mw and party.storage.energy_mwh)


def _continues(group: Group, earlier: Group) -> bool:
    return (
        earlier.span.stop == group.span.start
        and (earlier.parties, earlier.is_fed) == (group.parties, group.is_fed)
        and earlier.feeder.is_like(group.feeder)
    )


def _connected(
    network: DcNetwork, grid: Grid, parties: list[Participant], peers: bool, span: range
) -> Iterator[Group]:
    buses = np.array(bus_positions(grid, parties))
    fed, rows_of = substations(network, grid), defaultdict(list)
    for row, bus in enumerate(buses):
        rows_of[network.island[bus] if peers else row].append(row)
    for rows in rows_of.values():
        feeder = Feeder.between(network, buses[rows], grid.base_mva) if rows[1:] else NO_FEEDER
        is_fed = network.island[buses[rows[0]]] in fed
        yield Group([parties[row] for row in rows], feeder, is_fed, span)
