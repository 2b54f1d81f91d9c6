"""Market coupling over a whole horizon in PyPSA, as one program.

For cases like the week's example: linear costs, AC tie lines, and no bookings.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from tieline_solvers import load_case
from tieline_solvers.model import Case, Market

from ..harness import Work
from .pypsa_opf import least_cost


def _is_out(case: Case, kind: str, market: str, element: str) -> Any:
    is_out = np.zeros(case.horizon.periods, dtype=bool)
    for outage in case.outages:
        if (outage.kind, outage.market, outage.element) == (kind, market, element):
            is_out[outage.periods(case.horizon)] = True
    return is_out


def _add_market(net: Any, case: Case, market: Market, lost: dict[str, Any]) -> None:
    grid, at = case.grids[market.grid], f"{market.id}/"
    for bus in grid.buses:
        net.add("Bus", at + bus.id)
        load_mw = case.values("bus", bus.id, "load_mw", market.id)
        net.add("Load", at + bus.id, bus=at + bus.id, p_set=load_mw)
    for unit in grid.generators:
        low, high, cost = (
            case.values("generator", unit.id, field, market.id)
            for field in ("min_mw", "max_mw", "cost_linear")
        )
        per_mw = ~_is_out(case, "generator", market.id, unit.id) / unit.max_mw
        limits = {"p_nom": unit.max_mw, "p_min_pu": low * per_mw, "p_max_pu": high * per_mw}
        net.add("Generator", at + unit.id, bus=at + unit.bus, marginal_cost=cost, **limits)
    for line in grid.branches:
        name, ends = at + line.id, {"bus0": at + line.from_bus, "bus1": at + line.to_bus}
        net.add("Line", name, **ends, x=line.x_pu, s_nom=line.limit_mw)
        if (is_out := _is_out(case, "branch", market.id, line.id)).any():
            # PyPSA has one topology. A link that takes the line's whole flow back is its outage.
            lost[name] = is_out
            net.lines_t.s_max_pu[name] = np.where(is_out, 100.0, 1.0)
            free = {"p_nom": 100 * line.limit_mw, "p_min_pu": -1.0 * is_out}
            net.add("Link", name, **ends, **free, p_max_pu=1.0 * is_out)


def dispatch(path: Path) -> Work:
    case, net = load_case(path), pypsa.Network()
    net.set_snapshots(range(case.horizon.periods))
    lost: dict[str, Any] = {}
    for market in case.markets:
        _add_market(net, case, market, lost)
    for tie in case.tie_lines:
        ends = {
            "bus0": f"{tie.from_market}/{tie.from_bus}",
            "bus1": f"{tie.to_market}/{tie.to_bus}",
        }
        net.add("Line", tie.id, **ends, x=tie.x_pu, s_nom=tie.capacity_mw)

    def cancel_lost_lines(*_: object) -> None:
        for name, is_out in lost.items():
            at = {"name": name, "snapshot": net.snapshots[is_out]}
            net.model.add_constraints(
                net.model["Line-s"].sel(at) + net.model["Link-p"].sel(at) == 0
            )

    return Work(lambda: least_cost(net, cancel_lost_lines) * case.horizon.period_hours)
