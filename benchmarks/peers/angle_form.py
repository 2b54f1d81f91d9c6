"""DC optimal power flow as one sparse program over outputs and bus angles."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ..harness import Work
from .grid_arrays import GridArrays
from .programs import Program, on_clarabel, on_highs

_BASE_MW = 100.0


def _program(grid: GridArrays) -> Program:
    """In per unit, with the first bus's angle left out."""
    flows = sparse.diags_array(grid.mw_per_radian / _BASE_MW) @ grid.incidence[:, 1:]
    rows = [[grid.buses[grid.generator_bus].T, -grid.incidence.T @ flows], [None, flows]]
    drawn_mw = grid.load_mw + grid.incidence.T @ grid.shift_mw
    angles = np.zeros(flows.shape[1])
    return Program(
        np.concatenate([grid.linear * _BASE_MW, angles]),
        np.concatenate([grid.quadratic * _BASE_MW**2, angles]),
        np.concatenate([grid.min_mw / _BASE_MW, angles - np.inf]),
        np.concatenate([grid.max_mw / _BASE_MW, angles + np.inf]),
        sparse.block_array(rows, format="csr"),
        np.concatenate([drawn_mw, -grid.limit_mw - grid.shift_mw]) / _BASE_MW,
        np.concatenate([drawn_mw, grid.limit_mw - grid.shift_mw]) / _BASE_MW,
    )


def highs(path: Path) -> Work:
    grid = GridArrays(path)
    return Work(lambda: on_highs(_program(grid)) + grid.fixed)


def clarabel(path: Path) -> Work:
    grid = GridArrays(path)
    return Work(lambda: on_clarabel(_program(grid)) + grid.fixed)
