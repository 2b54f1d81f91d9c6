"""What the tie lines inside an area carry over the horizon, as results give it."""

from collections.abc import Container

import numpy as np

from ..model import Case
from ..model.areas import Area
from ..model.fields import Floats
from ..model.reservation import TIE_KINDS
from .dc import DcNetwork
from .parts import tie_lines


class TieFlows:
    """Arrays have a row for each of the area's tie lines, and a column for each period."""

    def __init__(self, case: Case, area: Area) -> None:
        self._case, self._area = case, area
        self._row = {tie.id: row for row, tie in enumerate(area.tie_lines)}
        self.dispatched_mw = np.zeros((len(self._row), case.horizon.periods))
        """From each line's `from_market`, without what is booked on it."""

    def rows(self, network: DcNetwork) -> list[int]:
        """Those of the lines in service, in the order of `tie_lines(network)`."""
        return [self._row[tie] for tie in tie_lines(network).ids]

    def add(self, period: int, network: DcNetwork, flows_mw: Floats | None) -> None:
        """The flows of the lines in service; None if there is no dispatch."""
        if flows_mw is None:
            self.dispatched_mw[:, period] = np.nan
        else:
            self.dispatched_mw[self.rows(network), period] = flows_mw

    def with_bookings_mw(self) -> Floats:
        flows_mw = self.dispatched_mw.copy()
        for held in self._case.reservations:
            if held.kind in TIE_KINDS and held.element in self._row:
                sign = 1 if held.kind == "tie_forward" else -1
                flows_mw[self._row[held.element], held.period] += sign * held.mw
        return flows_mw

    def net_exports_mw(self, flows_mw: Floats, ties: Container[str]) -> dict[str, Floats]:
        """Per market, over the named lines."""
        net_mw = {market: np.zeros(flows_mw.shape[1]) for market in self._area.market_ids}
        for tie, mw in zip(self._area.tie_lines, flows_mw, strict=True):
            if tie.id in ties:
                net_mw[tie.from_market] += mw
                net_mw[tie.to_market] -= mw
        return net_mw

    def by_line(self, values: Floats | None = None) -> dict[str, list[float | None]]:
        """The given values, or else the flows with their bookings."""
        values = self.with_bookings_mw() if values is None else values
        return dict(zip(self._row, map(_listed, values), strict=True))

    def by_market(self) -> dict[str, list[float | None]]:
        """The net exports, with their bookings."""
        net_mw = self.net_exports_mw(self.with_bookings_mw(), self._row)
        return {market: _listed(mw) for market, mw in net_mw.items()}


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in (values.round(8) + 0.0).tolist()]
