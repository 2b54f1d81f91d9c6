"""pandapower's loads, shunts and generators, with their costs."""

import math
from collections import defaultdict

from ..grid_file import UNBOUNDED_MW, Element, Item, finite
from ..limits import refuse
from .network import Network

# These count power drawn as positive.
_CONSUMERS = ("load", "storage")


def add_injections(network: Network, *, has_default_cost: bool) -> None:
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
    for ward in network.table("xward"):
        with ward.arithmetic():
            units[f"xward-{ward.id}"] = _voltage_source(network, ward, f"xward-{ward.id}")
    _add_costs(network, units)
    if not has_default_cost:
        _run_others_for_free(network, units)
    _balance_islands(network, slacks)


def _unit(network: Network, table: str, element: Element) -> Item:
    name, draft = f"{table}-{element.id}", network.draft
    sign = -1 if table in _CONSUMERS else 1
    low_mw = high_mw = set_mw = element.number("p_mw", 0.0) * element.number("scaling", 1.0)
    low_mvar = high_mvar = set_mvar = element.number("q_mvar", 0.0) * element.number("scaling", 1.0)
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
        "fixed_mvar": None if table in ("ext_grid", "gen") else sign * set_mvar + 0.0,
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
    bus = network.draft.bus(shunt)
    scale = (bus["base_kv"] / shunt.number("vn_kv", bus["base_kv"])) ** 2
    mw, mvar = (shunt.number(key, 0.0) * shunt.number("step", 1.0) for key in ("p_mw", "q_mvar"))
    if shunt.flag("step_dependency_table", False):
        step = network.row_for_step(shunt, "shunt_characteristic_table", "step")
        mw, mvar = step.number("p_mw", 0.0), step.number("q_mvar", 0.0)
    _draw(bus, "shunt", mw * scale, mvar * scale)


def _ward(network: Network, ward: Element, name: str) -> None:
    _draw(network.draft.bus(ward), "load", ward.number("ps_mw"), ward.number("qs_mvar"))
    _draw(network.draft.bus(ward), "shunt", ward.number("pz_mw"), ward.number("qz_mvar"))


def _voltage_source(network: Network, ward: Element, name: str) -> Item:
    """Of an extended ward: a generator of no power at a bus of its own, behind an impedance."""
    draft, own = network.draft, {"id": name, "in_service": ward.flag("in_service", True)}
    bus = draft.bus(ward)
    own["in_service"] &= bus["in_service"]
    draft.add("buses", own | {key: bus[key] for key in ("base_kv", "area", "location")}, ward.place)
    base_ohm = bus["base_kv"] ** 2 / draft.base_mva
    impedance = {f"{part}_pu": ward.number(f"{part}_ohm") / base_ohm for part in "rx"}
    draft.add("branches", own | {"from_bus": bus["id"], "to_bus": name} | impedance, ward.place)
    idle = dict.fromkeys(("min_mw", "max_mw", "output_mw"), 0.0)
    unit = own | idle | {"bus": name, "voltage_pu": ward.number("vm_pu")}
    return draft.add("generators", unit, ward.place)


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
                _check_consumer(network, row, name, units[name])


def _check_consumer(network: Network, row: Element, name: str, unit: Item) -> None:
    if row.text("et") not in _CONSUMERS:
        return
    if len(unit["cost"].get("points", ())) > 2:
        network.draft.note(
            "The pieces of these consumers' costs count the power drawn, though pandapower's "
            "optimiser applies them to the power fed in",
            name,
        )
    if (
        unit["cost"].get("quadratic", 0) < 0
        and unit["in_service"]
        and unit["min_mw"] != unit["max_mw"]
    ):
        refuse(
            row.place_of("cp2_eur_per_mw2"),
            "the cost is not convex: pandapower negates this term for a load or storage, so it "
            "must not be positive",
        )


def _run_others_for_free(network: Network, units: dict[str, Item]) -> None:
    draft = network.draft
    if any("cost" in unit for unit in units.values()):
        for name, unit in units.items():
            if "cost" not in unit:
                unit["cost"] = {}
                if unit["min_mw"] != unit["max_mw"]:
                    draft.note("As in pandapower, generators with no cost run for free", name)


def _polynomial(row: Element, sign: int) -> Item:
    """pandapower negates each term of a consumer's cost, and applies them to the power fed in."""
    return {
        "fixed": sign * row.number("cp0_eur", 0.0),
        "linear": sign * row.number("cp1_eur_per_mw", 0.0),
        "quadratic": sign * row.number("cp2_eur_per_mw2", 0.0),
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
    island = draft.islands()
    short_mw: dict[int, float] = defaultdict(float)
    for name, number in island.items():
        bus = draft.buses[name]
        short_mw[number] += bus.get("load_mw", 0.0) + bus.get("shunt_mw", 0.0)
    fed = [(u["bus"], u["output_mw"]) for u in draft.parts["generators"] if u["in_service"]]
    for link in (link for link in draft.parts["dc_links"] if link["in_service"]):
        arriving_mw = link["flow_mw"] * (1 - link["loss_factor"]) - link["loss_mw"]
        fed += [(link["from_bus"], -link["flow_mw"]), (link["to_bus"], arriving_mw)]
    for name, mw in fed:
        if name in island:
            short_mw[island[name]] -= mw
    held: set[int] = set()
    for slack in (slack for slack in slacks if slack["bus"] in island):
        if (number := island[slack["bus"]]) in held:
            draft.note(
                "Further slacks of one island became generators with a free angle", slack["id"]
            )
        else:
            held.add(number)
            slack["output_mw"] += short_mw[number]
    for name, number in island.items():
        if held and number not in held:
            draft.buses[name]["in_service"] = False
            draft.note("Buses that reach no slack were taken out of service", name)
