"""PyPSA's buses, branches and links. Its per-unit values are on a base of 1 MVA."""

import numpy as np

from ..grid_file import UNBOUNDED_MW, Item, label
from ..limits import refuse
from .folder import BASE_MVA, Folder
from .operation import RANGE, capacity, given_mw, range_mw, times
from .rows import Row
from .standard_types import StandardTypes


def add_components(folder: Folder) -> dict[str, Row]:
    """Returns the rows of the buses."""
    builder = _Components(folder)
    for stem, series, add in (
        ("buses", ("v_mag_pu_set",), builder.bus),
        ("lines", ("s_max_pu",), builder.line),
        ("transformers", ("s_max_pu", "phase_shift"), builder.transformer),
        ("links", (*RANGE, "efficiency", *["p0"] * folder.has_one_result), builder.link),
        ("shunt_impedances", (), builder.shunt),
    ):
        for row in folder.rows_over_time(stem, *series):
            with row.arithmetic():
                add(row)
    if not folder.draft.buses:
        refuse("buses.csv", "is missing or empty")
    return builder.buses


class _Components:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.draft = folder, folder.draft
        self.buses: dict[str, Row] = {}
        self._line_types = StandardTypes(folder, "line_types")
        self._transformer_types = StandardTypes(folder, "transformer_types")

    def bus(self, row: Row) -> None:
        area = next((row.text(key) for key in ("area", "zone", "country") if row.has(key)), "")
        bus = {
            "id": row.id,
            "base_kv": row.number("v_nom", 1.0),
            "reference": row.text("control", "") == "Slack",
            "area": label(area),
        }
        if row.has("x") | row.has("y"):
            bus["location"] = [row.number("x", 0.0), row.number("y", 0.0)]
        self.buses[row.id] = row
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

    def _carrier(self, branch: Row) -> str:
        carrier = self.buses[self.draft.bus(branch, "bus0")["id"]].text("carrier", "AC")
        if carrier not in ("AC", "DC"):
            self.draft.note(
                "PyPSA's optimiser shares flow by resistance under any bus carrier but AC, so its "
                "results can differ. Here reactance shares the flow of",
                branch.id,
            )
        return carrier

    def line(self, row: Row) -> None:
        self._line_types.apply(row)
        base_ohm = self.draft.bus(row, "bus0")["base_kv"] ** 2 / BASE_MVA
        # In a meshed DC grid the resistances share out the flow, as reactances do under AC.
        opposing = "r" if self._carrier(row) == "DC" else "x"
        fields = {
            "r_pu": row.number("r", 0.0) / base_ohm,
            "x_pu": row.number(opposing, 0.0) / base_ohm,
            "g_pu": row.number("g", 0.0) * base_ohm,
            "b_pu": row.number("b", 0.0) * base_ohm,
        }
        self._branch(row, fields)

    def transformer(self, row: Row) -> None:
        self._transformer_types.apply(row)
        scale = BASE_MVA / row.number("s_nom")
        fields = {
            "r_pu": row.number("r", 0.0) * scale,
            "x_pu": row.number("x", 0.0) * scale,
            "g_pu": row.number("g", 0.0) / scale,
            "b_pu": row.number("b", 0.0) / scale,
            "tap": row.number("tap_ratio", 1.0),
            "shift_deg": row.steady("phase_shift", 0.0),
        }
        if row.text("model", "t") == "t" and (fields["g_pu"] or fields["b_pu"]):
            self.draft.note(
                "AC flows can differ slightly from PyPSA's, because these transformers of the T "
                "model are pi sections here",
                row.id,
            )
        if row.number("tap_side", 0.0) == 1:
            # The same transformer, with its ratio moved to the other side of its impedance.
            squared = fields["tap"] ** 2
            fields |= {key: fields[key] * squared for key in ("r_pu", "x_pu")}
            fields |= {key: fields[key] / squared for key in ("g_pu", "b_pu", "tap")}
        self._carrier(row)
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
        link["flow_mw"] = given_mw(self.folder, row, "p0")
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
