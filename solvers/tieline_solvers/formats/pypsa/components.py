"""PyPSA's buses, branches and links. Its per-unit values are on a base of 1 MVA."""

import math
from functools import partial

import numpy as np

from ..grid_file import UNBOUNDED_MW, Item, label
from ..limits import refuse
from .folder import BASE_MVA, Folder, Row
from .injections import GENERATOR_SERIES, add_generator
from .operation import RANGE, capacity, range_mw, times

# Inputs that bear on PyPSA's optimum and have no place in a grid, with the value that is harmless.
_LEFT_OUT = {
    "generators": {
        "ramp_limit_up": math.inf,
        "ramp_limit_down": math.inf,
        "e_sum_min": -math.inf,
        "e_sum_max": math.inf,
    },
    "links": {
        "marginal_cost": 0.0,
        "marginal_cost_quadratic": 0.0,
        "stand_by_cost": 0.0,
        "start_up_cost": 0.0,
        "shut_down_cost": 0.0,
        "ramp_limit_up": math.inf,
        "ramp_limit_down": math.inf,
        "delay": 0.0,
    },
    "lines": {"g": 0.0, "v_ang_min": -math.inf, "v_ang_max": math.inf},
    "transformers": {"g": 0.0, "v_ang_min": -math.inf, "v_ang_max": math.inf},
}


def add_components(folder: Folder) -> None:
    builder = _Components(folder)
    for stem, series, add in (
        ("buses", (), builder.bus),
        ("lines", ("s_max_pu",), builder.line),
        ("transformers", ("s_max_pu", "phase_shift"), builder.transformer),
        ("links", (*RANGE, "efficiency"), builder.link),
        ("generators", GENERATOR_SERIES, partial(add_generator, folder)),
        ("shunt_impedances", (), builder.shunt),
    ):
        for row in folder.rows_over_time(stem, *series):
            with row.arithmetic():
                add(row)
            for key, harmless in _LEFT_OUT.get(stem, {}).items():
                if row.number(key, harmless) != harmless:
                    folder.draft.note(f"The {key} of these {stem} is left out", row.id)
    if not folder.draft.buses:
        refuse("buses.csv", "is missing or empty")


class _Components:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.draft = folder, folder.draft
        self._direct_current: set[str] = set()

    def bus(self, row: Row) -> None:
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

    def _ends(self, row: Row, part: str) -> Item:
        return {
            "id": self.draft.unique_id(part, row.id),
            "from_bus": self.draft.bus(row, "bus0")["id"],
            "to_bus": self.draft.bus(row, "bus1")["id"],
            "in_service": row.flag("active", True),
        }

    def _branch(self, row: Row, fields: Item) -> None:
        limit_mw = times(row.over_time("s_max_pu", 1.0), capacity(self.folder, row, "s_nom"))
        branch = self.draft.add("branches", self._ends(row, "branches") | fields, row.place)
        self.draft.vary("branch", branch, "limit_mw", limit_mw, np.max, row.place)

    def line(self, row: Row) -> None:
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

    def transformer(self, row: Row) -> None:
        _needs_values_of_type(row)
        scale = BASE_MVA / row.number("s_nom")
        fields = {
            "r_pu": row.number("r", 0.0) * scale,
            "x_pu": row.number("x", 0.0) * scale,
            "b_pu": row.number("b", 0.0) / scale,
            "tap": row.number("tap_ratio", 1.0),
            "shift_deg": row.steady("phase_shift", 0.0),
        }
        if fields["shift_deg"]:
            self.draft.note("Phase shifts act here, though PyPSA's optimiser may omit them", row.id)
        self._branch(row, fields)

    def link(self, row: Row) -> None:
        if any(
            key[:3] == "bus" and key not in ("bus0", "bus1") and row.has(key) for key in row.values
        ):
            refuse(row.place, "a link with more than two buses cannot be modelled")
        if not 0 < (efficiency := row.steady("efficiency", 1.0)) <= 1:
            refuse(row.place_of("efficiency"), "must be above 0 and at most 1")
        low_mw, high_mw = (
            mw.clip(-UNBOUNDED_MW, UNBOUNDED_MW) for mw in range_mw(self.folder, row)
        )
        widest = {"min_mw": float(low_mw.min()), "max_mw": float(high_mw.max())}
        link = self._ends(row, "dc_links") | widest | {"loss_factor": 1 - efficiency}
        links, ranges = self.draft.add_dc_link(link, row.place), [(low_mw, high_mw)]
        if len(links) > 1:
            ranges = [(low_mw.clip(0), high_mw.clip(0)), ((-high_mw).clip(0), (-low_mw).clip(0))]
        for one, (least_mw, most_mw) in zip(links, ranges, strict=True):
            self.draft.vary("dc_link", one, "min_mw", least_mw + 0.0, np.min, row.place)
            self.draft.vary("dc_link", one, "max_mw", most_mw + 0.0, np.max, row.place)

    def shunt(self, row: Row) -> None:
        bus = self.draft.bus(row)
        if row.flag("active", True):
            for key, field in (("g", "shunt_mw"), ("b", "shunt_mvar")):
                bus[field] = bus.get(field, 0.0) + row.number(key, 0.0) * bus["base_kv"] ** 2
            if row.number("g", 0.0):
                self.draft.note("Shunts draw power here, but not in PyPSA's optimiser", row.id)


def _needs_values_of_type(row: Row) -> None:
    if row.has("type") and not row.number("x_pu", 0.0):
        refuse(
            row.place_of("type"),
            "an export does not hold the standard types; call calculate_dependent_values() on "
            "the network, then export it again",
        )
