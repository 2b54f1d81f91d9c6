"""The buses of a grid, with their areas, and each island's reference."""

from collections import defaultdict

import networkx as nx

from ..grid_file import GridDraft, Item, label
from .source import Tables


class Buses:
    """One bus for each set that closed switches join, named after the first of the set."""

    def __init__(self, tables: Tables, draft: GridDraft) -> None:
        self.draft = draft
        self.levels = {row["id"]: row for row in tables["voltage_levels"]}
        self._areas = _areas_by_level(tables)
        self._sections = {row["id"]: row for row in tables["bus_breaker_view_buses"]}
        self.merged: dict[str, Item] = {}
        self._dead: dict[str, Item] = {}
        for section in self._sections.values():
            if not (merged := section["bus_id"]):
                self._dead[section["id"]] = self._of_section(section, in_service=False)
            elif merged not in self.merged:
                self.merged[merged] = self._of_section(section, in_service=True)
            else:
                draft.note(
                    "Buses that closed switches join are merged, and the switches' ratings "
                    "are left out",
                    self.merged[merged]["id"],
                )
        for row in tables["buses"]:
            self.draw(self.merged[row["id"]], row["fictitious_p0"], row["fictitious_q0"])

    def _of_section(self, row: Item, *, in_service: bool) -> Item:
        level = self.levels[row["voltage_level_id"]]
        bus = self.add(
            row.get("own_id") or row["id"],
            row["name"] or level["name"],
            None if row.get("lacks_voltage") else level["nominal_v"],
            row.get("area") or self._areas.get(level["id"]),
        )
        bus["in_service"] = in_service and not row.get("is_isolated")
        return bus

    def add(self, own_id: str, name: str, base_kv: float | None, area: str | None) -> Item:
        bus = {"id": new_id(self.draft, "buses", own_id), "base_kv": base_kv, "area": area}
        bus |= dict.fromkeys(("load_mw", "load_mvar", "shunt_mw", "shunt_mvar"), 0.0)
        bus |= {"name": label(name), "in_service": True}
        return self.draft.add("buses", bus, f"bus {own_id}")

    def at(self, row: Item, side: str = "") -> Item:
        """The bus that an element's side is on, or would be on if it were connected."""
        if merged := row[f"bus{side}_id"]:
            return self.merged[merged]
        if section := self._sections.get(row[f"bus_breaker_bus{side}_id"]):
            return self.merged.get(section["bus_id"]) or self._dead[section["id"]]
        level = self.levels[row[f"voltage_level{side}_id"]]
        if level["id"] not in self._dead:
            stand_in = {"id": level["id"], "name": "", "voltage_level_id": level["id"]}
            self._dead[level["id"]] = self._of_section(stand_in, in_service=False)
        return self._dead[level["id"]]

    def kv(self, row: Item, side: str = "") -> float:
        return float(self.levels[row[f"voltage_level{side}_id"]]["nominal_v"])

    def draw(self, bus: Item, mw: float, mvar: float) -> None:
        """NaN, which pypowsybl gives for a value that is not set, counts as 0."""
        bus["load_mw"] += mw if mw == mw else 0.0
        bus["load_mvar"] += mvar if mvar == mvar else 0.0


def new_id(draft: GridDraft, part: str, own_id: str) -> str:
    """The file's id without its padding, and short enough for a "#2" to follow."""
    return draft.unique_id(part, (label(own_id.replace('"', "")) or "unnamed")[:92].strip())


def is_connected(row: Item, side: str = "") -> bool:
    return bool(row[f"bus{side}_id"])


def _areas_by_level(tables: Tables) -> dict[str, str]:
    """From areas of one type or from countries: whichever has a border and covers the most."""
    areas = {row["id"]: row for row in tables["areas"]}
    names = [label(row["name"]) for row in areas.values()]
    are_named = all(names) and len(set(names)) == len(names)
    by_type: dict[str, dict[str, str]] = defaultdict(dict)
    for row in tables["areas_voltage_levels"]:
        area = areas[row["id"]]
        name = label(area["name" if are_named else "id"]) or "unnamed"
        by_type[area["area_type"]][row["voltage_level_id"]] = name
    country = {row["id"]: row["country"] for row in tables["substations"]}
    countries = {
        level["id"]: code
        for level in tables["voltage_levels"]
        if (code := country.get(level["substation_id"]))
    }
    choices = [*(by_type[kind] for kind in sorted(by_type, key="ControlArea".__ne__)), countries]
    return max(choices, key=lambda choice: (len(set(choice.values())) > 1, len(choice)))


def _graph(draft: GridDraft, *parts: str, in_service: bool) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(k for k, bus in draft.buses.items() if bus["in_service"] or not in_service)
    for edge in (edge for part in parts for edge in draft.parts[part]):
        ends = edge["from_bus"], edge["to_bus"]
        if not in_service or (edge["in_service"] and all(end in graph for end in ends)):
            graph.add_edge(*ends)
    return graph


def spread_areas(draft: GridDraft) -> None:
    """A bus outside any substation, such as a tee in a line, joins the nearest area."""
    placed = [name for name, bus in draft.buses.items() if bus["area"]]
    graph = _graph(draft, "branches", "dc_links", in_service=False)
    for name in placed:
        for other in graph[name]:
            if not draft.buses[other]["area"]:
                draft.buses[other]["area"] = draft.buses[name]["area"]
                draft.note("Buses with no area or country are in a neighbour's", other)
                placed.append(other)
    for bus in draft.buses.values():
        if placed and not bus["area"] and not bus["in_service"]:
            bus["area"] = draft.buses[placed[0]]["area"]


def set_references(draft: GridDraft, slacks: set[str]) -> None:
    """The file's slack, or else the bus that generates most. Unfed islands go out of service."""
    output_mw: dict[str, float] = defaultdict(float)
    for unit in draft.parts["generators"]:
        if unit["in_service"]:
            output_mw[unit["bus"]] += unit["output_mw"]
    feeding = {*output_mw, *slacks, *(k for k, bus in draft.buses.items() if bus["load_mw"] < 0)}
    for island in nx.connected_components(_graph(draft, "branches", "dc_links", in_service=True)):
        for name in sorted(island) if feeding.isdisjoint(island) else ():
            draft.buses[name]["in_service"] = False
            draft.note("Buses that nothing feeds are out of service, with their load", name)
    links = [link for link in draft.parts["dc_links"] if link["in_service"]]
    for island in nx.connected_components(_graph(draft, "branches", in_service=True)):
        inverters = island & {link["to_bus"] for link in links}
        if choices := sorted(island & slacks or island & output_mw.keys() or inverters):
            reference = max(choices, key=lambda name: output_mw.get(name, 0))
            draft.buses[reference]["reference"] = True
            _hold_voltage(draft, reference)


def _hold_voltage(draft: GridDraft, bus: str) -> None:
    """A power flow takes its slack only where a generator holds the voltage."""
    units = [
        unit for unit in draft.parts["generators"] if unit["bus"] == bus and unit["in_service"]
    ]
    if not units:
        slack = {"id": new_id(draft, "generators", f"{bus}#slack"), "bus": bus, "max_mw": 0.0}
        draft.add("generators", slack | {"cost": {}}, f"bus {bus}")
        draft.note("Reference buses with no generator got one of 0 MW, as a slack at 1 pu", bus)
    elif all("fixed_mvar" in unit for unit in units):
        del units[0]["fixed_mvar"]
        draft.note("Generators at a reference bus were made to hold its voltage", units[0]["id"])
