"""What goes into a solve, and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..model.fields import Floats, Ints

Matrix: TypeAlias = Floats | sparse.csr_array


def compressed_rows(matrix: Matrix) -> tuple[Floats, Ints, Ints]:
    """The cells that are not zero, their columns, and where each row starts among them."""
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix)
        return rows.data, rows.indices, rows.indptr
    # SciPy's own way from a dense array takes longer than a small solve.
    at, columns = matrix.nonzero()
    return matrix[at, columns], columns, np.searchsorted(at, np.arange(len(matrix) + 1))


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class Optimum:
    x: Floats
    row_prices: Floats
    """The rise in cost per unit rise of each row's bounds."""
