"""The MATLAB values that a case file can hold."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...model.fields import Floats


@dataclass(frozen=True)
class Matrix:
    """Always two-dimensional. `lines` holds the line of each row, where it was written out."""

    cells: Floats
    lines: tuple[int, ...] = ()


def matrix(numbers: ArrayLike) -> Matrix:
    return Matrix(np.atleast_2d(np.asarray(numbers, dtype=float)))


# A list is the rows of a cell array, a dict is a struct, and None is any other kind of value.
Value: TypeAlias = "Matrix | str | list[list[Value]] | dict[str, Value] | None"
Struct: TypeAlias = "dict[str, Value]"
