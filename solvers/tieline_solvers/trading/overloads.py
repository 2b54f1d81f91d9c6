"""Finds the branches that a day's trading overloads, under DC power flow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from ..model import Case, Grid, Participant
from ..model.areas import alone
from ..model.fields import Floats
from ..network.state import GridState, grid_states
from ..optimize.tolerances import NEGLIGIBLE_MW
from .checks import list_periods
from .island import bus_positions, members, substations

_MOST_BRANCHES_NAMED = 10


def overload_warnings(case: Case, draw_mw: Mapping[str, Floats]) -> Iterator[str]:
    """`draw_mw` is what each microgrid takes from its feeder in each period."""
    for _, market, parties in members(case):
        if (grid := case.grid_of(market)) is None:
            continue
        feeder = _Feeder(grid, parties)
        traded_mw = np.array([draw_mw[party.id] for party in parties]).T
        overloads: dict[str, list[tuple[float, float, int]]] = defaultdict(list)
        for period, state in enumerate(grid_states(case, alone(case, market))):
            limit_mw = state.inputs.limits.limit_mw
            if np.isfinite(limit_mw).any():
                excess_mw = abs(feeder.flows_mw(state, traded_mw[period])) - limit_mw
                for branch in np.flatnonzero(excess_mw > NEGLIGIBLE_MW):
                    name = state.network.branch_ids[branch]
                    overloads[name].append((excess_mw[branch], limit_mw[branch], period))
        over = sorted(overloads, key=lambda name: -max(overloads[name])[0])
        for name in over[:_MOST_BRANCHES_NAMED]:
            worst_mw, its_limit_mw, _ = max(overloads[name])
            yield (
                f'Branch "{name}" in market "{market.id}" is overloaded in '
                f"{list_periods([period for *_, period in overloads[name]])}, by up to "
                f"{worst_mw:.6g} MW over its limit of {its_limit_mw:g} MW."
            )
        if rest := len(over[_MOST_BRANCHES_NAMED:]):
            yield f'Market "{market.id}" has {rest} more overloaded branch{"es" * (rest > 1)}.'


class _Feeder:
    """What no microgrid owns runs as the grid says, wherever the operator can make up for it."""

    def __init__(self, grid: Grid, parties: list[Participant]) -> None:
        self._grid, self._buses = grid, bus_positions(grid, parties)
        self._owned_loads = [b for b, p in zip(self._buses, parties, strict=True) if p.owns_load]
        self._owned_units = {party.generator for party in parties}

    def flows_mw(self, state: GridState, traded_mw: Floats) -> Floats:
        network, inputs = state.network, state.inputs
        fed = substations(network, self._grid)
        own_mw = inputs.demand_mw
        own_mw[self._owned_loads] -= inputs.load_mw[self._owned_loads]
        for unit, bus in zip(network.generators, network.generator_bus, strict=True):
            own_mw[bus] -= unit.output_mw * (unit.id not in self._owned_units)
        booked_mw = state.drawn_mw() - inputs.demand_mw
        taken_mw = own_mw * np.isin(network.island, list(fed)) + booked_mw
        np.add.at(taken_mw, self._buses, traded_mw)
        taken_mw[list(fed.values())] -= np.bincount(network.island, taken_mw)[list(fed)]
        return network.flows(-taken_mw)
