"""One area's own view of a transaction: what letting it through costs."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.areas import Area
from ..model.fields import Floats
from ..network.opf import OperatingPoint, Opf
from ..network.state import GridState
from ..optimize.tolerances import ZERO_PRICE
from .transfer import Transfer


class Redispatch(NamedTuple):
    """The rise in generation cost per hour, in some periods that are all alike."""

    periods: list[int]
    mw: float
    energy: float
    """What the seller's market would spend if no line had a limit."""
    congestion: list[float]
    """The rest, for each of the area's markets."""
    after: GridState | None = None


class Transit:
    """An area with a grid, over the periods in which one transaction moves power."""

    def __init__(self, area: Area, opf: Opf, states: list[GridState], mw: dict[int, float]) -> None:
        self._area, self._opf = area, opf
        self._alike: dict[tuple[GridState, float], list[int]] = defaultdict(list)
        for period, period_mw in mw.items():
            self._alike[states[period], period_mw].append(period)

    def priced(self, buses: list[str]) -> Floats:
        """The transaction's MW at each bus's price, added over the periods; NaN if none can pass.

        Power that passes through changes no market's balance, so the schedules' prices drop out.
        """
        total = np.zeros(len(buses))
        for (state, mw), periods in self._alike.items():
            point, at = self._opf.solve(state), state.network.bus_position
            prices = [
                _grid_price(state, point, at[b]) if point and b in at else np.nan for b in buses
            ]
            total += len(periods) * mw * np.array(prices)
        return total

    def redispatch(self, transfer: Transfer, *, is_source: bool) -> list[Redispatch] | None:
        """None when the transfer does not fit in some period. Only the source has `energy`."""
        opf, found, source = self._opf, [], self._area.market_ids.index(transfer.from_market)
        for (state, mw), periods in self._alike.items():
            if transfer.out_of_service(state.network):
                return None
            changed, energy = state.plus(transfer.bookings(mw)), 0.0
            if is_source:
                free_before = opf.solve(state, branch_limits=False)
                free_after = opf.solve(changed, branch_limits=False)
                if free_before is None or free_after is None:
                    return None
                energy = free_after.cost_per_hour - free_before.cost_per_hour
            if (before := opf.solve(state)) is None:
                return None
            if after := self._undisturbed(state, before, transfer, mw):
                opf.remember(changed, after)
            elif (after := opf.solve(changed)) is None:
                return None
            congestion = (after.market_costs_per_hour - before.market_costs_per_hour).tolist()
            congestion[source] -= energy
            found.append(Redispatch(periods, mw, energy, congestion, changed))
        return found

    def _undisturbed(
        self, state: GridState, point: OperatingPoint, transfer: Transfer, mw: float
    ) -> OperatingPoint | None:
        """The same dispatch with the power passing through, if that is still optimal.

        Equal prices at both buses bound the rise from below by zero, so a fit needs no solve.
        """
        if transfer.entry_bus is None:
            return None
        network = state.network
        entry, exit = (network.bus_position[bus] for bus in (transfer.entry_bus, transfer.exit_bus))
        spread = _grid_price(state, point, exit) - _grid_price(state, point, entry)
        if abs(spread) > ZERO_PRICE or network.island[entry] != network.island[exit]:
            return None
        flows_mw = point.flows_mw + network.transfer_flows(mw * transfer.injection_mw(network))
        return replace(point, flows_mw=flows_mw) if self._opf.fits(state, flows_mw) else None


def _grid_price(state: GridState, point: OperatingPoint, bus: int) -> float:
    return float(point.prices[bus] - point.market_prices[state.network.bus_market[bus]])
