"""The case of one market per bus area, with everything moved to where it now belongs."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InvalidCase, Problem
from ...model import Branch, Case, DcLink, Market
from ...model.grid_index import components, index_grid
from ...model.listing import list_names
from ...model.parsing import parse_case
from ...model.series import GRID_TABLES
from ...model.timeline import elements_of
from ...network.dc import dc_network
from ..grid_file import Item
from ..limits import MAX_DERIVED_RESERVATIONS, refuse
from ..options import Imported
from .crossings import Crossing
from .exchange import base_flows, net_exports_mw, reservations


def split_by_areas(case: Case, *, ac_ties: bool = False) -> Imported:
    """With `ac_ties` the branches between areas stay AC lines, and otherwise turn controllable."""
    option = "ac_ties" if ac_ties else "split_areas"
    with_grids = [market for market in case.markets if market.grid]
    if len(with_grids) != 1:
        refuse(option, f"needs one market with a grid, but the case has {len(with_grids)}")
    split = _Split(case, with_grids[0], option)
    document = split.document()
    try:
        return Imported(parse_case(document), split.warnings)
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path, p.message, f"{option}, {p.place}") for p in error.problems
        ) from None


def _addressable(name: str) -> str:
    return name.replace("/", "_")


class _Split:
    def __init__(self, case: Case, market: Market, option: str) -> None:
        self.case, self.market, self.option = case, market, option
        self.ac_ties = option == "ac_ties"
        self.grid = grid = case.grids[market.grid or ""]
        if lost := [bus.id for bus in grid.buses if bus.area is None]:
            refuse(option, f"every bus needs an area, but these have none: {list_names(lost)}")
        self.area_of = {bus.id: _addressable(bus.area or "") for bus in grid.buses}
        self.areas = list(dict.fromkeys(self.area_of.values()))
        if len(self.areas) < 2:
            refuse(option, f'every bus is in area "{grid.buses[0].area}", so there is no border')
        self.network = dc_network(grid)
        # A branch and a DC link may share an id.
        self.crossings = {(one.kind, one.edge.id): one for one in self._crossings()}
        self.warnings: list[str] = []

    def _crossings(self) -> Iterator[Crossing]:
        network, taken = self.network, {tie.id for tie in self.case.tie_lines}
        low_mw, high_mw = network.angle_range_mw
        ranges = zip(high_mw.tolist(), (-low_mw).tolist(), strict=True)
        angles_mw = dict(zip(network.branch_ids, ranges, strict=True))
        edges: list[Branch | DcLink] = [*self.grid.branches, *self.grid.dc_links]
        for edge in edges:
            ends = self.area_of[edge.from_bus], self.area_of[edge.to_bus]
            if ends[0] == ends[1]:
                continue
            name = _addressable(edge.id)
            while name in taken:
                name += "#"
            taken.add(name)
            is_branch = isinstance(edge, Branch)
            is_live = edge.id in (angles_mw if is_branch else network.dc_link_ids)
            angle_mw = angles_mw[edge.id] if is_branch and is_live else (math.inf, math.inf)
            yield Crossing(name, edge, *ends, self.ac_ties and is_branch, is_live, angle_mw)

    def document(self) -> Item:
        case, market = self.case, self.market
        self._warn_of_lines()
        document = case.model_dump(mode="json", exclude={"grids"})
        self._move_to_buses(document)
        others = {name: grid for name, grid in case.grids.items() if name != market.grid}
        document["grids"] = others | self._grids()
        exports_mw, booked = self._base_exchange()
        own = market.model_dump(mode="json")
        document["markets"] = [
            *(
                own | {"id": a, "grid": a, "net_export_mw": exports_mw.get(a, 0.0)}
                for a in self.areas
            ),
            *(other for other in case.markets if other is not market),
        ]
        varying = {(one.kind, one.element) for one in case.series}
        document["tie_lines"] += [
            crossing.tie_line(has_series=key in varying) for key, crossing in self.crossings.items()
        ]
        document["reservations"] += booked
        document["series"] = [
            new for one in document.get("series", ()) for new in self._series(one)
        ]
        document["outages"] = [*map(self._moved, document.get("outages", ()))] + [
            {"kind": "tie_line", "element": crossing.id}
            for crossing in self.crossings.values()
            if crossing.is_ac and not crossing.is_live
        ]
        if case.contingencies is not None:
            moved = map(self._moved, document["contingencies"])
            document["contingencies"] = [c for c in moved if self.ac_ties or c["kind"] == "branch"]
        return document

    def _move_to_buses(self, document: Item) -> None:
        def move(item: Item, key: str, bus: str | None) -> None:
            if item[key] == self.market.id:
                if bus is None:
                    refuse(f'participant "{item["id"]}"', "needs a bus, which tells its area")
                item[key] = self.area_of[bus]

        for tie in document["tie_lines"]:
            move(tie, "from_market", tie["from_bus"])
            move(tie, "to_market", tie["to_bus"])
        index = index_grid(self.grid)
        for party, item in zip(self.case.participants, document["participants"], strict=True):
            move(item, "market", index.bus_of(party))
        # The exports of a market that stands alone sum to nothing.
        document["reservations"] = [r for r in document["reservations"] if r["kind"] != "export"]
        for held in document["reservations"]:
            unit = (
                None
                if held["kind"] in ("load", "purchase")
                else index.generators.get(held["element"])
            )
            move(held, "market", unit.bus if unit else held["element"])

    def _moved(self, item: Item) -> Item:
        """A series, an outage or a contingency goes where its element does."""
        kind, name = item["kind"], item["element"]
        if kind not in GRID_TABLES:
            return item | {"market": None}
        if crossing := self.crossings.get((kind, name)):
            return item | {"kind": "tie_line", "market": None, "element": crossing.id}
        own = vars(elements_of(self.case, kind, self.market.id)[name])
        return item | {"market": self.area_of[own.get("bus") or own.get("from_bus") or name]}

    def _series(self, series: Item) -> Iterator[Item]:
        key = series["kind"], series["element"]
        if crossing := self.crossings.get(key):
            yield from crossing.series(series)
        elif key != ("market", self.market.id):
            yield self._moved(series)
        elif series["field"] != "net_export_mw":
            yield from (series | {"market": None, "element": area} for area in self.areas)

    def _grids(self) -> dict[str, Item]:
        grid, area_of = self.grid, self.area_of
        parts: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        referenced = {area_of[bus.id] for bus in grid.buses if bus.reference}
        # An area that now stands alone with no reference bus takes its largest generator's.
        by_size = () if self.ac_ties else np.argsort(self.network.max_mw, kind="stable")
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

    def _scheduled(self) -> dict[Crossing, None]:
        """The crossings with both ends in one synchronous area, in their order."""
        at, crossings = {area: p for p, area in enumerate(self.areas)}, self.crossings.values()
        ends = [(at[one.from_market], at[one.to_market]) for one in crossings if one.is_ac]
        if not ends:
            return {}
        label = components(len(at), *np.array(ends, dtype=np.int64).T)
        return {c: None for c in crossings if label[at[c.from_market]] == label[at[c.to_market]]}

    def _base_exchange(self) -> tuple[dict[str, float | list[float]], list[Item]]:
        crossings, scheduled = list(self.crossings.values()), self._scheduled()
        booked = [crossing.id for crossing in crossings if crossing not in scheduled]
        controllable = sum(not crossing.is_ac for crossing in crossings)
        if 3 * controllable * self.case.horizon.periods > MAX_DERIVED_RESERVATIONS:
            limit = f"{MAX_DERIVED_RESERVATIONS:,} reservations"
            refuse(self.option, f"the base exchange needs more than the limit of {limit}")
        flows, source = base_flows(self.case, self.market, crossings)
        told = f"The base exchange between the areas comes from {source}."
        if scheduled:
            told += " It is each market's net_export_mw, and trades come on top of it."
        if booked:
            where = (
                f"Between synchronous areas, on {list_names(booked)}, it" if self.ac_ties else "It"
            )
            told += (
                f" {where} is booked as load reservations at both ends of each tie line and as "
                "reservations of its capacity, so trades come on top of it. It has no buyer or "
                "seller: in a dispatch an exporting market pays its generators for it, and an "
                "importing one keeps what its loads pay."
            )
        self.warnings.insert(1, told)
        held = [
            one | {"period": period}
            for period, now in enumerate(flows)
            for one in reservations(now, scheduled)
        ]
        return net_exports_mw(flows, scheduled), held

    def _warn_of_lines(self) -> None:
        crossings = self.crossings.values()
        told = f"Split into {len(self.areas)} markets with {len(crossings)} tie lines"
        if self.ac_ties:
            self.warnings.append(
                f"{told}, of which {sum(c.is_ac for c in crossings)} are AC lines."
            )
        else:
            self.warnings.append(
                f"{told}. Tie lines are treated as controllable: a trade takes the route that is "
                "booked, where the real grid would spread it over parallel paths"
                + ", and the loss of one is not studied" * (self.case.security != "none")
                + ". The option ac_ties keeps the grid's physics."
            )
        ac = [crossing for crossing in crossings if crossing.is_ac]
        lists = {
            "DC links that became tie lines bear only the losses of the base exchange, and trades "
            "need not keep to a least flow": [c for c in crossings if c.kind == "dc_link"],
            "A tie line has no conductance to earth, so AC losses are lower on": [
                c for c in ac if isinstance(c.edge, Branch) and c.edge.g_pu
            ],
            "A tie line has no angle limits. On these they bind before the rating, so the flows "
            "that they allow became the capacities": [c for c in ac if c.is_held_by_angles],
            "The angle limits of these also demand a least flow, which is left out": [
                c for c in ac if min(c.angle_mw) < 0
            ],
            "These are out of service, so each has an outage with no end": [
                c for c in ac if not c.is_live
            ],
        }
        self.warnings += [
            f"{text}: {list_names([one.id for one in named])}."
            for text, named in lists.items()
            if named
        ]
