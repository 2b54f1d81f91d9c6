"""A period's inputs together with its bookings: all that decides a grid's dispatch."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model import Case
from ..model.areas import Area
from ..model.fields import Floats
from .bookings import Amounts, Bookings, bookings_of
from .dc import DcNetwork
from .inputs import PeriodInputs
from .periods import period_inputs
from .schedule import ScheduleRows


def _by_position(amounts: Amounts, position: dict[str, int]) -> Floats:
    mw = np.zeros(len(position))
    for element, amount in amounts:
        if element in position:
            mw[position[element]] = amount
    return mw


class GridState(NamedTuple):
    """Equal states have equal dispatches, so this is the key for solving each once."""

    inputs: PeriodInputs
    bookings: Bookings = Bookings()

    @property
    def network(self) -> DcNetwork:
        return self.inputs.network

    def plus(self, more: Bookings) -> "GridState":
        return GridState(self.inputs, self.bookings.plus(more))

    def plus_loads(self, loads_mw: Iterable[tuple[str, float]]) -> "GridState":
        return self.plus(Bookings(tuple(loads_mw)))

    def stranded(self) -> list[tuple[str, str, float]]:
        """Kind, id and MW of each booking on an element that is out of service."""
        return [
            (kind, element, mw)
            for kind, amounts, live in (
                ("bus", self.bookings.loads_mw, self.network.bus_position),
                ("generator", self.bookings.floors_mw, self.network.generator_position),
            )
            for element, mw in amounts
            if element not in live
        ]

    def covered_mw(self) -> Floats:
        """The part of each bus's load that its owner has bought by trades."""
        bought_mw = _by_position(self.bookings.purchases_mw, self.network.bus_position)
        return bought_mw.clip(0, self.inputs.load_mw.clip(0))

    def open_demand_mw(self) -> Floats:
        """Each bus's own demand, as far as its market supplies it."""
        demand_mw = self.inputs.demand_mw
        return demand_mw - self.covered_mw() if self.bookings.purchases_mw else demand_mw

    def drawn_mw(self) -> Floats:
        """What each bus draws: its open demand, and the load that is booked there."""
        return self.open_demand_mw() + _by_position(
            self.bookings.loads_mw, self.network.bus_position
        )

    def sold_mw(self) -> Floats:
        """Per generator."""
        return _by_position(self.bookings.floors_mw, self.network.generator_position)

    def withdrawal_mw(self) -> Floats:
        """All that must be supplied at each bus, with what DC links lose whatever they carry."""
        return self.drawn_mw() + self.inputs.supply.standing_losses_mw

    def least_output_mw(self) -> Floats:
        """Each generator's minimum, or its sales where they are higher."""
        least_mw, position = self.inputs.supply.min_mw.copy(), self.network.generator_position
        for generator, mw in self.bookings.floors_mw:
            if generator in position:
                least_mw[position[generator]] = max(least_mw[position[generator]], mw)
        return least_mw

    def bounds(self) -> tuple[Floats, Floats]:
        """Of the supply's columns."""
        return self.inputs.supply.bounds(self.least_output_mw())

    def schedule(self) -> ScheduleRows | None:
        """The rows that hold the supply's columns to `exports_mw`, where there is a schedule."""
        return self.inputs.supply.columns.schedule if self.inputs.net_exports_mw else None

    def exports_mw(self) -> Floats:
        """Each market's net export with its trades; empty where there is no schedule."""
        exports_mw = np.array(self.inputs.net_exports_mw, dtype=float)
        for market, mw in self.bookings.exports_mw:
            exports_mw[self.network.markets.index(market)] += mw
        return exports_mw


def grid_states(case: Case, area: Area) -> list[GridState]:
    """One for each period."""
    states = list(map(GridState, period_inputs(case, area)))
    for period, bookings in bookings_of(case, area).items():
        states[period] = GridState(states[period].inputs, bookings)
    return states
