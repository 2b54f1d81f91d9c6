"""Lines and transformers, per unit.

pypowsybl puts an ideal transformer at side 1, with the whole voltage ratio rho and the angle
alpha, and gives the impedance in ohms at side 2. A line is the same with rho = 1. So:

    x_pu = x * base_mva / kV2^2        tap = kV2 / (rho * kV1)        shift_deg = -alpha
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from ..grid_file import UNBOUNDED_MW, GridDraft, Item
from .buses import Buses, is_connected, new_id
from .source import Tables

_SIDES = {"ONE": "1", "TWO": "2", "THREE": "3", "NONE": "", "": ""}
_PERMANENT = -1
# Ratings come back from amperes with noise in their last digits.
_RATING_DECIMALS = 6
# A shunt below this share of the series admittance is rounding.
_NOISE = 1e-12

Rating = tuple[float, float]
"""The permanent and the emergency limit in MW."""


@dataclass(frozen=True)
class _End:
    bus: Item
    kv: float
    is_connected: bool = True
    ratings: tuple[Rating, ...] = ()
    b_siemens: float = 0.0


class _Branches:
    def __init__(self, tables: Tables, buses: Buses) -> None:
        self.buses, self.draft = buses, buses.draft
        self.limits: dict[tuple[str, str], dict[str, dict[int, float]]] = defaultdict(dict)
        for row in tables["loading_limits"]:
            by_type = self.limits[row["element_id"], _SIDES[row["side"]]]
            by_type.setdefault(row["type"], {})[row["acceptable_duration"]] = row["value"]

    def end(self, row: Item, side: str, b_siemens: float = 0.0) -> _End:
        kv, ratings = self.buses.kv(row, side), []
        for kind, by_duration in self.limits.get((row["id"], side), {}).items():
            to_mw = math.sqrt(3) * kv / 1000 if kind == "CURRENT" else 1.0
            mw = {s: v * to_mw for s, v in by_duration.items() if v * to_mw < UNBOUNDED_MW}
            permanent = mw.pop(_PERMANENT, math.inf)
            # The limit that may be held the longest leaves the most time to act after an outage.
            ratings.append((permanent, mw[max(mw)] if mw else permanent))
        return _End(self.buses.at(row, side), kv, is_connected(row, side), (*ratings,), b_siemens)

    def add(
        self,
        name: str,
        one: _End,
        two: _End,
        ohms: complex,
        g_siemens: float,
        rho: float = 1.0,
        alpha_deg: float = 0.0,
        emergency_mw: float | None = None,
    ) -> None:
        draft, in_service = self.draft, one.is_connected and two.is_connected
        if one.bus is two.bus:
            draft.note("Branches with both ends on one bus are left out", name)
            return
        base_ohms, tap = two.kv**2 / draft.base_mva, two.kv / (rho * one.kv)
        # The model's charging is the same at both ends. What one end has beyond that is a shunt.
        shared = min(one.b_siemens, two.b_siemens, key=abs) * (one.b_siemens * two.b_siemens > 0)
        if in_service:
            one.bus["shunt_mvar"] += (one.b_siemens - shared) * (two.kv / tap) ** 2
            two.bus["shunt_mvar"] += (two.b_siemens - shared) * two.kv**2
        elif one.is_connected or two.is_connected:
            draft.note("Branches that are open at one end are out of service", name)
        if g_siemens:
            draft.note("The conductance to earth (iron and corona losses) is left out", name)
        ratings = [*one.ratings, *two.ratings, (math.inf, math.inf)]
        limit_mw, after_mw = (round(min(r), _RATING_DECIMALS) for r in zip(*ratings, strict=True))
        after_mw = emergency_mw or after_mw
        branch = {
            "id": new_id(draft, "branches", name),
            "from_bus": one.bus["id"],
            "to_bus": two.bus["id"],
            "r_pu": ohms.real / base_ohms,
            "x_pu": ohms.imag / base_ohms,
            "b_pu": 2 * shared * base_ohms,
            "tap": tap,
            "shift_deg": 0.0 - alpha_deg,
            "limit_mw": limit_mw if limit_mw < math.inf else None,
            "emergency_limit_mw": after_mw if after_mw not in (limit_mw, math.inf) else None,
            "in_service": in_service,
        }
        draft.add("branches", branch, f"branch {name}")

    def add_line(self, row: Item) -> None:
        """Between two nominal voltages, a line that was given per unit has shunts that stand for
        the ratio. They are turned back into that ratio, or an outage would leave them behind."""
        ohms, rho = complex(row["r"], row["x"]), 1.0
        y1, y2 = (complex(row[f"g{side}"], row[f"b{side}"]) for side in "12")
        if ohms and (ratio := self.buses.kv(row, "2") / self.buses.kv(row, "1")) != 1:
            left = (y1 + (1 - ratio) / ohms) / ratio**2, y2 + (1 - 1 / ratio) / ohms
            if sum(map(abs, left)) < abs(y1) + abs(y2):
                least = _NOISE / abs(ohms)
                y1, y2 = (complex(*(v * (abs(v) > least) for v in (y.real, y.imag))) for y in left)
                ohms, rho = ohms * ratio, ratio
        one, two = self.end(row, "1", y1.imag), self.end(row, "2", y2.imag)
        self.add(row["id"], one, two, ohms, (y1 + y2).real, rho, 0.0, row.get("emergency_mw"))

    def add_winding(self, name: str, row: Item, leg: str, far: _End) -> None:
        """`leg` is empty for a transformer of two windings."""
        r, x, g, b = (row[f"{quantity}{leg}_at_current_tap"] for quantity in "rxgb")
        rho, alpha, emergency_mw = (row.get(key + leg) for key in ("rho", "alpha", "emergency_mw"))
        near = self.end(row, leg or "1", b)
        self.add(name, near, far, complex(r, x), g, rho or 1.0, alpha or 0.0, emergency_mw)

    def add_star(self, row: Item) -> None:
        area, kv = self.buses.at(row, "1")["area"], row["rated_u0"]
        star = self.buses.add(f"{row['id'].strip()}#star", row["name"], kv, area)
        star["in_service"] = any(is_connected(row, leg) for leg in "123")
        for leg in "123":
            self.add_winding(f"{row['id'].strip()}#{leg}", row, leg, _End(star, kv))

    def add_unpaired(self, row: Item, generated: Item) -> None:
        """The grid beyond the boundary is a load at the line's far end."""
        near = self.end(row, "", row["b"])
        name = f"{row['id'].strip()}#boundary"
        far = self.buses.add(name, row["pairing_key"], near.kv, near.bus["area"])
        far["in_service"] = near.is_connected
        self.buses.draw(far, row["p0"], row["q0"])
        self.buses.draw(far, -generated.get("target_p", 0.0), -generated.get("target_q", 0.0))
        self.add(row["id"], near, _End(far, near.kv), complex(row["r"], row["x"]), row["g"])
        self.draft.note("The exchange over lines that leave the grid is a fixed load", far["id"])


def add_branches(tables: Tables, buses: Buses) -> None:
    branches = _Branches(tables, buses)
    for row in tables["lines"]:
        branches.add_line(row)
    for row in tables["2_windings_transformers"]:
        branches.add_winding(row["id"], row, "", branches.end(row, "2"))
    for row in tables["3_windings_transformers"]:
        branches.add_star(row)
    halves = {row["id"]: row for row in tables["boundary_lines"]}
    for row in tables["tie_lines"]:
        pair = [halves.pop(row[f"boundary_line{side}_id"]) for side in "12"]
        one, two = (branches.end(half, "", half["b"]) for half in pair)
        ohms = sum((complex(half["r"], half["x"]) for half in pair), 0j)
        branches.add(row["id"], one, two, ohms, sum(half["g"] for half in pair))
    generation = {row["id"]: row for row in tables["boundary_lines_generation"]}
    for row in halves.values():
        branches.add_unpaired(row, generation.get(row["id"], {}))
    _note_controls(tables, buses.draft)


def _note_controls(tables: Tables, draft: GridDraft) -> None:
    changers = (*tables["ratio_tap_changers"], *tables["phase_tap_changers"])
    shifters = {row["id"] for row in tables["phase_tap_changers"] if row["step_count"] > 1}
    for name in dict.fromkeys(r["id"] for r in changers if r["regulating"] or r["id"] in shifters):
        draft.note("Tap changers and phase shifters stay at their present position", name)
    for row in tables["voltage_angle_limits"]:
        draft.note("Limits on voltage angles are left out", row["id"])
