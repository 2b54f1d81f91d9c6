"""The formulas of pandapower's transformer model."""

import cmath
import math

from ..grid_file import Element, Item
from ..limits import refuse
from .network import Network


def at_present_tap(network: Network, trafo: Element) -> Element | None:
    """Its row of the characteristic table, which replaces its ratio and short-circuit voltages."""
    if trafo.flag("tap_dependent_impedance", False):
        refuse(
            trafo.place,
            "a tap characteristic of pandapower 2 cannot be modelled; enter the present values",
        )
    if not trafo.flag("tap_dependency_table", False):
        return None
    row = network.row_for_step(trafo, "trafo_characteristic_table", "tap_pos")
    trafo.values |= {key: row.values[key] for key in row.values if key[:2] == "vk" and row.has(key)}
    return row


def short_circuit(trafo: Element, side: str) -> complex:
    size, real = trafo.number(f"vk{side}_percent") / 100, trafo.number(f"vkr{side}_percent") / 100
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size))


def magnetising(trafo: Element, rating_mva: float) -> complex:
    size = trafo.number("i0_percent", 0.0) / 100
    real = trafo.number("pfe_kw", 0.0) / 1000 / rating_mva
    return complex(real, -math.sqrt(max(size**2 - real**2, 0.0)))


def tap_factor(trafo: Element, changer: str, step: Element | None) -> complex:
    """What the tap changer multiplies its side's voltage by. `step` is from `at_present_tap`."""
    if step is not None and changer == "tap":
        return cmath.rect(step.number("voltage_ratio"), math.radians(step.number("angle_deg", 0.0)))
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


def t_to_pi(series: complex, shunt: complex, r_share: float, x_share: float) -> Item:
    """A transformer whose magnetising admittance sits between its windings, as a branch."""
    first = complex(series.real * r_share, series.imag * x_share)
    through = series + first * (series - first) * shunt
    charging = shunt * series / through if series else shunt
    return {
        "r_pu": through.real,
        "x_pu": through.imag,
        "g_pu": charging.real,
        "b_pu": charging.imag,
    }
