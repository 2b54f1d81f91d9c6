"""DC optimal power flow in PyPSA, passed to HiGHS in memory."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pypsa

from ..harness import NotConverged, Work
from .grid_arrays import GridArrays

TIME_LIMIT_S = 30


def least_cost(net: Any, extra_functionality: Callable[..., None] | None) -> float:
    logging.disable(logging.WARNING)
    _, condition = net.optimize(
        extra_functionality=extra_functionality,
        io_api="direct",
        include_objective_constant=False,
        solver_options={"threads": 1, "output_flag": False, "time_limit": TIME_LIMIT_S},
    )
    if condition != "optimal":
        raise NotConverged
    return float(net.objective)


def dispatch(path: Path) -> Work:
    grid, net = GridArrays(path), pypsa.Network()
    buses = np.arange(len(grid.load_mw)).astype(str)
    net.add("Bus", buses)
    net.add("Load", buses, bus=buses, p_set=grid.load_mw + grid.incidence.T @ grid.shift_mw)
    net.add(
        "Line",
        np.arange(len(grid.limit_mw)).astype(str),
        bus0=buses[grid.from_bus],
        bus1=buses[grid.to_bus],
        x=1 / grid.mw_per_radian,
        s_nom=grid.limit_mw,
    )
    size_mw = np.maximum(abs(grid.min_mw), abs(grid.max_mw)).clip(1)
    net.add(
        "Generator",
        np.arange(len(size_mw)).astype(str),
        bus=buses[grid.generator_bus],
        p_nom=size_mw,
        p_min_pu=grid.min_mw / size_mw,
        p_max_pu=grid.max_mw / size_mw,
        marginal_cost=grid.linear,
        marginal_cost_quadratic=grid.quadratic,
    )

    def shift_limits(*_: object) -> None:
        """PyPSA's optimiser has no phase shifts. Each is a fixed flow beside its line."""
        for side in ("lower", "upper"):
            limits = net.model.constraints[f"Line-fix-s-{side}"]
            limits.rhs = limits.rhs - grid.shift_mw

    return Work(lambda: least_cost(net, shift_limits if grid.shift_mw.any() else None) + grid.fixed)
