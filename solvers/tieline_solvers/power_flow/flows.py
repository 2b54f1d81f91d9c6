"""One state's power flow: the given outputs, and a slack per island for the rest."""

from dataclasses import dataclass

import numpy as np

from ..model.fields import Floats
from ..network.ac import AcFlow, AcNetwork, NoPowerFlow
from ..network.dc import DcNetwork
from ..network.overrides import within_series
from ..network.slacks import slack_buses
from ..network.state import GridState
from ..optimize.tolerances import TOLERANCE_MW
from .result import FlowStatus


@dataclass(frozen=True)
class Flow:
    """Arrays follow the order of the network's elements in service."""

    generation_mw: Floats
    slack_mw: Floats
    """Per bus."""
    link_flows_mw: Floats
    from_mw: Floats
    to_mw: Floats
    """Enters each branch at its `to_bus`."""
    excess_mw: Floats
    """Over each branch's rating, at its worse end."""
    ac: AcFlow | None


@dataclass(frozen=True)
class NoFlow:
    status: FlowStatus
    reason: str


def _slack_units(network: DcNetwork) -> dict[int, int | None]:
    """By slack bus, its first generator that holds a voltage, or else its first."""
    units: dict[int, int | None] = {}
    for bus in network.derived(slack_buses).tolist():
        here = np.flatnonzero(network.generator_bus == bus).tolist()
        units[bus] = min(
            here, key=lambda at: network.generators[at].fixed_mvar is not None, default=None
        )
    return units


def solve_flow(state: GridState, ac: AcNetwork | None) -> Flow | NoFlow:
    network, offers, count = state.network, state.inputs.offers, len(state.network.buses)
    given_mw = [unit.output_mw for unit in network.generators]
    output_mw = within_series(given_mw, offers.min_mw, offers.max_mw)
    for generator, sold_mw in state.bookings.floors_mw:
        if (at := network.generator_position.get(generator)) is not None:
            output_mw[at] = max(output_mw[at], sold_mw)
    given_mw = [link.flow_mw for link in network.dc_links]
    link_mw = within_series(given_mw, offers.link_min_mw, offers.link_max_mw)
    arriving_mw = link_mw * [1 - link.loss_factor for link in network.dc_links]
    injection_mw = (
        np.bincount(network.generator_bus, output_mw, count)
        + np.bincount(network.link_to_bus, arriving_mw, count)
        - np.bincount(network.link_from_bus, link_mw, count)
        - state.withdrawal_mw()
    )
    units = network.derived(_slack_units)
    missing_mw = -np.bincount(network.island, injection_mw)
    supplied = {network.island[bus] for bus, unit in units.items() if unit is not None}
    for island in np.flatnonzero(abs(missing_mw) > TOLERANCE_MW):
        if island not in supplied:
            return NoFlow(
                "no_slack",
                f'the island of bus "{network.bus_ids[network.island_root[island]]}" is '
                f"{abs(missing_mw[island]):g} MW out of balance, and has no generator in service",
            )
    try:
        ac_flow = ac.flow(injection_mw, state.inputs.load_mvar) if ac else None
    except NoPowerFlow as failure:
        return NoFlow("not_converged", str(failure))
    slack_mw = np.zeros(count)
    for bus, unit in units.items():
        slack_mw[bus] = (ac_flow.missing_mw if ac_flow else missing_mw)[network.island[bus]]
        if unit is not None:
            output_mw[unit] += slack_mw[bus]
    from_mw = ac_flow.from_mw if ac_flow else network.flows(injection_mw + slack_mw)
    to_mw, limits = ac_flow.to_mw if ac_flow else -from_mw, state.inputs.limits
    excess_mw = np.maximum(
        np.maximum(from_mw, -to_mw) - limits.limit_mw,
        np.maximum(-from_mw, to_mw) - limits.reverse_limit_mw,
    )
    return Flow(output_mw, slack_mw, link_mw, from_mw, to_mw, excess_mw, ac_flow)
