"""The variables of a redispatch."""

import numpy as np
from scipy import sparse

from ..model.fields import Floats
from ..network.supply import Supply

# Per MWh: far below any price tick, and above the solvers' tolerance.
_MOVE_PRICE = 1e-5


class RedispatchVariables:
    """The columns of a `Supply`, such that nothing leaves the merit order for no gain.

    Equal bids can trade places, and a DC link can move, for free. Such a column is split into a
    rise and a fall from where it starts, each with a token price. PIQP stalls on those, so with
    quadratic bids nothing is split, unless `linear_only` says that their columns will be fixed.
    """

    def __init__(self, supply: Supply, *, linear_only: bool = False) -> None:
        count, flat = len(supply.linear), supply.quadratic == 0
        prices, bidders = np.unique(supply.linear[flat], return_counts=True)
        free = flat & np.isin(supply.linear, prices[bidders > 1])
        free[len(supply.owner) :] = True
        free &= linear_only or flat.all()
        self.split = np.flatnonzero(free)
        columns = sparse.eye_array(count, format="csr")
        self.to_supply = sparse.hstack([columns, -columns[:, self.split]], format="csr")
        self.injections = sparse.csr_array(supply.injections @ self.to_supply)
        self.linear: Floats = np.concatenate(
            [supply.linear + _MOVE_PRICE * free, _MOVE_PRICE - supply.linear[free]]
        )
        self.quadratic: Floats = 0 * self.linear if linear_only or flat.all() else supply.quadratic

    def bounds(self, start: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The variables' bounds that keep the supply's columns within theirs."""
        split = self.split

        def bound(rise: Floats, fall: Floats) -> Floats:
            whole = np.concatenate([rise, (start - fall)[split].clip(0)])
            whole[split] = np.maximum(rise, start)[split]
            return whole

        return bound(lower, upper), bound(upper, lower)
