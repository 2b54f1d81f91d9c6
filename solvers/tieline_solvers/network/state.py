"""A period's inputs together with its bookings: all that decides a grid's dispatch."""

from collections.abc import Iterable
from typing import NamedTuple

from ..model import Case
from ..model.fields import Floats
from .bookings import Bookings, bookings_of
from .dc import DcNetwork
from .inputs import PeriodInputs, period_inputs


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

    def drawn_mw(self) -> Floats:
        """What each bus draws: its own demand, and the load that is booked there."""
        drawn_mw, position = self.inputs.demand_mw, self.network.bus_position
        for bus, mw in self.bookings.loads_mw:
            if bus in position:
                drawn_mw[position[bus]] += mw
        return drawn_mw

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


def grid_states(case: Case) -> dict[str, list[GridState]]:
    """For each market with a grid, its state in each period."""
    booked, found = bookings_of(case), {}
    for market in case.markets:
        if market.grid is not None:
            found[market.id] = states = list(map(GridState, period_inputs(case, market)))
            for period, bookings in booked[market.id].items():
                states[period] = GridState(states[period].inputs, bookings)
    return found
