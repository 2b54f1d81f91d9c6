"""Where a trade's power flows: on every parallel path, by shift factors."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..model import Case
from ..model.areas import synchronous_areas
from ..model.grid_index import index_grid
from .state import grid_states

_UNBALANCED_MW = 1e-6


def trade_flows_mw(
    case: Case, period: int, seller: str, buyer: str, mw: float, controlled_mw: Mapping[str, float]
) -> dict[tuple[str | None, str], float]:
    """By market and branch, before any redispatch. An AC tie line has no market.

    `controlled_mw` is what the trade sends over each controllable tie line, from its
    `from_market`. An area in which the power would find no way out is left out.
    """
    now = case.window(*map(case.horizon.period_start, (period, period + 1)))
    grids = {market.id: now.grid_of(market) for market in now.markets}
    injected_mw: dict[tuple[str, str | None], float] = defaultdict(float)
    for party in now.participants:
        if sign := (party.id == seller) - (party.id == buyer):
            grid = grids[party.market]
            bus = index_grid(grid).bus_of(party) if grid else None
            injected_mw[party.market, bus] += sign * mw
    for tie in now.tie_lines:
        if not tie.is_ac and tie.id in controlled_mw:
            injected_mw[tie.from_market, tie.from_bus] -= controlled_mw[tie.id]
            injected_mw[tie.to_market, tie.to_bus] += controlled_mw[tie.id]
    flows_mw: dict[tuple[str | None, str], float] = {}
    for area in synchronous_areas(now):
        only_bus = {
            m.id: grid.buses[0].id for m, grid in zip(area.markets, area.grids, strict=True)
        }
        own = [
            (area.name_of(market, bus if bus and grids[market] else only_bus[market]), amount)
            for (market, bus), amount in injected_mw.items()
            if market in only_bus
        ]
        if not own:
            continue
        network = grid_states(now, area)[0].network
        if any(bus not in network.bus_position for bus, _ in own):
            continue
        at_bus_mw = np.zeros(len(network.buses))
        for bus, amount in own:
            at_bus_mw[network.bus_position[bus]] += amount
        if abs(np.bincount(network.island, at_bus_mw)).max() <= _UNBALANCED_MW:
            found = network.transfer_flows(at_bus_mw).tolist()
            flows_mw |= zip(map(area.locate, network.branch_ids), found, strict=True)
    return flows_mw
