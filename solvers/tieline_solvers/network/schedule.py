"""Holds each market of a joined grid to its net export.

A market's row says that what the variables inject at its buses, less what they export
themselves, equals what its buses withdraw plus its schedule. Some of these rows follow from the
others and from the islands' balances. They are left out of the program and checked afterwards.
"""

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints
from ..optimize.tolerances import BINDING_MW
from .dc import DcNetwork

_DEPENDENT = 1e-9


def summed_by(groups: Ints, count: int, injections: sparse.csr_array) -> Floats:
    """A row for each group of buses."""
    cells, sums = injections.tocoo(), np.zeros((count, injections.shape[1]))
    np.add.at(sums, (groups[cells.row], cells.col), cells.data)
    return sums


class ScheduleRows:
    """`exports` has a row per market: the MW that one unit of each variable sends out of it."""

    def __init__(self, network: DcNetwork, injections: sparse.csr_array, exports: Floats) -> None:
        self._network, self.exports = network, exports
        self._all = summed_by(network.bus_market, len(exports), injections) - exports
        spanned = summed_by(network.island, len(network.island_root), injections)
        spanned, kept = spanned[spanned.any(axis=1)], []
        for market, row in enumerate(self._all):
            rest = row - np.linalg.lstsq(spanned.T, row)[0] @ spanned if row.any() else row
            if abs(rest).max(initial=0) > _DEPENDENT:
                spanned = np.vstack([spanned, row])
                kept.append(market)
        self._kept = np.array(kept, dtype=np.int64)
        self.rows: Floats = self._all[self._kept]
        # A market that nothing can supply has no price of its own, and takes the others' mean.
        self.to_markets: Floats = np.eye(len(exports))[:, self._kept]
        """Turns the rows' shadow prices into what each market adds to its buses' prices."""
        if (active := self._all.any(axis=1)).any():
            self.to_markets[~active] = self.to_markets[active].mean(axis=0)

    def _targets_mw(self, withdrawal_mw: Floats, exports_mw: Floats) -> Floats:
        return np.asarray(
            np.bincount(self._network.bus_market, withdrawal_mw, len(exports_mw)) + exports_mw
        )

    def targets_mw(self, withdrawal_mw: Floats, exports_mw: Floats) -> Floats:
        return self._targets_mw(withdrawal_mw, exports_mw)[self._kept]

    def holds(self, x: Floats, withdrawal_mw: Floats, exports_mw: Floats) -> bool:
        """Whether every market keeps to its schedule, those of the rows left out too."""
        missed_mw = self._all @ x - self._targets_mw(withdrawal_mw, exports_mw)
        return bool(abs(missed_mw).max() <= BINDING_MW)
