"""What a schedule leaves free: the price of one more MWh, and what keeps demand unserved."""

import numpy as np

from ..model import Limit
from ..model.fields import Floats
from ..model.grid_index import components
from .paths import cheapest
from .system import Flow, Period, System


class ResidualNetwork:
    def __init__(self, system: System, period: Period, flow: Flow, *, firm: bool) -> None:
        self._system, self._period, self._tolerance_mw = system, period, period.tolerance_mw
        self._spare_mw = period.capacity_mw - flow.sold_mw
        ahead = period.free_mw - flow.carried_mw > self._tolerance_mw
        back = (flow.carried_mw > self._tolerance_mw) & (not firm)
        self._tail = np.concatenate([system.tail[ahead], system.head[back]])
        self._head = np.concatenate([system.head[ahead], system.tail[back]])
        self._cost = np.concatenate([system.arc_cost[ahead], -system.arc_cost[back]])

    def prices(self) -> Floats:
        """Per market; infinite where no more can arrive. Unlike LP duals, they are unique."""
        system, spare = self._system, self._spare_mw > self._tolerance_mw
        start = np.full(system.size, np.inf)
        np.minimum.at(start, system.seller_node[spare], system.seller_cost[spare])
        return cheapest(start, self._tail, self._head, self._cost)[0]

    def limits(self, short_mw: Floats) -> list[Limit]:
        """Each market's shortage, and the full tie lines that part it from spare capacity."""
        system, limits = self._system, self._system.shortages(short_mw)
        start = np.where(short_mw > 0, 0.0, np.inf)
        short_side = cheapest(start, self._head, self._tail, np.zeros(len(self._tail)))[0] == 0
        inside = short_side[system.tail] == short_side[system.head]
        region = components(system.size, system.tail[inside], system.head[inside])
        lack_mw = np.bincount(region, short_mw, system.size)
        spare_mw = np.bincount(region[system.seller_node], self._spare_mw, system.size)
        for arc in np.flatnonzero(short_side[system.head] & ~inside):
            tail, head = system.tail[arc], system.head[arc]
            if (
                excess_mw := min(lack_mw[region[head]], spare_mw[region[tail]])
            ) > self._tolerance_mw:
                free_mw = self._period.free_mw[arc]
                limits.append(system.full_line(arc, free_mw, round(float(excess_mw), 9)))
        return limits
