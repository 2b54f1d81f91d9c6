"""Finds the branches that a day's trading overloads, under DC power flow."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..model import Case, per_period
from ..model.fields import Floats
from ..network.dc import dc_network
from .checks import list_periods
from .island import bus_positions, members, substations

_MOST_BRANCHES_NAMED = 10


def overload_warnings(case: Case, draw_mw: Mapping[str, Floats]) -> Iterator[str]:
    """`draw_mw` is what each microgrid takes from its feeder in each period."""
    periods = case.horizon.periods
    for _, market, parties in members(case):
        grid = case.grid_of(market)
        if grid is None or not np.isfinite((network := dc_network(grid)).limit_mw).any():
            continue
        buses, fed = bus_positions(grid, parties), substations(network, grid)
        # What no microgrid owns runs as the grid says, wherever the operator can make up for it.
        supplied = np.isin(network.island, list(fed))
        load_mw, steady_mw = network.load_mw * supplied, network.shunt_mw * supplied
        load_mw[[bus for bus, party in zip(buses, parties, strict=True) if party.owns_load]] = 0
        owned = {party.generator for party in parties}
        for unit, bus in zip(network.generators, network.generator_bus, strict=True):
            steady_mw[bus] -= unit.output_mw * (supplied[bus] and unit.id not in owned)
        taken_mw = np.outer(load_mw, per_period(market.load_factor, periods)) + steady_mw[:, None]
        np.add.at(taken_mw, buses, [draw_mw[party.id] for party in parties])
        for held in case.reservations:
            if (held.kind, held.market) == ("load", market.id) and (
                at := network.bus_position.get(held.element)
            ) is not None:
                taken_mw[at, held.period] += held.mw
        for island, substation in fed.items():
            taken_mw[substation] -= taken_mw[network.island == island].sum(axis=0)
        flows_mw = network.transfer_flows(-taken_mw - network.shift_injection_mw[:, None])
        excess_mw = np.abs(flows_mw + network.shift_flow_mw[:, None]) - network.limit_mw[:, None]
        worst_mw = excess_mw.max(axis=1)
        over = sorted(np.flatnonzero(worst_mw > 1e-7), key=lambda branch: -worst_mw[branch])
        for branch in over[:_MOST_BRANCHES_NAMED]:
            yield (
                f'Branch "{network.branches[branch].id}" in market "{market.id}" is overloaded in '
                f"{list_periods(np.flatnonzero(excess_mw[branch] > 1e-7).tolist())}, by up to "
                f"{worst_mw[branch]:.6g} MW over its limit of {network.limit_mw[branch]:g} MW."
            )
        if rest := len(over[_MOST_BRANCHES_NAMED:]):
            yield f'Market "{market.id}" has {rest} more overloaded branch{"es" * (rest > 1)}.'
