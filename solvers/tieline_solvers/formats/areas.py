"""Splits one grid into a market per bus area.

An area seldom balances on its own, so it keeps the exchange that it has in the whole grid: `load`
reservations put the flow of each crossing at its two ends, and a tie reservation takes the
capacity that the flow uses. Every area can then repeat its part of the whole grid's dispatch.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Branch, Case, DcLink, Market
from ..model.areas import alone
from ..model.fields import Floats
from ..model.grid_index import index_grid
from ..model.listing import list_names
from ..model.parsing import parse_case
from ..model.reservation import MW_DECIMALS
from ..network.checks import dispatch_problems
from ..network.dc import dc_network
from ..network.inputs import PeriodInputs
from ..network.opf import Opf
from ..network.state import GridState, grid_states
from ..plugin import Run
from .grid_file import Item
from .limits import MAX_DERIVED_RESERVATIONS, refuse
from .options import Imported

_PLACE = "split_areas"


def split_by_areas(case: Case) -> Imported:
    with_grids = [market for market in case.markets if market.grid]
    if len(with_grids) != 1:
        refuse(_PLACE, f"needs one market with a grid, but the case has {len(with_grids)}")
    split = _Split(case, with_grids[0])
    try:
        return Imported(parse_case(split.document()), split.warnings)
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path, p.message, f"{_PLACE}, {p.place}") for p in error.problems
        ) from None


def _addressable(name: str) -> str:
    return name.replace("/", "_")


class _Split:
    def __init__(self, case: Case, market: Market) -> None:
        self.case, self.market = case, market
        self.grid = grid = case.grids[market.grid or ""]
        if lost := [bus.id for bus in grid.buses if bus.area is None]:
            refuse(_PLACE, f"every bus needs an area, but these have none: {list_names(lost)}")
        self.area_of = {bus.id: _addressable(bus.area or "") for bus in grid.buses}
        if len(set(self.area_of.values())) < 2:
            refuse(_PLACE, f'every bus is in area "{grid.buses[0].area}", so there is no border')
        self.network = dc_network(grid)
        taken = {tie.id for tie in case.tie_lines}
        self.crossings: dict[str, Branch | DcLink] = {}
        edges: list[Branch | DcLink] = [*grid.branches, *grid.dc_links]
        for edge in edges:
            if self.area_of[edge.from_bus] != self.area_of[edge.to_bus]:
                name = _addressable(edge.id)
                while name in taken:
                    name += "#"
                taken.add(name)
                self.crossings[name] = edge
        live: list[Branch | DcLink] = [*self.network.branches, *self.network.dc_links]
        # A branch and a DC link may share an id.
        self.position = {(type(edge), edge.id): at for at, edge in enumerate(live)}
        self.warnings: list[str] = []

    def document(self) -> Item:
        case, market = self.case, self.market
        grids = self._grids()
        self.warnings.append(
            f"Split into {len(grids)} markets with {len(self.crossings)} tie lines. Tie lines are "
            "treated as controllable: a trade takes the route that is booked, where the real "
            "grid would spread it over parallel paths."
        )
        document = case.model_dump(mode="json", exclude={"grids"})
        for tie in document["tie_lines"]:
            self._move(tie, "from_market", tie["from_bus"])
            self._move(tie, "to_market", tie["to_bus"])
        index = index_grid(self.grid)
        for party, item in zip(case.participants, document["participants"], strict=True):
            self._move(item, "market", index.bus_of(party))
        for held in document["reservations"]:
            unit = None if held["kind"] == "load" else index.generators.get(held["element"])
            self._move(held, "market", unit.bus if unit else held["element"])
        document["grids"] = {k: v for k, v in case.grids.items() if k != market.grid} | grids
        document["markets"] = [
            *(market.model_dump(mode="json") | {"id": area, "grid": area} for area in grids),
            *(other for other in case.markets if other is not market),
        ]
        document["tie_lines"] += [self._tie(name, edge) for name, edge in self.crossings.items()]
        document["reservations"] += self._base_exchange()
        return document

    def _move(self, item: Item, key: str, bus: str | None) -> None:
        if item[key] == self.market.id:
            if bus is None:
                refuse(f'participant "{item["id"]}"', "needs a bus, which tells its area")
            item[key] = self.area_of[bus]

    def _grids(self) -> dict[str, Item]:
        grid, area_of = self.grid, self.area_of
        parts: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        referenced = {area_of[bus.id] for bus in grid.buses if bus.reference}
        # An area with no reference bus takes its largest generator's.
        by_size = np.argsort(self.network.max_mw, kind="stable")
        largest = {area_of[bus]: bus for bus in (self.network.generators[g].bus for g in by_size)}
        for bus in grid.buses:
            if (area := area_of[bus.id]) not in referenced and largest.get(area) == bus.id:
                bus = bus.model_copy(update={"reference": True})
            parts[area]["buses"].append(bus)
        for unit in grid.generators:
            parts[area_of[unit.bus]]["generators"].append(unit)
        for part in ("branches", "dc_links"):
            for edge in getattr(grid, part):
                if area_of[edge.from_bus] == area_of[edge.to_bus]:
                    parts[area_of[edge.from_bus]][part].append(edge)
        return {area: {"base_mva": grid.base_mva, **parts[area]} for area in parts}

    def _tie(self, name: str, edge: Branch | DcLink) -> Item:
        at = self.position.get((type(edge), edge.id))
        if at is None:
            ahead_mw = back_mw = 0.0
        elif isinstance(edge, DcLink):
            ahead_mw, back_mw = edge.max_mw, -edge.min_mw
        else:
            limits = PeriodInputs(self.network).limits
            ahead_mw, back_mw = limits.flow_max_mw[at], -limits.flow_min_mw[at]
        ahead, back = (max(float(mw), 0.0) if mw < 1e12 else None for mw in (ahead_mw, back_mw))
        tie = {
            "id": name,
            "from_market": self.area_of[edge.from_bus],
            "from_bus": edge.from_bus,
            "to_market": self.area_of[edge.to_bus],
            "to_bus": edge.to_bus,
            "capacity_mw": ahead,
        }
        return tie if ahead == back else tie | {"reverse_capacity_mw": back}

    def _base_exchange(self) -> list[Item]:
        states = grid_states(self.case, alone(self.case, self.market))
        if 3 * len(self.crossings) * len(states) > MAX_DERIVED_RESERVATIONS:
            limit = f"{MAX_DERIVED_RESERVATIONS:,} reservations"
            refuse(_PLACE, f"the base exchange needs more than the limit of {limit}")
        opf = None if any(dispatch_problems(self.case)) else Opf(Run())
        known: dict[GridState, list[Item]] = {}
        source = "the cheapest dispatch of the whole grid"
        for state in dict.fromkeys(states):
            if point := opf and opf.solve(state):
                flows_mw = np.concatenate([point.flows_mw, point.link_flows_mw])
            else:
                flows_mw = self._flows_as_saved(state)
                cause = "where no dispatch is feasible" if opf else "as costs are missing"
                source = f"a power flow of the generators' saved outputs {cause}"
            known[state] = list(self._held(flows_mw))
        self.warnings.append(
            f"The base exchange between the areas comes from {source}. It is booked as load "
            "reservations at both ends of each tie line and as reservations of its capacity, so "
            "trades come on top of it. It has no buyer or seller: in a dispatch an exporting "
            "market pays its generators for it, and an importing one keeps what its loads pay."
        )
        links = [name for name, edge in self.crossings.items() if isinstance(edge, DcLink)]
        if links:
            self.warnings.append(
                "On DC links that became tie lines, only the base exchange bears losses and keeps "
                f"to a least flow: {list_names(links)}."
            )
        return [held | {"period": at} for at, state in enumerate(states) for held in known[state]]

    def _flows_as_saved(self, state: GridState) -> Floats:
        """Each DC link carries as little as it may, and a slack balances each island."""
        network, at = self.network, self.network.bus_position
        net_mw = -state.drawn_mw()
        np.add.at(net_mw, network.generator_bus, [unit.output_mw for unit in network.generators])
        links_mw = [min(max(0.0, link.min_mw), link.max_mw) for link in network.dc_links]
        for link, mw in zip(network.dc_links, links_mw, strict=True):
            net_mw[at[link.from_bus]] -= mw
            net_mw[at[link.to_bus]] += _arriving_mw(link, mw)
        slack = network.island_root.copy()
        references = [position for position, bus in enumerate(network.buses) if bus.reference]
        for position in (*network.generator_bus[np.argsort(network.max_mw)], *references[::-1]):
            slack[network.island[position]] = position
        net_mw[slack] -= np.bincount(network.island, net_mw)
        return np.concatenate([network.flows(net_mw), links_mw])

    def _held(self, flows_mw: Floats) -> Iterator[Item]:
        drawn_mw: dict[str, float] = defaultdict(float)
        for name, edge in self.crossings.items():
            if (at := self.position.get((type(edge), edge.id))) is None:
                continue
            mw = round(float(flows_mw[at]), MW_DECIMALS)
            drawn_mw[edge.from_bus] += mw
            drawn_mw[edge.to_bus] -= _arriving_mw(edge, mw)
            if mw:
                kind = "tie_forward" if mw > 0 else "tie_reverse"
                yield {"kind": kind, "element": name, "mw": abs(mw)}
        for bus, total_mw in drawn_mw.items():
            if mw := round(total_mw, MW_DECIMALS):
                yield {"kind": "load", "market": self.area_of[bus], "element": bus, "mw": mw}


def _arriving_mw(edge: Branch | DcLink, mw: float) -> float:
    return mw * (1 - edge.loss_factor) - edge.loss_mw if isinstance(edge, DcLink) else mw
