"""Power flows of grid documents by PYPOWER, and random grids to try them on."""

import math
import random
import warnings
from types import SimpleNamespace

import numpy as np
from pypower.ppoption import ppoption
from pypower.rundcpf import rundcpf
from pypower.runpf import runpf

from .random_cases import random_grid


def ac_grid(seed, buses=8):
    """`random_grid` with resistance, reactive load and voltage set points."""
    rng = random.Random(seed)
    grid = random_grid(rng, buses)
    for bus in grid["buses"]:
        bus["load_mvar"] = bus["load_mw"] * rng.uniform(0, 0.3)
    for branch in grid["branches"]:
        branch["x_pu"] /= 2
        branch["r_pu"] = branch["x_pu"] * rng.uniform(0.05, 0.3)
    for unit in grid["generators"]:
        unit["voltage_pu"] = rng.uniform(1.0, 1.03)
    return grid


def live(items):
    return [item for item in items if item.get("in_service", True)]


def power_flow(grid, outputs_mw, *, ac, slacks=None, links_mw=None, load_factor=1.0, loads=()):
    """`slacks` names one generator per island; the first generator by default."""
    at = {bus["id"]: number for number, bus in enumerate(grid["buses"], start=1)}
    slacks = slacks or [grid["generators"][0]["id"]]
    kinds = {unit["bus"]: 2 for unit in live(grid["generators"])}
    kinds |= {unit["bus"]: 3 for unit in grid["generators"] if unit["id"] in slacks}
    extra_mw = dict.fromkeys(at, 0.0) | dict(loads)
    for link in grid.get("dc_links", ()):
        mw = links_mw[link["id"]]
        extra_mw[link["from_bus"]] += mw
        extra_mw[link["to_bus"]] -= mw * (1 - link.get("loss_factor", 0)) - link.get("loss_mw", 0)
    buses, units = np.zeros((len(at), 13)), np.zeros((len(grid["generators"]), 21))
    branches = np.zeros((len(grid["branches"]), 13))
    for row, bus in zip(buses, grid["buses"], strict=True):
        row[:2] = at[bus["id"]], kinds.get(bus["id"], 1) if bus.get("in_service", True) else 4
        row[2:6] = [bus.get(k, 0) for k in ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar")]
        row[2:4] *= load_factor
        row[2] += extra_mw[bus["id"]]
        row[6:8] = 1
    for row, unit in zip(units, grid["generators"], strict=True):
        row[:5] = at[unit["bus"]], outputs_mw.get(unit["id"], 0), 0, 1e4, -1e4
        row[5:8] = unit.get("voltage_pu", 1), 100, unit.get("in_service", True)
    for row, branch in zip(branches, grid["branches"], strict=True):
        row[:2] = at[branch["from_bus"]], at[branch["to_bus"]]
        row[2:5] = [branch.get(key, 0) for key in ("r_pu", "x_pu", "b_pu")]
        row[8:11] = branch.get("tap", 1), branch.get("shift_deg", 0), branch.get("in_service", True)
        if not row[3] and not (ac and row[2]):
            row[3] = 1e-8
    data = {"bus": buses, "gen": units, "branch": branches}
    data |= {"version": "2", "baseMVA": grid.get("base_mva", 100)}
    tolerance = 1e-7 if (branches[:, 3] == 1e-8).any() else 1e-10
    with warnings.catch_warnings(action="ignore"):
        solved, converged = (runpf if ac else rundcpf)(
            data, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance)
        )
    assert converged

    def column(table, key, position):
        ids = [item["id"] for item in grid[key]]
        return dict(zip(ids, solved[table][:, position].tolist(), strict=True))

    return SimpleNamespace(
        outputs_mw=column("gen", "generators", 1),
        from_mw=column("branch", "branches", 13),
        to_mw=column("branch", "branches", 15),
        voltages_pu=column("bus", "buses", 7),
        angles_deg=column("bus", "buses", 8),
    )


def excesses_mw(grid, flow):
    """How far each branch is beyond its rating at either end, or its angle limits."""
    found = {}
    for branch in live(grid["branches"]):
        name, limit_mw = branch["id"], branch.get("limit_mw")
        carried_mw = max(abs(flow.from_mw[name]), abs(flow.to_mw[name]))
        found[name] = carried_mw - (math.inf if limit_mw is None else limit_mw)
        if branch.get("angle_max_deg") is not None and branch["x_pu"]:
            across = flow.angles_deg[branch["from_bus"]] - flow.angles_deg[branch["to_bus"]]
            beyond = max(across - branch["angle_max_deg"], branch["angle_min_deg"] - across)
            per_radian = grid.get("base_mva", 100) / abs(branch["x_pu"] * branch.get("tap", 1))
            found[name] = max(found[name], math.radians(beyond) * per_radian)
    return found


def overload_mw(grid, flow):
    return sum(max(mw, 0) for mw in excesses_mw(grid, flow).values())
