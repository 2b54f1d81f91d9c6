"""PyPSA's buses, branches, links and generators. Its per-unit values are on a base of 1 MVA."""

import math

from ..grid_file import UNBOUNDED_MW, Element, Item, finite, label
from ..limits import refuse
from .folder import BASE_MVA, Folder

# Inputs that bear on PyPSA's optimum and have no place in a grid, with the value that is harmless.
_LEFT_OUT = {
    "generators": {
        "stand_by_cost": 0.0,
        "ramp_limit_up": math.inf,
        "ramp_limit_down": math.inf,
        "e_sum_min": -math.inf,
        "e_sum_max": math.inf,
    },
    "links": {
        "marginal_cost": 0.0,
        "marginal_cost_quadratic": 0.0,
        "ramp_limit_up": math.inf,
        "ramp_limit_down": math.inf,
        "delay": 0.0,
    },
    "lines": {"g": 0.0, "v_ang_min": -math.inf, "v_ang_max": math.inf},
    "transformers": {"g": 0.0, "v_ang_min": -math.inf, "v_ang_max": math.inf},
}
_RANGE = ("p_min_pu", "p_max_pu", "p_set")


def add_components(folder: Folder) -> None:
    builder = _Components(folder)
    for stem, series, add in (
        ("buses", (), builder.bus),
        ("lines", ("s_max_pu",), builder.line),
        ("transformers", ("s_max_pu", "phase_shift"), builder.transformer),
        ("links", (*_RANGE, "efficiency"), builder.link),
        ("generators", (*_RANGE, "marginal_cost", "marginal_cost_quadratic"), builder.generator),
        ("shunt_impedances", (), builder.shunt),
    ):
        for row in folder.steady_rows(stem, *series):
            with row.arithmetic():
                add(row)
            for key, harmless in _LEFT_OUT.get(stem, {}).items():
                if row.number(key, harmless) != harmless:
                    folder.draft.note(f"The {key} of these {stem} is left out", row.id)
            if row.flag("committable", False):
                folder.draft.note(f"These committable {stem} may run at any level from 0", row.id)
    if not folder.draft.buses:
        refuse("buses.csv", "is missing or empty")


class _Components:
    def __init__(self, folder: Folder) -> None:
        self.draft = folder.draft
        self._direct_current: set[str] = set()
        self._is_solved = any(map(folder.settings.has, ("_objective", "objective")))
        # Before version 1, p_set served the power flow alone and was 0 by default.
        self._obeys_set_points = not folder.settings.text("pypsa_version", "1").startswith("0.")

    def bus(self, row: Element) -> None:
        area = next((row.text(key) for key in ("area", "zone", "country") if row.has(key)), "")
        bus = {
            "id": row.id,
            "base_kv": row.number("v_nom", 1.0),
            "reference": row.text("control", "") == "Slack",
            "area": label(area),
        }
        if row.has("x") or row.has("y"):
            bus["location"] = [row.number("x", 0.0), row.number("y", 0.0)]
        if row.text("carrier", "AC") == "DC":
            self._direct_current.add(row.id)
        self.draft.add("buses", bus, row.place)

    def _capacity(self, row: Element, key: str) -> float:
        if not row.flag(f"{key}_extendable", False):
            return row.number(key, 0.0)
        self.draft.note(
            "Nothing is built, so what is extendable keeps its optimised capacity, or else its "
            "present one, with no capital cost",
            row.id,
        )
        # An export leaves out a column that holds only zeros.
        return row.number(f"{key}_opt", 0.0 if self._is_solved else row.number(key, 0.0))

    def _ends(self, row: Element, part: str) -> Item:
        return {
            "id": self.draft.unique_id(part, row.id),
            "from_bus": self.draft.bus(row, "bus0")["id"],
            "to_bus": self.draft.bus(row, "bus1")["id"],
            "in_service": row.flag("active", True),
        }

    def _branch(self, row: Element, fields: Item) -> None:
        limit_mw = finite(self._capacity(row, "s_nom") * row.number("s_max_pu", 1.0))
        branch = self._ends(row, "branches") | fields | {"limit_mw": limit_mw}
        self.draft.add("branches", branch, row.place)

    def line(self, row: Element) -> None:
        _needs_values_of_type(row)
        base_ohm = self.draft.bus(row, "bus0")["base_kv"] ** 2 / BASE_MVA
        # In a meshed DC grid the resistances share out the flow, as reactances do under AC.
        opposing = "r" if row.text("bus0") in self._direct_current else "x"
        fields = {
            "r_pu": row.number("r", 0.0) / base_ohm,
            "x_pu": row.number(opposing, 0.0) / base_ohm,
            "b_pu": row.number("b", 0.0) * base_ohm,
        }
        self._branch(row, fields)

    def transformer(self, row: Element) -> None:
        _needs_values_of_type(row)
        scale = BASE_MVA / row.number("s_nom")
        fields = {
            "r_pu": row.number("r", 0.0) * scale,
            "x_pu": row.number("x", 0.0) * scale,
            "b_pu": row.number("b", 0.0) / scale,
            "tap": row.number("tap_ratio", 1.0),
            "shift_deg": row.number("phase_shift", 0.0),
        }
        if fields["shift_deg"]:
            self.draft.note("Phase shifts act here, though PyPSA's optimiser may omit them", row.id)
        self._branch(row, fields)

    def _range_mw(self, row: Element) -> tuple[float, float]:
        if self._obeys_set_points and not math.isnan(set_mw := row.number("p_set", math.nan)):
            return set_mw, set_mw
        capacity_mw = self._capacity(row, "p_nom")
        low, high = row.number("p_min_pu", 0.0), row.number("p_max_pu", 1.0)
        if row.flag("committable", False):
            low = min(low, 0.0)
        return (low and low * capacity_mw), (high and high * capacity_mw)

    def link(self, row: Element) -> None:
        if any(
            key[:3] == "bus" and key not in ("bus0", "bus1") and row.has(key) for key in row.values
        ):
            refuse(row.place, "a link with more than two buses cannot be modelled")
        if not 0 < (efficiency := row.number("efficiency", 1.0)) <= 1:
            refuse(row.place_of("efficiency"), "must be above 0 and at most 1")
        low_mw, high_mw = self._range_mw(row)
        fields = {"min_mw": low_mw, "max_mw": high_mw, "loss_factor": 1 - efficiency}
        self.draft.add_dc_link(self._ends(row, "dc_links") | fields, row.place)

    def generator(self, row: Element) -> None:
        bus, sign = self.draft.bus(row), row.number("sign", 1.0)
        low_mw, high_mw = (sign * mw + 0.0 for mw in self._range_mw(row))
        if sign < 0:
            low_mw, high_mw = high_mw, low_mw
        if row.text("control", "") == "Slack":
            bus["reference"] = True
        unit = {
            "id": row.id,
            "bus": bus["id"],
            "min_mw": max(low_mw, -UNBOUNDED_MW),
            "max_mw": finite(high_mw),
            "cost": {
                "linear": row.number("marginal_cost", 0.0) / sign,
                "quadratic": row.number("marginal_cost_quadratic", 0.0) / sign**2,
            },
            "in_service": row.flag("active", True),
        }
        self.draft.add("generators", unit, row.place)

    def shunt(self, row: Element) -> None:
        bus = self.draft.bus(row)
        if row.flag("active", True):
            for key, field in (("g", "shunt_mw"), ("b", "shunt_mvar")):
                bus[field] = bus.get(field, 0.0) + row.number(key, 0.0) * bus["base_kv"] ** 2
            if row.number("g", 0.0):
                self.draft.note("Shunts draw power here, but not in PyPSA's optimiser", row.id)


def _needs_values_of_type(row: Element) -> None:
    if row.has("type") and not row.number("x_pu", 0.0):
        refuse(
            row.place_of("type"),
            "an export does not hold the standard types; call calculate_dependent_values() on "
            "the network, then export it again",
        )
