"""What becomes of the parts of a PyPSA network that the reader has not looked at.

A column or table that is in none of these lists, and was not read, is named in a warning.
"""

import math
import re

_LABELS = "name type carrier"
# These bear on building and on commitment alone, and each has a warning of its own.
_BUILDING = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime"
_SIZES = "{0} {0}_mod {0}_min {0}_max {0}_set {0}_opt"
_COMMITMENT = (
    "min_up_time min_down_time up_time_before down_time_before ramp_limit_start_up "
    "ramp_limit_shut_down"
)
# These count only beside a ramp limit or `maintainable`.
_DETAILS = "p_init maintenance_duration maintenance_pu maintenance_events"
_UNIT = f"{_BUILDING} {_SIZES.format('p_nom')} {_COMMITMENT} {_DETAILS} p_set"
_BRANCH = (
    f"{_BUILDING} {_SIZES.format('s_nom')} num_parallel sub_network x_pu r_pu g_pu b_pu x_pu_eff "
    "r_pu_eff v_nom"
)

WITHOUT_EFFECT = {
    table: frozenset(f"{_LABELS} {columns}".split())
    for table, columns in {
        "buses": "unit location generator sub_network v_mag_pu_min v_mag_pu_max v_mag_pu_set "
        "area zone country",
        "lines": f"{_BRANCH} x length terrain_factor",
        "transformers": f"{_BRANCH} tap_position model",
        "links": f"{_UNIT} length terrain_factor cyclic_delay",
        "generators": f"{_UNIT} efficiency weight q_set start_up_cost shut_down_cost stand_by_cost",
        "loads": "",
        "shunt_impedances": "g b g_pu b_pu",
    }.items()
}

_RAMPS = {"ramp_limit_up": math.inf, "ramp_limit_down": math.inf, "maintainable": False}
_ANGLES = {"v_ang_min": -math.inf, "v_ang_max": math.inf}
_COSTS = "marginal_cost marginal_cost_quadratic stand_by_cost start_up_cost shut_down_cost"
LEFT_OUT: dict[str, dict[str, float]] = {
    "generators": _RAMPS | {"e_sum_min": -math.inf, "e_sum_max": math.inf},
    "links": _RAMPS | dict.fromkeys(_COSTS.split(), 0.0) | {"delay": 0.0},
    "lines": _ANGLES,
    "transformers": _ANGLES | {"phase_shift_min": 0.0, "phase_shift_max": 0.0},
    "shunt_impedances": {"sign": -1.0},
}
"""Inputs that bear on PyPSA's optimum and have no place in a grid, with the harmless value."""

NEVER_READ = re.compile(
    r"sub_networks|carriers|shapes|meta|crs|buses-p|loads-p|shunt_impedances-p|links-p"
    r"|(lines|transformers)-p0|\w+-(q|p[1-9]|q[01]|v_ang|v_mag_pu|marginal_price|start_up|shut_down"
    r"|loss|p_store|mu_\w+|phase_shift_opt|\w+_piecewise_opt)"
)
"""Results, and tables that change no dispatch."""
READ_IF_NEEDED = re.compile(r"(line|transformer)_types|generators-p|links-p0")
