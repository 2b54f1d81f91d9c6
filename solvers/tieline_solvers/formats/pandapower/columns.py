"""The parts of a pandapower file that need no warning when the reader has not looked at them.

Any other column, table or setting that holds something and was not read is named in a warning.
"""

import re

_EVERYWHERE = "name type std_type geo coords zone description origin_id origin_class"
_RANGE = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "curve_style id_q_capability_characteristic"
_PHASES = "sn_a_mva sn_b_mva sn_c_mva sn_mva"
_TAPS = (
    "tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos tap_changer_type "
    "tap_phase_shifter id_characteristic_table"
)
# Labels, voltage limits, data for short circuits and unbalanced flows, and columns that are read
# wherever they apply, such as the range of a unit that is controllable.
WITHOUT_EFFECT = {
    table: frozenset(f"{_EVERYWHERE} {columns}".split())
    for table, columns in {
        "bus": "min_vm_pu max_vm_pu",
        "ext_grid": "va_degree slack_weight controllable s_sc_max_mva s_sc_min_mva rx_max rx_min "
        "r0x0_max x0x_max r0x0_min x0x_min",
        "gen": f"{_RANGE} {_CURVE} sn_mva slack_weight min_vm_pu max_vm_pu vn_kv xdss_pu rdss_ohm "
        "cos_phi power_station_trafo pg_percent",
        "sgen": f"{_RANGE} {_CURVE} sn_mva current_source k rx generator_type "
        "lrc_pu max_ik_ka kappa",
        "storage": f"{_RANGE} sn_mva",
        "load": f"{_RANGE} sn_mva",
        "asymmetric_load": _PHASES,
        "asymmetric_sgen": f"{_PHASES} current_source",
        "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
        "shunt": "max_step id_characteristic_table",
        "ward": "",
        "xward": "slack_weight",
        "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
        "trafo": f"{_TAPS} {_TAPS.replace('tap_', 'tap2_')} vk0_percent vkr0_percent mag0_percent "
        "tap2_side mag0_rx si0_hv_partial vector_group oltc power_station_unit xn_ohm pt_percent",
        "trafo3w": f"{_TAPS} tap_at_star_point vector_group vk0_hv_percent vk0_mv_percent "
        "vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
        "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        "switch": "",
        "dcline": "",
        "poly_cost": "",
        "pwl_cost": "",
    }.items()
}
# Results, drawings, and tables that count only through the rows that refer to them.
IDLE_FIELDS = re.compile(
    r"res_.*|_.*|line_geodata|(trafo|shunt)_characteristic_table|std_types|name|f_hz|sn_mva"
    r"|(format_)?version|(OPF_)?converged"
)
