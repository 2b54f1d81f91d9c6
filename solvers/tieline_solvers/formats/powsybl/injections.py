"""Loads, shunts, generators and HVDC lines."""

import math

from ..grid_file import UNBOUNDED_MW, Item
from .buses import Buses, is_connected, new_id
from .source import Tables

# What tools write where they know no limit.
_PLACEHOLDERS_MW = (9000, 9999, 10_000, 99_999, 100_000, 999_999)


def _limit(value: float) -> float | None:
    return value if abs(value) < UNBOUNDED_MW and abs(value) not in _PLACEHOLDERS_MW else None


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value + 0.0


class _Injections:
    def __init__(self, tables: Tables, buses: Buses) -> None:
        self.buses, self.draft = buses, buses.draft
        self.levels = {row["id"]: row["voltage_level_id"] for row in tables["buses"]}
        self.islands = {row["id"]: row["synchronous_component"] for row in tables["buses"]}
        self.generating = {self.islands.get(row["bus_id"]) for row in tables["generators"]}

    def add_unit(self, row: Item, fields: Item, *, holds_voltage: bool) -> None:
        """`target_q` is what the unit injects when it holds no voltage."""
        bus = self.buses.at(row)
        unit = {
            "id": new_id(self.draft, "generators", row["id"]),
            "bus": bus["id"],
            "min_mvar": _limit(row["min_q_at_target_p"]),
            "max_mvar": _limit(row["max_q_at_target_p"]),
            "in_service": is_connected(row),
        }
        if row.get("target_v", 0) > 0:
            held = row.get("regulated_bus_id") or row["bus_id"]
            level = self.levels.get(held, row["voltage_level_id"])
            unit["voltage_pu"] = row["target_v"] / self.buses.levels[level]["nominal_v"]
            if holds_voltage and is_connected(row) and held != row["bus_id"]:
                self.draft.note(
                    "Units that hold another bus's voltage hold that value, per unit, at their own",
                    row["id"],
                )
        if not holds_voltage:
            unit["fixed_mvar"] = _or_zero(row["target_q"])
        self.draft.add("generators", unit | fields, f"generator {row['id']}")

    def add_generator(self, row: Item) -> None:
        output_mw, min_mw, max_mw = (
            row["target_p"] + 0.0,
            _limit(row["min_p"]),
            _limit(row["max_p"]),
        )
        if None in (min_mw, max_mw):
            self.draft.note(
                "Output limits such as 9999 were taken as placeholders, so the maximum is open "
                "or the minimum is 0",
                row["id"],
            )
        if min_mw is None:
            min_mw = min(0.0, output_mw, row["max_p"])
        fields = {"output_mw": output_mw, "min_mw": min_mw + 0.0, "max_mw": max_mw}
        self.add_unit(row, fields, holds_voltage=row["voltage_regulator_on"])

    def add_fixed(self, row: Item, mw: float, *, holds_voltage: bool) -> None:
        fields: Item = dict.fromkeys(("output_mw", "min_mw", "max_mw"), mw)
        self.add_unit(row, fields | {"cost": {}}, holds_voltage=holds_voltage)

    def add_compensator(self, row: Item) -> None:
        if row["regulating"] and row["regulation_mode"] == "VOLTAGE":
            squared = self.buses.kv(row) ** 2
            limits = {f"{end}_q_at_target_p": row[f"b_{end}"] * squared for end in ("min", "max")}
            self.add_fixed(row | limits, 0.0, holds_voltage=True)
        elif row["regulating"] and is_connected(row):
            self.buses.draw(self.buses.at(row), 0.0, row["target_q"])

    def add_hvdc(self, row: Item, stations: dict[str, Item]) -> None:
        order = 1 if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1
        rectifier, inverter = [stations[row[f"converter_station{n}_id"]] for n in "12"][::order]
        sent_mw = row["target_p"]
        dc_mw = sent_mw * (1 - rectifier["loss_factor"] / 100)
        dc_mw -= row["r"] * (dc_mw / row["nominal_v"]) ** 2
        arriving_mw = dc_mw * (1 - inverter["loss_factor"] / 100)
        in_service = is_connected(rectifier) and is_connected(inverter)
        for station, mw in ((rectifier, sent_mw), (inverter, arriving_mw)):
            if "power_factor" not in station:
                self.add_fixed(station, 0.0, holds_voltage=station["voltage_regulator_on"])
            elif in_service and station["power_factor"]:
                mvar = abs(mw * math.tan(math.acos(station["power_factor"])))
                self.buses.draw(self.buses.at(station), 0.0, mvar)
        # An island with no generator takes from the line whatever it draws.
        is_held = not in_service or self.islands[inverter["bus_id"]] in self.generating
        link = {
            "id": new_id(self.draft, "dc_links", row["id"]),
            "from_bus": self.buses.at(rectifier)["id"],
            "to_bus": self.buses.at(inverter)["id"],
            "min_mw": sent_mw if is_held else 0.0,
            "max_mw": sent_mw if is_held else max(sent_mw, min(row["max_p"], UNBOUNDED_MW)),
            "flow_mw": sent_mw,
            "loss_mw": sent_mw - arriving_mw,
            "in_service": in_service,
        }
        self.draft.add("dc_links", link, f"HVDC line {row['id']}")
        if is_held:
            self.draft.note(
                "HVDC lines are held at their set points; widen min_mw and max_mw to free them",
                link["id"],
            )


def add_injections(tables: Tables, buses: Buses) -> None:
    injections, draft = _Injections(tables, buses), buses.draft
    for row in (*tables["loads"], *tables["shunt_compensators"]):
        if not is_connected(row):
            draft.note("Loads and shunts that are switched off are left out", row["id"])
        elif "p0" in row:
            buses.draw(buses.at(row), row["p0"], row["q0"])
        else:
            bus, squared = buses.at(row), buses.kv(row) ** 2
            bus["shunt_mw"] += _or_zero(row["g"]) * squared
            bus["shunt_mvar"] += row["b"] * squared
            if row["voltage_regulation_on"]:
                draft.note("Switched shunts stay at their present step", row["id"])
    for row in tables["generators"]:
        injections.add_generator(row)
    for row in tables["batteries"]:
        injections.add_fixed(row, row["target_p"], holds_voltage=False)
        draft.note("Batteries are generators held at their set points", row["id"])
    for row in tables["static_var_compensators"]:
        injections.add_compensator(row)
    stations = (*tables["lcc_converter_stations"], *tables["vsc_converter_stations"])
    by_id = {row["id"]: row for row in stations}
    for row in tables["hvdc_lines"]:
        injections.add_hvdc(row, by_id)
    for row in tables["hvdcAngleDroopActivePowerControl"]:
        if row["enabled"]:
            draft.note("The emulation of an AC line by HVDC is left out", row["id"])
    for row in tables["grounds"]:
        draft.note("Connections to earth are left out", row["id"])
