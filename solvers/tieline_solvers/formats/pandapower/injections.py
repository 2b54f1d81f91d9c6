"""pandapower's loads, shunts and generators, with their costs."""

import math
from collections import defaultdict

import numpy as np

from ...model.grid_index import components
from ..grid_file import UNBOUNDED_MW, Element, Item, finite
from ..limits import refuse
from .network import Network

# These count power drawn as positive.
_CONSUMERS = ("load", "storage")


def add_injections(network: Network) -> None:
    units: dict[str, Item] = {}
    slacks: list[Item] = []
    for table in ("ext_grid", "gen", "sgen", "storage", "load"):
        for element in network.table(table):
            if table == "load" and not element.flag("controllable", False):
                continue
            units[f"{table}-{element.id}"] = unit = _unit(network, table, element)
            is_slack = table == "ext_grid" or element.flag("slack", False)
            if is_slack and unit["in_service"]:
                network.draft.bus(element)["reference"] = True
                slacks.append(unit)
    for table, add in _FIXED.items():
        for element in network.table(table):
            if element.flag("in_service", True):
                with element.arithmetic():
                    add(network, element, f"{table}-{element.id}")
    _add_costs(network, units)
    _balance_islands(network, slacks)


def _unit(network: Network, table: str, element: Element) -> Item:
    name, draft = f"{table}-{element.id}", network.draft
    sign = -1 if table in _CONSUMERS else 1
    low_mw = high_mw = set_mw = element.number("p_mw", 0.0) * element.number("scaling", 1.0)
    low_mvar = high_mvar = element.number("q_mvar", 0.0) * element.number("scaling", 1.0)
    is_free = table == "ext_grid" or element.flag("controllable", table == "gen")
    if is_free:
        low_mw = element.number("min_p_mw", -math.inf if table == "ext_grid" else min(set_mw, 0))
        high_mw = element.number("max_p_mw", math.inf)
        if not element.has("min_p_mw") and table != "ext_grid":
            draft.note("With no min_p_mw, these go no lower than zero or their p_mw", name)
    if is_free or table == "gen":
        low_mvar = element.number("min_q_mvar", -math.inf)
        high_mvar = element.number("max_q_mvar", math.inf)
    if sign < 0:
        low_mw, high_mw, low_mvar, high_mvar = -high_mw, -low_mw, -high_mvar, -low_mvar
    if table == "storage":
        draft.note("Storage became a generator with no limit on energy", name)
    unit = {
        "id": name,
        "bus": network.draft.bus(element)["id"],
        "min_mw": max(low_mw, -UNBOUNDED_MW) + 0.0,
        "max_mw": None if high_mw >= UNBOUNDED_MW else high_mw + 0.0,
        "output_mw": sign * set_mw + 0.0,
        "voltage_pu": element.number("vm_pu", 1.0),
        "min_mvar": finite(low_mvar),
        "max_mvar": finite(high_mvar),
        "in_service": element.flag("in_service", True),
    }
    return draft.add("generators", unit, element.place)


def _draw(bus: Item, kind: str, mw: float, mvar: float) -> None:
    bus[f"{kind}_mw"] = bus.get(f"{kind}_mw", 0.0) + mw
    bus[f"{kind}_mvar"] = bus.get(f"{kind}_mvar", 0.0) + (-mvar if kind == "shunt" else mvar)


def _load(network: Network, load: Element, name: str) -> None:
    if load.flag("controllable", False):
        return
    scaling = load.number("scaling", 1.0)
    power = (load.number("p_mw") * scaling, load.number("q_mvar", 0.0) * scaling)
    _draw(network.draft.bus(load), "load", *power)
    if any(key.startswith("const_") and load.number(key, 0.0) for key in load.values):
        network.draft.note("Loads that depend on voltage became constant", name)


def _phases(network: Network, item: Element, name: str) -> None:
    scaling = item.number("scaling", 1.0) * (-1 if "sgen" in name else 1)
    mw = sum(item.number(f"p_{phase}_mw", 0.0) for phase in "abc")
    mvar = sum(item.number(f"q_{phase}_mvar", 0.0) for phase in "abc")
    _draw(network.draft.bus(item), "load", mw * scaling, mvar * scaling)
    network.draft.note("The three phases were added up to a balanced load", name)


def _motor(network: Network, motor: Element, name: str) -> None:
    share = motor.number("loading_percent", 100.0) / motor.number("efficiency_percent", 100.0)
    mw = motor.number("pn_mech_mw") * share * motor.number("scaling", 1.0)
    _draw(network.draft.bus(motor), "load", mw, mw * math.tan(math.acos(motor.number("cos_phi"))))


def _shunt(network: Network, shunt: Element, name: str) -> None:
    if shunt.flag("step_dependency_table", False):
        refuse(shunt.place, "step characteristics cannot be modelled; enter the present values")
    bus = network.draft.bus(shunt)
    scale = (
        shunt.number("step", 1.0) * (bus["base_kv"] / shunt.number("vn_kv", bus["base_kv"])) ** 2
    )
    _draw(bus, "shunt", shunt.number("p_mw", 0.0) * scale, shunt.number("q_mvar", 0.0) * scale)


def _ward(network: Network, ward: Element, name: str) -> None:
    _draw(network.draft.bus(ward), "load", ward.number("ps_mw"), ward.number("qs_mvar"))
    _draw(network.draft.bus(ward), "shunt", ward.number("pz_mw"), ward.number("qz_mvar"))
    if name.startswith("xward"):
        network.draft.note("The voltage source is left out of the extended wards", name)


_FIXED = {
    "load": _load,
    "asymmetric_load": _phases,
    "asymmetric_sgen": _phases,
    "motor": _motor,
    "shunt": _shunt,
    "ward": _ward,
    "xward": _ward,
}


def _add_costs(network: Network, units: dict[str, Item]) -> None:
    draft = network.draft
    for table, read in (("poly_cost", _polynomial), ("pwl_cost", _piecewise)):
        for row in network.table(table):
            name = f"{row.text('et')}-{row.text('element')}"
            is_reactive = row.text("power_type", "p") != "p"
            if is_reactive or any(k.startswith("cq") and row.number(k, 0.0) for k in row.values):
                draft.note("The costs of reactive power are left out", name)
            if is_reactive:
                continue
            if name not in units:
                draft.note("Costs are left out for what is not a generator here", name)
            elif "cost" in units[name]:
                refuse(row.place, f'"{name}" already has a cost')
            else:
                units[name]["cost"] = read(row, -1 if row.text("et") in _CONSUMERS else 1)
    if any("cost" in unit for unit in units.values()):
        for name, unit in units.items():
            if "cost" not in unit:
                unit["cost"] = {}
                if unit["min_mw"] != unit["max_mw"]:
                    draft.note("As in pandapower, generators with no cost run for free", name)


def _polynomial(row: Element, sign: int) -> Item:
    return {
        "fixed": row.number("cp0_eur", 0.0),
        "linear": sign * row.number("cp1_eur_per_mw", 0.0),
        "quadratic": row.number("cp2_eur_per_mw2", 0.0),
    }


def _piecewise(row: Element, sign: int) -> Item:
    """Each piece is [from MW, to MW, cost per MW], and the first lies on a line through zero."""
    pieces = row.values.get("points")
    points: list[list[float]] = []
    for piece in pieces if isinstance(pieces, list) and pieces else [None]:
        if not (isinstance(piece, list) and len(piece) == 3):
            refuse(row.place_of("points"), "must be a list of [from, to, slope]")
        start, end, slope = (Element("", {"points": v}, row.place).number("points") for v in piece)
        points = points or [[start, start * slope]]
        if start != points[-1][0]:
            refuse(row.place_of("points"), "each piece must start where the last one ends")
        points.append([end, points[-1][1] + (end - start) * slope])
    return {"points": [[sign * mw, cost] for mw, cost in points[::sign]]}


def _balance_islands(network: Network, slacks: list[Item]) -> None:
    """As in pandapower, a slack makes up its island's balance, and an island with none is dead."""
    draft = network.draft
    live = [bus for bus in draft.buses.values() if bus["in_service"]]
    at = {bus["id"]: position for position, bus in enumerate(live)}
    ends = [
        (at[branch["from_bus"]], at[branch["to_bus"]])
        for branch in draft.parts["branches"]
        if branch["in_service"] and branch["from_bus"] in at and branch["to_bus"] in at
    ]
    if not live:
        return
    island = components(len(live), *np.array(ends, dtype=np.int64).reshape(-1, 2).T).tolist()
    short_mw: dict[int, float] = defaultdict(float)
    for bus, number in zip(live, island, strict=True):
        short_mw[number] += bus.get("load_mw", 0.0) + bus.get("shunt_mw", 0.0)
    for unit in draft.parts["generators"]:
        if unit["in_service"] and unit["bus"] in at:
            short_mw[island[at[unit["bus"]]]] -= unit["output_mw"]
    held: set[int] = set()
    for slack in (slack for slack in slacks if slack["bus"] in at):
        if (number := island[at[slack["bus"]]]) in held:
            draft.note(
                "Further slacks of one island became generators with a free angle", slack["id"]
            )
        else:
            held.add(number)
            slack["output_mw"] += short_mw[number]
    for bus, number in zip(live, island, strict=True):
        if held and number not in held:
            bus["in_service"] = False
            draft.note("Buses that reach no slack were taken out of service", bus["id"])
