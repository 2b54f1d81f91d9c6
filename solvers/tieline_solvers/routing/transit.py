"""One area's own view of a transaction: what letting it through costs."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.fields import Floats
from ..network.opf import OperatingPoint, Opf
from ..network.state import GridState
from ..network.valuation import Valuer
from ..optimize.tolerances import ZERO_PRICE
from .transfer import Transfer


class Redispatch(NamedTuple):
    """The rise in generation cost per hour, in some periods that are all alike."""

    periods: list[int]
    mw: float
    energy: float
    """What the seller's output costs its market on a copper plate."""
    congestion: list[float]
    """The rest, for each of the area's markets."""
    after: GridState | None = None


class Transit:
    """An area with a grid, over the periods in which one transaction moves power."""

    def __init__(
        self, opf: Opf, valuer: Valuer, states: list[GridState], mw: dict[int, float]
    ) -> None:
        self._opf, self._valuer = opf, valuer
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

    def redispatch(self, transfer: Transfer) -> list[Redispatch] | None:
        """None when the transfer does not fit in some period."""
        opf, found = self._opf, []
        for (state, mw), periods in self._alike.items():
            if transfer.out_of_service(state.network):
                return None
            changed = state.plus(transfer.bookings(mw))
            if transfer.entry_bus is not None and not transfer.purchases:
                if (before := opf.solve(state)) is None:
                    return None
                if after := self._undisturbed(state, before, transfer, mw):
                    opf.remember(changed, after)
            if (rise := self._valuer.rise(state, changed)) is None:
                return None
            found.append(Redispatch(periods, mw, *rise, changed))
        return found

    def _undisturbed(
        self, state: GridState, point: OperatingPoint, transfer: Transfer, mw: float
    ) -> OperatingPoint | None:
        """The same dispatch with the power passing through, if that is still optimal.

        Equal prices at both buses bound the rise from below by zero, so a fit needs no solve.
        """
        network = state.network
        entry, exit = (
            network.bus_position[bus] for bus in (transfer.entry_bus or "", transfer.exit_bus)
        )
        spread = _grid_price(state, point, exit) - _grid_price(state, point, entry)
        if abs(spread) > ZERO_PRICE or network.island[entry] != network.island[exit]:
            return None
        flows_mw = point.flows_mw + network.transfer_flows(mw * transfer.injection_mw(network))
        return replace(point, flows_mw=flows_mw) if self._opf.fits(state, flows_mw) else None


def _grid_price(state: GridState, point: OperatingPoint, bus: int) -> float:
    return float(point.prices[bus] - point.market_prices[state.network.bus_market[bus]])
