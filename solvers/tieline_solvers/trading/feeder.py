"""What delivery between microgrids costs.

A trade of E MW costs  loss_price * r * E^2 / base_mva  an hour. The cheapest trades that give
each microgrid its net purchase follow a potential u, as currents do:

    E_ij = w_ij (u_i - u_j),   w_ij = base_mva / (2 r_ij),   net purchases = L u

where L is the Laplacian of w, and at the optimum u is the price divided by the loss price. So
there is one unknown per microgrid, not one per pair. Microgrids with no resistance between them
form one *node*, with one price.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..model.fields import Floats, Ints
from ..model.grid_index import components
from ..network.dc import DcNetwork

# A resistance below this share of the largest is lost in rounding, and counts as none.
_NEGLIGIBLE = 1e-9
_COLUMNS_AT_ONCE = 256


class Feeder:
    """The microgrids of one island, by node."""

    def __init__(self, node: Ints, weight: Floats) -> None:
        self.node = node
        self.weight = weight
        """w between a microgrid of one node and a microgrid of another."""
        self.members = np.bincount(node)
        between = weight * np.outer(self.members, self.members)
        self.laplacian: Floats = np.diag(between.sum(axis=1)) - between

    @classmethod
    def lossless(cls, microgrids: int) -> "Feeder":
        return cls(np.zeros(microgrids, dtype=np.int64), np.zeros((1, 1)))

    @classmethod
    def between(cls, network: DcNetwork, buses: Ints, base_mva: float) -> "Feeder":
        """For microgrids at these buses, which lie in one island."""
        r_pu = np.array([branch.r_pu for branch in network.branches], dtype=float)
        inside = network.island[network.from_bus] == network.island[buses[0]]
        short = inside & (r_pu <= _NEGLIGIBLE * r_pu[inside].max(initial=0.0))
        joined = components(len(network.buses), network.from_bus[short], network.to_bus[short])
        places, node = np.unique(joined[buses], return_inverse=True)
        if len(places) == 1:
            return cls.lossless(len(buses))
        kept = inside & (joined[network.from_bus] != joined[network.to_bus])
        ends = joined[network.from_bus[kept]], joined[network.to_bus[kept]]
        resistance = _effective_resistance(*ends, r_pu[kept], places)
        np.fill_diagonal(resistance, np.inf)
        return cls(node, base_mva / (2 * resistance))

    def is_like(self, other: "Feeder") -> bool:
        """Whether delivery costs the same on both, but for rounding."""
        if len(self.members) != len(other.members):
            return False
        own, theirs = (one.weight[np.ix_(one.node, one.node)] for one in (self, other))
        return bool(np.allclose(own, theirs, rtol=_NEGLIGIBLE, atol=0))

    def by_node(self, values: Floats) -> Floats:
        """Rows per microgrid, summed to rows per node."""
        sums = np.zeros((len(self.members), *values.shape[1:]))
        np.add.at(sums, self.node, values)
        return sums

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Eigenvalues and vectors of L per member, without the constant one.

        The vectors are patterns of net purchase per node that add up to nothing.
        """
        root = np.sqrt(self.members)
        values, vectors = np.linalg.eigh(self.laplacian / np.outer(root, root))
        patterns = vectors[:, 1:] * root[:, None]
        return values[1:], patterns - np.outer(self.members / len(self.node), patterns.sum(axis=0))

    @cached_property
    def _grounded(self) -> tuple[Floats, bool]:
        return linalg.cho_factor(self.laplacian[1:, 1:])  # type: ignore[no-any-return]

    def potentials(self, purchase_mw: Floats) -> Floats:
        """u per node and period, for net purchases per microgrid that add up to nothing."""
        potentials = np.zeros((len(self.members), purchase_mw.shape[1]))
        if len(potentials) > 1:
            potentials[1:] = linalg.cho_solve(self._grounded, self.by_node(purchase_mw)[1:])
        return potentials


NO_FEEDER = Feeder.lossless(1)


def _effective_resistance(starts: Ints, ends: Ints, r_pu: Floats, places: Ints) -> Floats:
    """Between each two places of a connected network: the voltage that a unit current takes."""
    labels, index = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    cells = np.repeat([1.0, -1.0], len(r_pu)), (np.tile(np.arange(len(r_pu)), 2), index)
    incidence = sparse.csc_array(cells)
    at = np.searchsorted(labels, places)
    free = np.delete(np.arange(len(labels)), at[0])
    conductance = incidence[:, free].T @ sparse.diags_array(1 / r_pu) @ incidence[:, free]
    factor, rows = splu(sparse.csc_array(conductance)), np.searchsorted(free, at[1:])
    voltage = np.zeros((len(places), len(places)))
    for first in range(0, len(rows), _COLUMNS_AT_ONCE):
        some = rows[first : first + _COLUMNS_AT_ONCE]
        current = np.zeros((len(free), len(some)))
        current[some, np.arange(len(some))] = 1.0
        voltage[1:, 1 + first : 1 + first + len(some)] = factor.solve(current)[rows]
    own = voltage.diagonal()
    return np.asarray(own[:, None] + own - (voltage + voltage.T))
