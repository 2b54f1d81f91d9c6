"""DC flows after the loss of one branch, by outage distribution factors.

When branch k trips, branch m gains  factor[m, k] * flow[k].  With t the flows that one MW sent
from k's start to its end causes,  factor[:, k] = t / (1 - t[k]).
"""

import weakref
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..errors import InvalidCase, Problem
from ..model.fields import Floats, Ints
from ..plugin import Run
from .dc import DcNetwork

# The full table grows with the square of the grid, so only this much of it is kept.
_KEPT_FACTORS, _SMALL_TABLE, _MOST_TABLES = 25_000_000, 250_000, 2
_BLOCK = 64
_LEAST_BYPASS = 1e-6


@dataclass(frozen=True)
class WorstOutages:
    """For each branch, the outage that takes it furthest beyond its range, or nearest to it."""

    outage: Ints
    factor: Floats
    flows_mw: Floats
    excess_mw: Floats


def _bridges(network: DcNetwork) -> list[int]:
    import networkx

    ends = list(zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True))
    found = {frozenset(pair) for pair in networkx.bridges(networkx.MultiGraph(ends))}
    return [branch for branch, pair in enumerate(ends) if frozenset(pair) in found]


class Contingencies:
    """The loss of each named branch, or of any, but for those `splitting` an island."""

    # The factors are large, so only the tables that were used last are kept.
    _latest: ClassVar[deque[weakref.ref["Contingencies"]]] = deque()

    def __init__(self, network: DcNetwork, named: frozenset[str] | None) -> None:
        self._network = network
        lost = [at for at, name in enumerate(network.branch_ids) if named is None or name in named]
        self.splitting = sorted(set(_bridges(network)).intersection(lost))
        self._studied = np.setdiff1d(np.array(lost, dtype=np.int64), self.splitting)
        self._kept: dict[int, Floats] = {}

    def _make_room(self) -> None:
        self._latest.append(weakref.ref(self))
        while len(self._latest) > _MOST_TABLES:
            if (oldest := self._latest.popleft()()) is not None:
                oldest._kept = {}

    def worst(self, flows_mw: Floats, low_mw: Floats, high_mw: Floats, run: Run) -> WorstOutages:
        if not self._kept and len(self._studied) * len(flows_mw) > _SMALL_TABLE:
            self._make_room()
        count = len(flows_mw)
        worst = WorstOutages(
            np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.full(count, -np.inf)
        )
        for start in range(0, len(self._studied), _BLOCK):
            run.check()
            lost = self._studied[start : start + _BLOCK]
            factors = self._kept.get(start)
            if factors is None:
                factors = self._factors(lost)
                if (start + _BLOCK) * count <= _KEPT_FACTORS:
                    self._kept[start] = factors
            # Only the largest shift either way can be a branch's worst.
            shifts_mw = factors * flows_mw[lost, None]
            shifts_mw[np.arange(len(lost)), lost] = np.nan
            above_mw = flows_mw + np.fmax.reduce(shifts_mw) - high_mw
            below_mw = low_mw - flows_mw - np.fmin.reduce(shifts_mw)
            worse = np.flatnonzero((excess_mw := np.maximum(above_mw, below_mw)) > worst.excess_mw)
            upward = np.where(above_mw[worse] >= below_mw[worse], 1.0, -1.0)
            which = np.nan_to_num(shifts_mw[:, worse] * upward, nan=-np.inf).argmax(axis=0)
            worst.outage[worse] = lost[which]
            worst.factor[worse] = factors[which, worse]
            worst.flows_mw[worse] = flows_mw[worse] + shifts_mw[which, worse]
            worst.excess_mw[worse] = excess_mw[worse]
        return worst

    def _factors(self, lost: Ints) -> Floats:
        """A row per lost branch."""
        sent_mw = self._network.incidence[lost].toarray()
        factors = np.ascontiguousarray(self._network.transfer_flows(sent_mw.T).T)
        for row, branch in enumerate(lost):
            bypass = 1 - factors[row, branch]
            if abs(bypass) > _LEAST_BYPASS:
                factors[row] /= bypass
            else:
                # A branch with no reactance takes the whole MW, and the formula gives 0 / 0.
                rerouted = self._without(branch).transfer_flows(sent_mw[row])
                factors[row] = np.insert(rerouted, branch, 0.0)
        return factors

    def _without(self, branch: int) -> DcNetwork:
        lost = self._network.branches[branch]
        rest = tuple(other for other in self._network.grid.branches if other is not lost)
        try:
            return DcNetwork(self._network.grid.model_copy(update={"branches": rest}))
        except InvalidCase:
            message = f'without branch "{lost.id}" the reactances cancel, so flows are undefined'
            raise InvalidCase([Problem(("contingencies",), message)]) from None
