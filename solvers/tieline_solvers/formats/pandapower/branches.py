"""pandapower's lines, transformers, impedances, switches and DC lines."""

import cmath
import math
from typing import NamedTuple

from ..grid_file import UNBOUNDED_MW, Element, Item, finite
from .network import Network
from .transformers import at_present_tap, magnetising, short_circuit, t_to_pi, tap_factor

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SIDES = ("hv", "mv", "lv")
# pandapower splits the impedance of a switch in this ratio of resistance to reactance.
_SWITCH_RX = 2.0
_FARAD_PER_NF = 1e-9
_SIEMENS_PER_US = 1e-6
_TAP_STEPS = ("tap_step_percent", "tap_step_degree")
_STAR_TAP = (
    "Taps at the star point act here, though pandapower may omit those that lack "
    "tap_step_percent or tap_step_degree"
)


def add_branches(network: Network) -> None:
    builder = _Branches(network)
    for table, add in (
        ("line", builder.line),
        ("trafo", builder.transformer),
        ("trafo3w", builder.three_windings),
        ("impedance", builder.impedance),
        ("switch", builder.switch),
        ("dcline", builder.dc_line),
    ):
        for element in network.table(table):
            with element.arithmetic():
                add(element, f"{table}-{element.id}")


class _Winding(NamedTuple):
    """A two-winding transformer. Impedance and admittance are per unit of its own rating."""

    high: Item
    low: Item
    high_kv: complex
    low_kv: complex
    rating_mva: float
    impedance: complex
    admittance: complex
    shift_deg: float


class _Branches:
    def __init__(self, network: Network) -> None:
        self.network, self.draft = network, network.draft
        states = {
            (
                f"{_SWITCHED.get(s.text('et'))}-{s.text('element')}",
                s.text("bus"),
                s.flag("closed", True),
            )
            for s in network.table("switch")
        }
        self._open = {(branch, bus) for branch, bus, is_closed in states if not is_closed}

    def _add(self, element: Element, name: str, start: Item, end: Item, fields: Item) -> None:
        switched = name.removesuffix("-hv").removesuffix("-mv").removesuffix("-lv")
        # pandapower keeps a line charged whose far bus is out of service, but no other branch.
        is_open = [
            (switched, bus["id"]) in self._open or (name[:4] == "line" and not bus["in_service"])
            for bus in (start, end)
        ]
        in_service = element.flag("in_service", True)
        ends = {"id": name, "from_bus": start["id"], "to_bus": end["id"]}
        is_switched_off = any((switched, bus["id"]) in self._open for bus in (start, end))
        branch = ends | {"in_service": in_service and not is_switched_off} | fields
        self.draft.add_branch(branch, element.place)
        if in_service and sum(is_open) == 1 and (fields.get("b_pu") or fields.get("g_pu")):
            self._charge_from_one_end(branch, at_start=is_open[1])

    def _charge_from_one_end(self, branch: Item, *, at_start: bool) -> None:
        half = complex(branch["g_pu"], branch["b_pu"]) / 2
        admittance = half + 1 / (complex(branch["r_pu"], branch["x_pu"]) + 1 / half)
        mvar = (
            admittance.imag * self.draft.base_mva / (branch.get("tap", 1) if at_start else 1) ** 2
        )
        self.draft.add_shunt(branch["from_bus" if at_start else "to_bus"], mvar)
        self.draft.note(
            "Branches that are open at one end became a shunt at the other, with no losses",
            branch["id"],
        )

    def _limit_mw(self, element: Element, name: str, rating_mva: float) -> float | None:
        if "max_loading_percent" not in element.values and math.isfinite(rating_mva):
            self.draft.note("With no max_loading_percent, the full rating is the limit of", name)
            return rating_mva or None
        percent = element.number("max_loading_percent", 0.0)
        return finite(rating_mva * percent / 100 if percent else 0.0) or None

    def line(self, line: Element, name: str) -> None:
        start, end = self.draft.bus(line, "from_bus"), self.draft.bus(line, "to_bus")
        base_ohm = start["base_kv"] ** 2 / self.draft.base_mva
        length_km, parallel = line.number("length_km"), line.number("parallel", 1.0)
        farad = line.number("c_nf_per_km", 0.0) * _FARAD_PER_NF * length_km * parallel
        current_ka = line.number("max_i_ka", math.inf) * line.number("df", 1.0) * parallel
        siemens = line.number("g_us_per_km", 0.0) * _SIEMENS_PER_US * length_km * parallel
        fields = {
            "r_pu": line.number("r_ohm_per_km") * length_km / parallel / base_ohm,
            "x_pu": line.number("x_ohm_per_km") * length_km / parallel / base_ohm,
            "g_pu": siemens * base_ohm,
            "b_pu": math.tau * self.network.settings.number("f_hz", 50.0) * farad * base_ohm,
            "limit_mw": self._limit_mw(line, name, math.sqrt(3) * start["base_kv"] * current_ka),
        }
        self._add(line, name, start, end, fields)

    def transformer(self, trafo: Element, name: str) -> None:
        step = at_present_tap(self.network, trafo)
        voltages = {side: complex(trafo.number(f"vn_{side}_kv")) for side in ("hv", "lv")}
        for changer in ("tap", "tap2"):
            if (side := trafo.text(f"{changer}_side", "")) in voltages:
                voltages[side] *= tap_factor(trafo, changer, step)
        rating_mva = trafo.number("sn_mva")
        winding = _Winding(
            self.draft.bus(trafo, "hv_bus"),
            self.draft.bus(trafo, "lv_bus"),
            voltages["hv"],
            voltages["lv"],
            rating_mva * trafo.number("parallel", 1.0),
            short_circuit(trafo, ""),
            magnetising(trafo, rating_mva),
            trafo.number("shift_degree", 0.0),
        )
        self._winding(trafo, name, winding)

    def three_windings(self, trafo: Element, name: str) -> None:
        """A star of three two-winding transformers around a bus of its own."""
        step = at_present_tap(self.network, trafo)
        buses = {side: self.draft.bus(trafo, f"{side}_bus") for side in _SIDES}
        star = {key: buses["hv"][key] for key in ("base_kv", "area", "location")}
        star |= {"id": name, "in_service": trafo.flag("in_service", True)}
        self.draft.add("buses", star, trafo.place)
        ratings = {side: trafo.number(f"sn_{side}_mva") for side in _SIDES}
        # Each short-circuit voltage is between a side and the next, on the smaller one's rating.
        pairs = {
            side: short_circuit(trafo, f"_{side}") / min(ratings[side], ratings[following])
            for side, following in zip(_SIDES, ("mv", "lv", "hv"), strict=True)
        }
        for side, opposite in zip(_SIDES, ("mv", "lv", "hv"), strict=True):
            voltages = [complex(trafo.number(f"vn_{end}_kv")) for end in ("hv", side)]
            if trafo.text("tap_side", "") == side:
                if trafo.flag("tap_at_star_point", False):
                    voltages[side == "hv"] /= (factor := tap_factor(trafo, "tap", step))
                    if factor != 1 and not step and not all(map(trafo.has, _TAP_STEPS)):
                        self.draft.note(_STAR_TAP, name)
                else:
                    voltages[side != "hv"] *= tap_factor(trafo, "tap", step)
            has_losses = trafo.text("loss_side", "hv") == side
            winding = _Winding(
                buses[side] if side == "hv" else star,
                star if side == "hv" else buses[side],
                voltages[0],
                voltages[1],
                ratings[side],
                (sum(pairs.values()) / 2 - pairs[opposite]) * ratings[side],
                magnetising(trafo, ratings[side]) if has_losses else 0j,
                trafo.number(f"shift_{side}_degree", 0.0),
            )
            self._winding(trafo, f"{name}-{side}", winding)

    def _winding(self, trafo: Element, name: str, winding: _Winding) -> None:
        low_pu = abs(winding.low_kv) / winding.low["base_kv"]
        scale = low_pu**2 * self.draft.base_mva / winding.rating_mva
        turned = cmath.phase(winding.high_kv) - cmath.phase(winding.low_kv)
        shares = [
            trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")
        ]
        if winding.admittance and shares != [0.5, 0.5]:
            self.draft.note("The magnetising current is shared evenly between the ends of", name)
        fields = t_to_pi(winding.impedance * scale, winding.admittance / scale, *shares)
        fields |= {
            "tap": abs(winding.high_kv) / winding.high["base_kv"] / low_pu,
            "shift_deg": winding.shift_deg + math.degrees(turned),
            "limit_mw": self._limit_mw(trafo, name, winding.rating_mva * trafo.number("df", 1.0)),
        }
        self._add(trafo, name, winding.high, winding.low, fields)

    def impedance(self, item: Element, name: str) -> None:
        scale = self.draft.base_mva / item.number("sn_mva")
        ahead = [
            item.number("rft_pu"),
            item.number("xft_pu"),
            item.number("gf_pu", 0.0),
            item.number("bf_pu", 0.0),
        ]
        r_pu, x_pu, g_pu, b_pu = ahead
        back = [
            item.number("rtf_pu", r_pu),
            item.number("xtf_pu", x_pu),
            item.number("gt_pu", 0.0),
            item.number("bt_pu", 0.0),
        ]
        if ahead != back:
            self.draft.note("Asymmetric impedances take their from-to values both ways", name)
        fields = {
            "r_pu": r_pu * scale,
            "x_pu": x_pu * scale,
            "g_pu": 2 * g_pu / scale,
            "b_pu": 2 * b_pu / scale,
            "limit_mw": item.number("sn_mva"),
        }
        ends = (self.draft.bus(item, "from_bus"), self.draft.bus(item, "to_bus"))
        self._add(item, name, *ends, fields)

    def switch(self, switch: Element, name: str) -> None:
        start = self.draft.bus(switch)
        if switch.text("et") != "b":
            return
        end = self.draft.bus(switch, "element")
        z_pu = switch.number("z_ohm", 0.0) * self.draft.base_mva / start["base_kv"] ** 2
        x_pu = z_pu / math.hypot(1, _SWITCH_RX)
        fields = {
            "r_pu": x_pu * _SWITCH_RX,
            "x_pu": x_pu,
            "in_service": switch.flag("closed", True),
        }
        self._add(switch, name, start, end, fields)

    def dc_line(self, line: Element, name: str) -> None:
        """It carries power one way only, which a negative set point turns round."""
        ends = [self.draft.bus(line, key)["id"] for key in ("from_bus", "to_bus")]
        if line.number("p_mw", 0.0) < 0:
            ends.reverse()
        link = {
            "id": name,
            "from_bus": ends[0],
            "to_bus": ends[1],
            "min_mw": 0.0,
            "flow_mw": abs(line.number("p_mw", 0.0)),
            "max_mw": line.number("max_p_mw", UNBOUNDED_MW),
            "loss_mw": line.number("loss_mw", 0.0),
            "loss_factor": line.number("loss_percent", 0.0) / 100,
            "in_service": line.flag("in_service", True),
        }
        self.draft.add_dc_link(link, line.place)
        self.draft.note("A dispatch chooses the flow, in place of p_mw, of the DC lines", name)
