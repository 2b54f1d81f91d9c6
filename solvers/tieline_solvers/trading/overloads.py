"""Finds the branches that a day's trading overloads, under DC power flow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from ..model import Case, Grid, Horizon, Limit, Participant
from ..model.areas import alone
from ..model.fields import Floats
from ..model.period_lists import during
from ..network.diagnosis import outage_text
from ..network.limits import Monitored
from ..network.overrides import within_series
from ..network.state import GridState, grid_states
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run
from .topology import bus_positions, members, substations

_MOST_BRANCHES_NAMED = 10


def overloads(case: Case, draw_mw: Mapping[str, Floats], run: Run) -> Iterator[Limit]:
    """`draw_mw` is what each microgrid takes from its feeder in each period."""
    for _, market, parties in members(case):
        if (grid := case.grid_of(market)) is None:
            continue
        feeder, area = _Feeder(grid, parties), alone(case, market)
        traded_mw = np.array([draw_mw[party.id] for party in parties]).T
        for period, state in enumerate(grid_states(case, area)):
            limits = state.inputs.limits
            if np.isinf(limits.limit_mw).all() and limits.contingencies is None:
                continue
            flows_mw = feeder.flows_mw(state, traded_mw[period])
            over = np.flatnonzero(abs(flows_mw) - limits.limit_mw > NEGLIGIBLE_MW)
            pairs = limits.after_outages(flows_mw, NEGLIGIBLE_MW, run)
            found = Monitored.intact(over).joined(pairs.take(~np.isin(pairs.branch, over)))
            for limit in limits.described(found, flows_mw, limits.excess_of(found, flows_mw)):
                yield area.placed(limit, period)


def overload_warnings(horizon: Horizon, found: list[Limit]) -> Iterator[str]:
    by_market: dict[str | None, dict[str, list[Limit]]] = defaultdict(lambda: defaultdict(list))
    for limit in found:
        by_market[limit.market][limit.id].append(limit)
    for market, branches in by_market.items():
        worst = [max(some, key=lambda one: one.excess_mw) for some in branches.values()]
        worst.sort(key=lambda one: -one.excess_mw)
        for limit in worst[:_MOST_BRANCHES_NAMED]:
            yield (
                f'Branch "{limit.id}" in market "{market}" is overloaded '
                f"{during(horizon, [one.period or 0 for one in branches[limit.id]])}, by up to "
                f"{limit.excess_mw:.6g} MW over its limit of {limit.limit_mw:g} MW"
                f"{outage_text(limit)}."
            )
        if rest := len(worst[_MOST_BRANCHES_NAMED:]):
            yield f'Market "{market}" has {rest} more overloaded branch{"es" * (rest > 1)}.'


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
        given_mw = [unit.output_mw for unit in network.generators]
        output_mw = within_series(given_mw, inputs.offers.min_mw, inputs.offers.max_mw)
        is_unowned = [name not in self._owned_units for name in network.generator_ids]
        np.subtract.at(own_mw, network.generator_bus, output_mw * is_unowned)
        booked_mw = state.drawn_mw() - state.open_demand_mw()
        taken_mw = own_mw * np.isin(network.island, list(fed)) + booked_mw
        np.add.at(taken_mw, self._buses, traded_mw)
        taken_mw[list(fed.values())] -= np.bincount(network.island, taken_mw)[list(fed)]
        return network.flows(-taken_mw)
