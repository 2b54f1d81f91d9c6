"""What goes into a solve, and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from scipy import sparse

from ..model.fields import Floats

Matrix: TypeAlias = Floats | sparse.csr_array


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
