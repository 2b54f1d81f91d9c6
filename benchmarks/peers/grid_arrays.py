"""A grid's data as the arrays that the peers start from."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tieline_solvers import load_case


def column(elements: Iterable[Any], field: str) -> Any:
    return np.array([getattr(element, field) for element in elements])


class GridArrays:
    """For grids like PGLib's: one island, polynomial costs, and a rating on every branch."""

    def __init__(self, path: Path) -> None:
        (grid,) = load_case(path).grids.values()
        self.bus_position = at = {bus.id: position for position, bus in enumerate(grid.buses)}
        self.load_mw = column(grid.buses, "load_mw") + column(grid.buses, "shunt_mw")
        branches = [branch for branch in grid.branches if branch.in_service]
        self.from_bus = np.array([at[branch.from_bus] for branch in branches])
        self.to_bus = np.array([at[branch.to_bus] for branch in branches])
        self.mw_per_radian = grid.base_mva / (column(branches, "x_pu") * column(branches, "tap"))
        self.shift_mw = -self.mw_per_radian * np.radians(column(branches, "shift_deg"))
        self.limit_mw = column(branches, "limit_mw")
        self.emergency_limit_mw = np.minimum(
            [branch.emergency_limit_mw or branch.limit_mw for branch in branches],
            abs(self.mw_per_radian) * np.radians([b.angle_max_deg or np.inf for b in branches]),
        )
        """After an outage, with the flow at which the angle limit binds."""
        self.buses = sparse.eye_array(len(at), format="csr")
        self.incidence = self.buses[self.from_bus] - self.buses[self.to_bus]
        units = [unit for unit in grid.generators if unit.in_service]
        self.generator_position = {unit.id: position for position, unit in enumerate(units)}
        self.generator_bus = np.array([at[unit.bus] for unit in units])
        self.min_mw, self.max_mw = column(units, "min_mw"), column(units, "max_mw")
        costs = column(units, "cost")
        self.linear, self.quadratic = column(costs, "linear"), column(costs, "quadratic")
        self.fixed = column(costs, "fixed").sum()
