"""pandapower's lines, transformers, impedances, switches and DC lines."""

import cmath
import math
from typing import NamedTuple

from ..grid_file import UNBOUNDED_MW, Element, Item, finite
from ..limits import refuse
from .network import Network

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SIDES = ("hv", "mv", "lv")
# pandapower splits the impedance of a switch in this ratio of resistance to reactance.
_SWITCH_RX = 2.0
_FARAD_PER_NF = 1e-9
_NO_CONDUCTANCE = "Iron losses and conductance to earth are left out of these branches"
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
        self._open = {
            (f"{_SWITCHED.get(switch.text('et'))}-{switch.text('element')}", switch.text("bus"))
            for switch in network.table("switch")
            if not switch.flag("closed", True)
        }

    def _add(self, element: Element, name: str, start: Item, end: Item, fields: Item) -> None:
        switched = name.removesuffix("-hv").removesuffix("-mv").removesuffix("-lv")
        is_open = any((switched, bus["id"]) in self._open for bus in (start, end))
        in_service = element.flag("in_service", True) and not is_open
        ends = {"id": name, "from_bus": start["id"], "to_bus": end["id"], "in_service": in_service}
        if start is end:
            self.draft.note("Branches with both ends at one bus are left out", name)
        else:
            self.draft.add("branches", ends | fields, element.place)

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
        if line.number("g_us_per_km", 0.0):
            self.draft.note(_NO_CONDUCTANCE, name)
        fields = {
            "r_pu": line.number("r_ohm_per_km") * length_km / parallel / base_ohm,
            "x_pu": line.number("x_ohm_per_km") * length_km / parallel / base_ohm,
            "b_pu": math.tau * self.network.settings.number("f_hz", 50.0) * farad * base_ohm,
            "limit_mw": self._limit_mw(line, name, math.sqrt(3) * start["base_kv"] * current_ka),
        }
        self._add(line, name, start, end, fields)

    def transformer(self, trafo: Element, name: str) -> None:
        voltages = {side: complex(trafo.number(f"vn_{side}_kv")) for side in ("hv", "lv")}
        for changer in ("tap", "tap2"):
            if (side := trafo.text(f"{changer}_side", "")) in voltages:
                voltages[side] *= _tap_factor(trafo, changer)
        rating_mva = trafo.number("sn_mva")
        winding = _Winding(
            self.draft.bus(trafo, "hv_bus"),
            self.draft.bus(trafo, "lv_bus"),
            voltages["hv"],
            voltages["lv"],
            rating_mva * trafo.number("parallel", 1.0),
            _short_circuit(trafo, ""),
            _magnetising(trafo, rating_mva),
            trafo.number("shift_degree", 0.0),
        )
        self._winding(trafo, name, winding)

    def three_windings(self, trafo: Element, name: str) -> None:
        """A star of three two-winding transformers around a bus of its own."""
        buses = {side: self.draft.bus(trafo, f"{side}_bus") for side in _SIDES}
        star = {key: buses["hv"][key] for key in ("base_kv", "area", "location")}
        star |= {"id": name, "in_service": trafo.flag("in_service", True)}
        self.draft.add("buses", star, trafo.place)
        ratings = {side: trafo.number(f"sn_{side}_mva") for side in _SIDES}
        # Each short-circuit voltage is between a side and the next, on the smaller one's rating.
        pairs = {
            side: _short_circuit(trafo, f"_{side}") / min(ratings[side], ratings[following])
            for side, following in zip(_SIDES, ("mv", "lv", "hv"), strict=True)
        }
        for side, opposite in zip(_SIDES, ("mv", "lv", "hv"), strict=True):
            voltages = [complex(trafo.number(f"vn_{end}_kv")) for end in ("hv", side)]
            if trafo.text("tap_side", "") == side:
                if trafo.flag("tap_at_star_point", False):
                    voltages[side == "hv"] /= (factor := _tap_factor(trafo, "tap"))
                    if factor != 1 and not all(map(trafo.has, _TAP_STEPS)):
                        self.draft.note(_STAR_TAP, name)
                else:
                    voltages[side != "hv"] *= _tap_factor(trafo, "tap")
            has_losses = trafo.text("loss_side", "hv") == side
            winding = _Winding(
                buses[side] if side == "hv" else star,
                star if side == "hv" else buses[side],
                voltages[0],
                voltages[1],
                ratings[side],
                (sum(pairs.values()) / 2 - pairs[opposite]) * ratings[side],
                _magnetising(trafo, ratings[side]) if has_losses else 0j,
                trafo.number(f"shift_{side}_degree", 0.0),
            )
            self._winding(trafo, f"{name}-{side}", winding)

    def _winding(self, trafo: Element, name: str, winding: _Winding) -> None:
        if trafo.flag("tap_dependency_table", False) or trafo.flag(
            "tap_dependent_impedance", False
        ):
            refuse(trafo.place, "tap characteristics cannot be modelled; enter the present values")
        low_pu = abs(winding.low_kv) / winding.low["base_kv"]
        scale = low_pu**2 * self.draft.base_mva / winding.rating_mva
        turned = cmath.phase(winding.high_kv) - cmath.phase(winding.low_kv)
        if winding.admittance.real:
            self.draft.note(_NO_CONDUCTANCE, name)
        fields = _t_to_pi(
            winding.impedance * scale,
            winding.admittance / scale,
            trafo.number("leakage_resistance_ratio_hv", 0.5),
            trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        fields |= {
            "tap": abs(winding.high_kv) / winding.high["base_kv"] / low_pu,
            "shift_deg": winding.shift_deg + math.degrees(turned),
            "limit_mw": self._limit_mw(trafo, name, winding.rating_mva * trafo.number("df", 1.0)),
        }
        self._add(trafo, name, winding.high, winding.low, fields)

    def impedance(self, item: Element, name: str) -> None:
        scale = self.draft.base_mva / item.number("sn_mva")
        r_pu, x_pu = item.number("rft_pu"), item.number("xft_pu")
        b_from, b_to = item.number("bf_pu", 0.0), item.number("bt_pu", 0.0)
        if (r_pu, x_pu, b_from) != (item.number("rtf_pu", r_pu), item.number("xtf_pu", x_pu), b_to):
            self.draft.note("Asymmetric impedances take their from-to values both ways", name)
        if item.number("gf_pu", 0.0) or item.number("gt_pu", 0.0):
            self.draft.note(_NO_CONDUCTANCE, name)
        fields = {"r_pu": r_pu * scale, "x_pu": x_pu * scale, "b_pu": 2 * b_from / scale}
        ends = (self.draft.bus(item, "from_bus"), self.draft.bus(item, "to_bus"))
        self._add(item, name, *ends, fields)

    def switch(self, switch: Element, name: str) -> None:
        if switch.text("et") != "b":
            return
        start, end = self.draft.bus(switch), self.draft.bus(switch, "element")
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
            "max_mw": line.number("max_p_mw", UNBOUNDED_MW),
            "loss_mw": line.number("loss_mw", 0.0),
            "loss_factor": line.number("loss_percent", 0.0) / 100,
            "in_service": line.flag("in_service", True),
        }
        self.draft.add_dc_link(link, line.place)
        self.draft.note("The solvers choose the flow, in place of p_mw, of the DC lines", name)


def _short_circuit(trafo: Element, side: str) -> complex:
    size, real = trafo.number(f"vk{side}_percent") / 100, trafo.number(f"vkr{side}_percent") / 100
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def _magnetising(trafo: Element, rating_mva: float) -> complex:
    size = trafo.number("i0_percent", 0.0) / 100
    real = trafo.number("pfe_kw", 0.0) / 1000 / rating_mva
    return complex(real, -math.sqrt(max(size**2 - real**2, 0.0)))


def _tap_factor(trafo: Element, changer: str) -> complex:
    """What the tap changer multiplies its side's voltage by."""
    if f"{changer}_changer_type" in trafo.values:
        kind = trafo.text(f"{changer}_changer_type", "")
    else:
        kind = "Ideal" if trafo.flag(f"{changer}_phase_shifter", False) else "Ratio"
    if not (kind and trafo.has(f"{changer}_pos") and trafo.has(f"{changer}_neutral")):
        return 1
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    share = steps * trafo.number(f"{changer}_step_percent", 0.0) / 100
    angle = math.radians(trafo.number(f"{changer}_step_degree", 0.0))
    if kind == "Ideal":
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(share / 2))
    if kind not in ("Ratio", "Symmetrical"):
        refuse(trafo.place_of(f"{changer}_changer_type"), f'"{kind[:40]}" cannot be modelled')
    return 1 + cmath.rect(share, angle)


def _t_to_pi(series: complex, shunt: complex, r_share: float, x_share: float) -> Item:
    """A transformer whose magnetising admittance sits between its windings, as a branch."""
    first = complex(series.real * r_share, series.imag * x_share)
    through = series + first * (series - first) * shunt
    charging = shunt * series / through if series else shunt
    return {"r_pu": through.real, "x_pu": through.imag, "b_pu": charging.imag}
