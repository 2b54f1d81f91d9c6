"""What MATLAB's operators, functions and subscripts do. A fault raises `ValueError`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...model.fields import Floats, Ints
from ..limits import MAX_CELLS
from .values import Matrix, matrix

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"true": 1.0, "false": 0.0}
_ELEMENTWISE: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "floor", "ceil")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
FUNCTIONS = {*_ELEMENTWISE, "zeros", "ones", "size"}
_OPERATORS: dict[str, Callable[[Floats, Floats], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}

Subscript = Matrix | None
"""None is the colon that stands for all."""
# The share of a step by which a range may miss its end, so that 0:0.1:0.3 reaches 0.3.
_RANGE_ROUNDING = 1e-10


def bounded(rows: float, columns: float) -> tuple[int, int]:
    if not (rows <= MAX_CELLS and columns <= MAX_CELLS and rows * columns <= MAX_CELLS):
        raise ValueError(f"this makes more than the limit of {MAX_CELLS:,} numbers")
    return max(int(rows), 0), max(int(columns), 0)


def _size(cells: Floats) -> str:
    return " by ".join(map(str, cells.shape))


def scalar(value: Matrix) -> float:
    if value.cells.size != 1 or not math.isfinite(number := float(value.cells[0, 0])):
        raise ValueError("a single finite number is needed here")
    return number


def _real(result: Any, *operands: Floats) -> Matrix:
    if np.isnan(result).any() and not any(np.isnan(cells).any() for cells in operands):
        raise ValueError("the result is not a real number")
    return matrix(result)


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    a, b = left.cells, right.cells
    algebra = {"*": a.size != 1 != b.size, "/": b.size != 1, "^": a.size != 1 or b.size != 1}
    if algebra.get(symbol):
        raise ValueError(f'matrix algebra is not supported; ".{symbol}" works cell by cell')
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise ValueError(f"the sizes {_size(a)} and {_size(b)} do not agree")
    bounded(*np.broadcast_shapes(a.shape, b.shape))
    with np.errstate(all="ignore"):
        return _real(_OPERATORS[symbol[-1]](a, b), a, b)


def span(first: float, step: float, last: float) -> Matrix:
    count = max(np.floor((last - first) / step + _RANGE_ROUNDING) + 1, 0) if step else 0
    return matrix(first + step * np.arange(bounded(1, count)[1]))


def call(name: str, arguments: list[Matrix]) -> Matrix:
    if name in _ELEMENTWISE and len(arguments) == 1:
        with np.errstate(all="ignore"):
            return _real(_ELEMENTWISE[name](arguments[0].cells), arguments[0].cells)
    if name == "size" and len(arguments) == 2 and scalar(arguments[1]) in (1, 2):
        return matrix(arguments[0].cells.shape[int(scalar(arguments[1])) - 1])
    if name in ("zeros", "ones") and len(arguments) in (1, 2):
        shape = bounded(scalar(arguments[0]), scalar(arguments[-1]))
        return matrix(np.full(shape, float(name == "ones")))
    raise ValueError(f'"{name}" is not supported with these arguments')


def _positions(subscript: Subscript, length: int) -> Ints:
    if subscript is None:
        return np.arange(length)
    numbers = subscript.cells.ravel(order="F")
    if len(bad := numbers[(numbers != np.floor(numbers)) | (numbers < 1) | (numbers > length)]):
        raise ValueError(f"the subscript {bad[0]:g} is not a whole number from 1 to {length}")
    return numbers.astype(np.int64) - 1


def _selection(cells: Floats, subscripts: list[Subscript]) -> tuple[Ints, Ints]:
    if len(subscripts) == 1 and 1 in cells.shape:
        subscripts = [None, *subscripts] if len(cells) == 1 else [*subscripts, None]
    if len(subscripts) != 2:
        raise ValueError("a matrix needs two subscripts, for its rows and columns")
    rows, columns = map(_positions, subscripts, cells.shape)
    bounded(len(rows), len(columns))
    return rows[:, None], columns[None, :]


def select(source: Matrix, subscripts: list[Subscript]) -> Matrix:
    chosen = source.cells[_selection(source.cells, subscripts)]
    return Matrix(chosen.reshape(-1, 1) if len(subscripts) == 1 and not subscripts[0] else chosen)


def without_rows(target: Matrix, subscripts: list[Subscript]) -> Matrix:
    """What `target(rows, :) = []` leaves."""
    if len(subscripts) != 2 or subscripts[1] is not None:
        raise ValueError("unsupported statement: only whole rows can be deleted")
    kept = np.delete(np.arange(len(target.cells)), _positions(subscripts[0], len(target.cells)))
    return Matrix(target.cells[kept], target.lines and tuple(target.lines[row] for row in kept))


def assigned(target: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
    """A copy of the target with some of its cells replaced."""
    try:
        rows, columns = _selection(target.cells, subscripts)
    except ValueError as error:
        raise ValueError(f"unsupported statement: {error}") from None
    shape, given = (rows.size, columns.size), value.cells
    if 1 in shape and 1 in given.shape and given.size == rows.size * columns.size:
        given = given.reshape(shape)
    if given.size != 1 and given.shape != shape:
        raise ValueError(f"{_size(given)} values cannot replace {shape[0]} by {shape[1]}")
    cells = target.cells.copy()
    cells[rows, columns] = given
    return Matrix(cells, target.lines)
