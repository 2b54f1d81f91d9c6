"""What a change in bookings does to each market's cost of generation.

With C a market's cost within all limits and P its cost on a copper plate, a trade pays the rise in
C - P as `congestion`. That depends only on the states before and after, so any bookings and
cancellations that end where they began pay nothing in sum. The rise in P that the seller's output
causes is `energy`, and belongs to the seller.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model import Case, Reservation
from ..model.areas import synchronous_areas
from ..model.fields import Floats
from ..optimize.tolerances import BINDING_MW
from ..plugin import Run
from .bookings import Bookings, summed_bookings
from .copper_plate import CopperPlates
from .opf import OperatingPoint, Opf
from .state import GridState, grid_states

_MOST_PLATES = 1000


class CostRise(NamedTuple):
    """Per hour."""

    energy: float
    congestion: list[float]
    """For each of the area's markets."""


class Valuer:
    def __init__(self, opf: Opf) -> None:
        self._opf, plates = opf, CopperPlates()

        @functools.lru_cache(_MOST_PLATES)
        def plate_costs(state: GridState) -> Floats | None:
            if (costs := plates.costs_per_hour(state)) is not None:
                return costs
            point = opf.solve(state, branch_limits=False)
            return None if point is None else point.market_costs_per_hour

        self._plate_costs = plate_costs

    def _on_copper_plate(self, state: GridState, point: OperatingPoint) -> Floats | None:
        """Where the grid holds nothing back it is the point's own cost, so congestion is zero."""
        network, monitored = state.network, point.monitored
        is_full = (
            monitored.size
            and state.inputs.limits.excess_of(monitored, point.flows_mw).max() > -BINDING_MW
        )
        if is_full or network.dc_links or len(network.island_root) > 1:
            return self._plate_costs(state)
        return point.market_costs_per_hour

    def rise(self, before: GridState, after: GridState) -> CostRise | None:
        """From one trade. None if either state cannot be dispatched."""
        first, second = self._opf.solve(before), self._opf.solve(after, near=before)
        if first is None or second is None:
            return None
        network, plate_rise, energy = before.network, np.zeros(len(before.network.markets)), 0.0
        sold = {unit for unit, _ in set(after.bookings.floors_mw) ^ set(before.bookings.floors_mw)}
        if sold or after.bookings.purchases_mw != before.bookings.purchases_mw:
            plate_before = self._on_copper_plate(before, first)
            plate_after = self._on_copper_plate(after, second)
            if plate_before is None or plate_after is None:
                return None
            plate_rise = plate_after - plate_before
            if sold:
                seller = network.bus_market[
                    network.generator_bus[network.generator_position[sold.pop()]]
                ]
                energy = plate_rise[seller] + self._covered_cost(
                    before, after, seller, plate_before
                )
        rise = second.market_costs_per_hour - first.market_costs_per_hour
        return CostRise(float(energy), (rise - plate_rise).tolist())

    def _covered_cost(
        self, before: GridState, after: GridState, market: int, cost: Floats
    ) -> float:
        """What it had cost the seller's market to supply the load that the buyer now covers."""
        if after.bookings.purchases_mw == before.bookings.purchases_mw:
            return 0.0
        network = before.network
        more_mw = (after.covered_mw() - before.covered_mw()) * (network.bus_market == market)
        # Where minimum outputs forbid less load, the cost of as much more stands in.
        for sign in (-1, 1) if more_mw.any() else ():
            loads_mw = [
                (network.bus_ids[bus], sign * more_mw[bus]) for bus in np.flatnonzero(more_mw)
            ]
            if (other := self._plate_costs(before.plus_loads(loads_mw))) is not None:
                return float(sign * (other - cost)[market])
        return 0.0


class Saving(NamedTuple):
    """What it saves, for one period, to give up a part of one transaction."""

    energy: float
    """In the seller's market, on a copper plate."""
    congestion: dict[str, float]
    """By market."""


def savings(case: Case, released: Sequence[Reservation], run: Run) -> dict[int, Saving | None]:
    """By period. `released` is a part of one transaction's reservations, which the case holds.

    None where a grid cannot be dispatched, with them or without.
    """
    valuer, hours = Valuer(Opf(run)), case.horizon.period_hours
    energy: dict[int, float | None] = dict.fromkeys((held.period for held in released), 0.0)
    congestion: dict[int, dict[str, float]] = defaultdict(dict)
    for area in synchronous_areas(case):
        if not (parts := summed_bookings(released, area)):
            continue
        states, known = grid_states(case, area), {}
        for period, part in parts.items():
            if (key := (states[period], part)) not in known:
                less = Bookings(*(tuple((name, -mw) for name, mw in amounts) for amounts in part))
                known[key] = valuer.rise(states[period].plus(less), states[period])
            rise, so_far = known[key], energy[period]
            energy[period] = (
                None if rise is None or so_far is None else so_far + rise.energy * hours
            )
            for market, per_hour in zip(
                area.market_ids, rise.congestion if rise else (), strict=False
            ):
                congestion[period][market] = per_hour * hours
    return {p: None if e is None else Saving(e, congestion[p]) for p, e in energy.items()}
