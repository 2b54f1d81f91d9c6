"""The DC network as sparse rows of a program that has the angles among its variables.

With the program's own variables x first, and the angles u after them:

    injections x - B u = withdrawal + shift_injection        flows = F u + shift_flows
"""

import numpy as np
from scipy import sparse

from ..model.fields import Floats
from .dc import DcNetwork

# Milliradians keep the angles' coefficients near the other ones.
_PER_RADIAN = 1000.0


def soft_range(
    rows: sparse.csr_array, slacks: sparse.csr_array, low: Floats, high: Floats
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Rows and bounds for `low - a <= rows <= high + b`, with the slacks a and then b as columns.

    Each end has a row of its own. One outage may overload a branch forwards and another backwards,
    and a single row could only shift their shared range, not widen it.
    """
    both = sparse.block_array([[rows, slacks, None], [rows, None, -slacks]], format="csr")
    unbounded = np.full(len(low), np.inf)
    return both, np.concatenate([low, -unbounded]), np.concatenate([unbounded, high])


class AngleForm:
    def __init__(self, network: DcNetwork, injections: sparse.csr_array) -> None:
        self._network, self._injections = network, injections
        self._angles = np.zeros(network.bus_matrix.shape[1])

    def costs(self, own: Floats) -> Floats:
        return np.concatenate([own, self._angles])

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        free = self._angles + np.inf
        return np.concatenate([lower, -free]), np.concatenate([upper, free])

    def own_rows(self, rows: Floats) -> sparse.csr_array:
        """Rows in the program's own variables alone."""
        no_angles = sparse.csr_array((len(rows), len(self._angles)))
        return sparse.hstack([sparse.csr_array(rows), no_angles], format="csr")

    def balance_rows(self) -> sparse.csr_array:
        """One per bus, equal to `balance_mw`."""
        angles = -self._network.bus_matrix / _PER_RADIAN
        return sparse.hstack([self._injections, angles], format="csr")

    def balance_mw(self, withdrawal_mw: Floats) -> Floats:
        return withdrawal_mw + self._network.shift_injection_mw

    def flow_rows(self, weights: sparse.csr_array) -> sparse.csr_array:
        """`weights @ flows`, less the part that phase shifts drive, `weights @ shift_flow_mw`."""
        no_own = sparse.csr_array((weights.shape[0], self._injections.shape[1]))
        angles = weights @ self._network.flow_matrix / _PER_RADIAN
        return sparse.hstack([no_own, angles.sorted_indices()], format="csr")
