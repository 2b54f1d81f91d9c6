"""The fallback for a quadratic program that has next to no interior, where PIQP stalls.

A variable stands in for each square, held up by tangents at the points where the solves ended,
and the simplex method closes in on the optimum.
"""

from itertools import count

import numpy as np
from scipy import sparse

from ..model.fields import Floats
from ..plugin import Run
from .highs import Simplex
from .problem import Bounds, Matrix, Optimum

# The error allowed in each square. Prices need the first. Where the rounds do not get there, the
# second still gives the cost, and lies above the simplex method's tolerance, so the search ends.
_FINE_GAP, _COARSE_GAP = 1e-8, 1e-6
_FINE_ROUNDS = 200


def solve_by_tangents(
    linear: Floats, quadratic: Floats, blocks: list[Matrix], bounds: Bounds, run: Run
) -> Optimum | None:
    curved = np.flatnonzero(quadratic)
    weights, squares = quadratic[curved], np.ones(len(curved))
    padded = [
        sparse.hstack([sparse.csr_array(b), sparse.csr_array((b.shape[0], len(curved)))], "csr")
        for b in blocks
    ]
    simplex = Simplex(np.concatenate([linear, squares]), padded, run)
    lower = np.concatenate([bounds.lower, 0 * squares])
    upper = np.concatenate([bounds.upper, np.inf * squares])
    row_lower, row_upper = bounds.row_lower, bounds.row_upper
    columns = sparse.eye_array(len(lower), format="csr")
    touched = [0 * squares]
    for rounds in count():
        run.check()
        if (found := simplex.solve(Bounds(lower, upper, row_lower, row_upper))) is None:
            break
        at = found.x[curved]
        gaps = weights * ((at - np.array(touched)) ** 2).min(axis=0)
        is_apart = gaps > (_FINE_GAP if rounds < _FINE_ROUNDS else _COARSE_GAP)
        if not len(apart := np.flatnonzero(is_apart)):
            return Optimum(found.x[: len(linear)], found.row_prices[: len(bounds.row_lower)])
        touched.append(np.where(is_apart, at, 0.0))
        slopes = sparse.diags_array(2 * (weights * at)[apart])
        padded.append(columns[len(linear) + apart] - slopes @ columns[curved[apart]])
        row_lower = np.concatenate([row_lower, -(weights * at**2)[apart]])
        row_upper = np.concatenate([row_upper, np.full(len(apart), np.inf)])
    return None
