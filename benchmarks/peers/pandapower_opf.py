"""DC optimal power flow in pandapower."""

import logging
import math
from pathlib import Path
from typing import Any

import pandapower as pp

from tieline_solvers import load_case
from tieline_solvers.model import Grid

from ..harness import NotConverged, Work
from .grid_arrays import column

_KV = 100.0

logging.getLogger("pandapower").setLevel(logging.ERROR)


def network(grid: Grid, load_factor: float = 1.0) -> Any:
    """The same DC model. Row k of `load` is bus k's, and `gen` is named by generator.

    Taps are folded into reactances, so only a phase shifter needs to be a transformer.
    """
    net = pp.create_empty_network(sn_mva=grid.base_mva)
    at = {bus.id: position for position, bus in enumerate(grid.buses)}
    buses = pp.create_buses(net, len(at), _KV, in_service=column(grid.buses, "in_service"))
    drawn_mw = column(grid.buses, "load_mw") * load_factor + column(grid.buses, "shunt_mw")
    pp.create_loads(net, buses, drawn_mw, controllable=False)
    lines = [b for b in grid.branches if b.in_service and not b.shift_deg]
    pp.create_lines_from_parameters(
        net,
        [at[b.from_bus] for b in lines],
        [at[b.to_bus] for b in lines],
        length_km=1.0,
        r_ohm_per_km=0.0,
        x_ohm_per_km=[b.x_pu * b.tap * _KV**2 / grid.base_mva for b in lines],
        c_nf_per_km=0.0,
        max_i_ka=column(lines, "limit_mw") / (_KV * math.sqrt(3)),
        max_loading_percent=100.0,
    )
    for b in grid.branches:
        if b.in_service and b.shift_deg:
            pp.create_transformer_from_parameters(
                net,
                at[b.from_bus],
                at[b.to_bus],
                sn_mva=b.limit_mw,
                vn_hv_kv=_KV,
                vn_lv_kv=_KV,
                vkr_percent=0.0,
                vk_percent=100 * b.x_pu * b.tap * b.limit_mw / grid.base_mva,
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=b.shift_deg,
                max_loading_percent=100.0,
            )
    units = [unit for unit in grid.generators if unit.in_service]
    generators = pp.create_gens(
        net,
        [at[unit.bus] for unit in units],
        column(units, "output_mw"),
        name=column(units, "id"),
        min_p_mw=column(units, "min_mw"),
        max_p_mw=column(units, "max_mw"),
        controllable=True,
    )
    references = {bus.id for bus in grid.buses if bus.reference}
    slack = next((k for k, unit in enumerate(units) if unit.bus in references), 0)
    net.gen.loc[slack, "slack"] = True
    costs = column(units, "cost")
    pp.create_poly_costs(
        net,
        generators,
        "gen",
        cp0_eur=column(costs, "fixed"),
        cp1_eur_per_mw=column(costs, "linear"),
        cp2_eur_per_mw2=column(costs, "quadratic"),
    )
    return net


def least_cost(net: Any) -> float:
    """Per hour; infinite when pandapower finds no dispatch."""
    try:
        pp.rundcopp(net)
    except pp.OPFNotConverged:
        return math.inf
    return float(net.res_cost)


def dispatch(path: Path) -> Work:
    (grid,) = load_case(path).grids.values()
    net = network(grid)

    def run() -> float:
        if math.isinf(cost := least_cost(net)):
            raise NotConverged
        return cost

    return Work(run)
